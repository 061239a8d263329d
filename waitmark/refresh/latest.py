"""Moves a study's `latest`, and keeps it from going back to earlier data unless someone asks for that."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from waitmark.errors import InputError, NotReady
from waitmark.refresh.releases import release_date
from waitmark.refresh.result import RunResult, published
from waitmark.refresh.status import latest_release
from waitmark.refresh.version import Version
from waitmark.storage.published import read_document, reading
from waitmark.storage.records import Records
from waitmark.storage.versions import damage
from waitmark.storage.workspace import Workspace


def make_latest(workspace: Workspace, name: str, version: str) -> None:
    """Make a published version the study's latest, and mark it so in the index of versions."""
    from waitmark.report.index_page import write_index  # loads numba, which a run need not do before it starts Prefect

    workspace.mark_latest(name, version)
    write_index(workspace, name)


def unchanged(workspace: Workspace, version: Version) -> RunResult | None:
    """If this version is already published and is sound, make it the latest and return that result; otherwise None.

    The result lists every step of the version as cached.
    """
    name = version.study.name
    if not workspace.is_published(name, version.id) or damage(workspace, name, version.id):
        return None
    steps = tuple(read_document(workspace.report(name, version.id) / "manifest.json")["timings"])
    result = replace(published(workspace, name, version.id, computed=(), cached=steps), status="unchanged")
    before = workspace.latest(name)
    make_latest(workspace, name, version.id)
    if before in (None, version.id):
        return result
    return result.warning("latest-moved", f"latest moved from {before} to {version.id}, which was published earlier.")


def require_forward(workspace: Workspace, version: Version, *, unattended: bool) -> None:
    """Raise `NotReady` if this version's data are earlier than those of the study's latest.

    They are if their release has an earlier date, or if later files have replaced them. Someone who points
    the study at earlier files and starts a run has asked for them, so that is refused only in an `unattended` run.
    """
    name = version.study.name
    latest, manifests = workspace.latest(name), _manifests(workspace.reports(name))
    digests = {file.digest for file in version.files.values()}
    if latest in manifests:
        in_force, digests_in_force = latest_release(workspace, name, manifests[latest]), manifests[latest]["digests"]
    else:  # `latest` or its manifest is lost or damaged
        in_force, digests_in_force = Records(workspace).read(name).latest.get("release", ""), set()
    if digests == digests_in_force:
        return
    ours, theirs = release_date(version.release.name), release_date(in_force)
    remedy = "Put the newer files right, or go back on purpose with waitmark run --go-back."
    if ours and theirs and ours < theirs and (version.release.is_chosen or unattended):
        found = f"The newest complete release is {version.release.name}, but the latest version is from {in_force}."
        raise NotReady(f"{found} {remedy}")
    earlier, since = (_first_version(manifests, each) for each in (digests, digests_in_force))
    if earlier and since and earlier < since and (version.release.is_chosen or unattended):
        raise NotReady(f"The files are those of version {earlier[-1]}, which later data have replaced. {remedy}")


def _manifests(reports: Path) -> dict[str, dict[str, Any]]:
    """The readable manifests by version, each with its files' `digests` and its place in the `order` of publication."""
    found = {}
    for path in reports.glob("*/manifest.json"):
        with suppress(InputError), reading(path):
            manifest = read_document(path)
            order = (manifest["published"], path.stat().st_mtime_ns, path.parent.name)
            found[path.parent.name] = manifest | {"digests": set(manifest["files"].values()), "order": order}
    return found


def _first_version(manifests: dict[str, dict[str, Any]], digests: set[str]) -> tuple[str, int, str] | None:
    return min((each["order"] for each in manifests.values() if each["digests"] == digests), default=None)
