"""Says which of a study's published versions are sound, and with which a new one is compared."""

from contextlib import suppress
from pathlib import Path

from waitmark.errors import InputError
from waitmark.storage.checksums import MANIFEST, require_sound, sound_manifest
from waitmark.storage.published import reading
from waitmark.storage.workspace import Workspace


def damage(workspace: Workspace, name: str, version: str) -> str | None:
    """What is wrong with a published version, or None if every file is as it was published."""
    private = workspace.private(name, version)
    try:
        require_sound(workspace.report(name, version), private=private, is_whole=True)
    except InputError as error:
        return str(error)
    return None


def latest_damage(workspace: Workspace, name: str) -> str | None:
    """What is wrong with a study's `latest` or with the version that it names, or None."""
    if version := workspace.latest(name):
        return damage(workspace, name, version)
    marker = workspace.reports(name) / "latest"
    if marker.exists() or any(workspace.reports(name).glob(f"*/{MANIFEST}")):
        return f"{marker} names no version. Restore it, or run the study again, which writes it."
    return None


def previous_version(workspace: Workspace, name: str, version: str) -> Path | None:
    """The folder of the version with which `version` is compared, which is normally the study's latest.

    The latest may be damaged, or may be `version` itself. Then the newest sound version before the latest is taken.
    """
    latest, times = workspace.latest(name), {}
    if latest and latest != version and _is_comparable(workspace.report(name, latest)):
        return workspace.report(name, latest)
    for path in workspace.reports(name).glob(f"*/{MANIFEST}"):
        with suppress(InputError), reading(path):
            times[path.parent] = (str(sound_manifest(path.parent)["published"]), path.stat().st_mtime_ns)
    until = times.get(workspace.reports(name) / (latest or ""))
    earlier = [x for x in times if x.name != version and (until is None or times[x] < until) and _is_comparable(x)]
    return max(earlier, key=lambda folder: times[folder], default=None)


def _is_comparable(folder: Path) -> bool:
    try:
        require_sound(folder, only=["tables/estimates.csv"], is_whole=True)
    except InputError:
        return False
    return True
