"""Finds a published version, and reads its JSON files."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from waitmark.errors import InputError

READABLE_FORMAT = 1


def named_version(marker: Path) -> str | None:
    """The version that a study's file `latest` names, or None if the file is absent, empty or garbled."""
    text = marker.read_text(encoding="utf-8-sig", errors="replace").strip() if marker.is_file() else ""
    return text if re.fullmatch(r"\w{1,64}", text, re.ASCII) else None


def version_folder(path: Path) -> Path:
    """Return the folder of a published version. Given a study's folder, return that of its latest version."""
    with reading(marker := path / "latest"):
        if (version := named_version(marker)) is None and marker.exists():
            raise InputError(f"{marker} names no version. Restore it, or run the study again, which writes it.")
    return (path / (version or "")).resolve()


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn any error that an absent or damaged file causes in the `with` block into an `InputError` that names it."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot read {path}: {error.strerror}. Give a version's folder, WORKSPACE/reports/NAME/VERSION."
        ) from None
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError):
        raise InputError(f"{path} is damaged. Restore it, or run the study again, which replaces it.") from None


def read_document(path: Path) -> dict[str, Any]:
    """Read one of a version's JSON files, refusing a format that is newer than this Waitmark knows."""
    with reading(path):
        content: dict[str, Any] = json.loads(path.read_text(encoding="utf-8-sig"))
        if content["format"] > READABLE_FORMAT:
            raise InputError(
                f"{path} has format {content['format']}, which is newer than format {READABLE_FORMAT}. "
                "Upgrade Waitmark."
            )
        return content


def finding_of(folder: Path) -> list[str]:
    """The lines that sum up the version in this folder. A replication, or a version of an earlier release, has none."""
    with reading(manifest := folder / "manifest.json"):
        return list(json.loads(manifest.read_text(encoding="utf-8-sig")).get("finding", ()))
