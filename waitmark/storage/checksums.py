"""Records the digests of a version's files in its manifest, and finds a file that no longer matches.

A JSON file's digest is of its content, so other line endings or spacing do not change it. A version that was stored
with no digests counts as sound if its manifest and its model can be read.
"""

import hashlib
import json
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any

from waitmark.errors import InputError
from waitmark.storage.published import read_document, reading

MANIFEST = "manifest.json"
# The private files that later commands read back.
_READ_BACK = ("exact_results.json", "fit_support.parquet", "event_times.parquet", "scores.parquet")


def _of_content(content: object) -> str:
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()


def _of_file(path: Path) -> str:
    if path.suffix == ".json":
        return _of_content(json.loads(path.read_text(encoding="utf-8-sig")))
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def write_manifest(folder: Path, manifest: dict[str, Any], files: Iterable[Path], private: Path | None = None) -> None:
    """Write a manifest into `folder`, with the digests of those `files` there, of its private files and of itself."""
    kept = [private / name for name in _READ_BACK if (private / name).exists()] if private else []
    content = manifest | {
        "checksums": {path.relative_to(folder).as_posix(): _of_file(path) for path in sorted(files) if path.is_file()},
        "private_checksums": {path.name: _of_file(path) for path in kept},
    }
    text = json.dumps(content | {"checksum": _of_content(content)}, indent=1, allow_nan=False)
    (folder / MANIFEST).write_text(text + "\n", encoding="utf-8")


def sound_manifest(folder: Path) -> dict[str, Any]:
    """Read the manifest in `folder`. Raises `InputError` if it is not as it was published."""
    manifest = read_document(folder / MANIFEST)
    with reading(folder / MANIFEST):
        if manifest.keys() & {"checksum", "checksums"} and manifest.pop("checksum") != _of_content(manifest):
            raise ValueError
    return manifest


def require_sound(
    folder: Path, *, private: Path | None = None, only: Collection[str] = (), is_whole: bool = False
) -> None:
    """Raise `InputError` if a file of the version or export in `folder` is not as it was published.

    A copy may hold just some files, so one that is absent is a fault only with `is_whole`. The files in `private` are
    checked too, unless this user may not read them. `only` limits the check to the manifest and the files so named.
    """
    if not (is_whole or (folder / MANIFEST).exists()):
        return
    manifest = sound_manifest(folder)
    if is_whole and not only and "checksums" not in manifest:
        read_document(folder / "model.json")
    recorded = {folder / x: digest for x, digest in manifest.get("checksums", {}).items() if x in only or not only}
    if private:
        recorded |= {private / name: digest for name, digest in manifest.get("private_checksums", {}).items()}
    for path, digest in recorded.items():
        try:
            is_sound = _of_file(path) == digest
        except FileNotFoundError:
            is_sound = not is_whole
        except PermissionError:
            is_sound = path.parent == private
        except (OSError, ValueError, RecursionError):
            is_sound = False
        if not is_sound:
            remedy = "export the version again" if "export" in manifest else "run the study again, which replaces it"
            found = "damaged: it is not as it was published" if path.exists() else "missing"
            raise InputError(f"{path} is {found}. Restore it, or {remedy}.")
