"""Ends a run before Prefect is started, where there is nothing to compute and no event to raise."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from waitmark.errors import InputError, NotReady
from waitmark.refresh.hold import Hold
from waitmark.refresh.latest import require_forward, unchanged
from waitmark.refresh.result import RunResult
from waitmark.refresh.status import unannounced
from waitmark.refresh.version import Version
from waitmark.storage.records import Records
from waitmark.storage.workspace import Workspace, is_workspace


def look_ahead(study: Path) -> Version | None:
    """The version that a run would publish, or None if no release is complete.

    A bad study file or an unreadable extract raises `InputError`.
    """
    try:
        return Version.of(study)
    except NotReady:
        return None


@contextmanager
def failure_recorded(study: Path, folder: Path) -> Iterator[None]:
    """Record for `waitmark status` an error that no flow has seen, if the workspace at `folder` knows the study."""
    try:
        yield
    except InputError as error:
        if is_workspace(folder.expanduser()):
            hold = Hold(Workspace.open(folder), study)
            if hold.name in Records(hold.workspace).names():
                hold.record(RunResult("failed", error=str(error)), hold.files_digest())
        raise


def result_without_flow(hold: Hold, version: Version, digest: str, *, go_back: bool) -> RunResult | None:
    """The result `unchanged`, if the version is published and Prefect has nothing to be told; otherwise None.

    `digest` is that of the study's files from before the version was worked out.
    """
    workspace, records = hold.workspace, Records(hold.workspace)
    with workspace.lock(f"refreshing {version.study.name}"):
        if hold.files_digest() != digest:  # new files came, as while this waited for the lock
            return None
        has_died = any(note.has_died for note in records.run_notes())
        if version.release.skipped or has_died or unannounced(workspace, version.study.name):
            return None
        try:
            if not go_back:
                require_forward(workspace, version, unattended=False)
        except NotReady:
            return None
        if result := unchanged(workspace, version):
            hold.record(result, digest, release=version.release.name)
        return result
