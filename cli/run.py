"""`waitmark run`: refreshes one study."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from waitmark.cli.options import Dask, Json, StudyFile, Verbose, WorkspaceFolder
from waitmark.cli.output import note, report_result
from waitmark.flows.loading import loading
from waitmark.flows.server.connection import Connection
from waitmark.refresh.result import RunResult
from waitmark.storage.faults import private_errors
from waitmark.storage.workspace import DEFAULT, Workspace

GoBack = Annotated[
    bool, Parameter(negative="", show_default=False, help="Let latest move to earlier data than it has now.")
]


def run(
    study: StudyFile,
    /,
    *,
    workspace: WorkspaceFolder = DEFAULT,
    dask: Dask = None,
    go_back: GoBack = False,
    verbose: Verbose = False,
    json: Json = False,
) -> int:
    """Ingest, gate, fit the models and publish a report."""
    return report_result(run_study(study, workspace, dask, go_back=go_back, verbose=verbose), as_json=json)


def run_study(
    study: Path, folder: Path, dask: str | None = None, *, go_back: bool = False, verbose: bool = False
) -> RunResult:
    """Refresh a study in the workspace at `folder`, and return the result.

    Prefect's server takes some seconds to start. So a bad study file, an unusable cluster and a version that is already
    published are all dealt with before it is waited for.
    """
    with Connection() as connection:
        if _was_edited(study, Workspace(folder.expanduser())):
            connection.start(Workspace.open(folder))  # on another core, while this process loads its libraries
        return _refresh(study, folder, dask, connection, go_back=go_back, verbose=verbose)


def _was_edited(study: Path, workspace: Workspace) -> bool:
    """Whether the study file has been saved since Prefect last recorded a run in the workspace."""
    try:
        return study.stat().st_mtime > (workspace.prefect / "prefect.db").stat().st_mtime
    except OSError:
        return False


def _refresh(
    study: Path, folder: Path, dask: str | None, connection: Connection, *, go_back: bool, verbose: bool
) -> RunResult:
    with loading():
        from waitmark.refresh.hold import Hold
        from waitmark.refresh.shortcut import failure_recorded, look_ahead, result_without_flow
        from waitmark.tasks.dask.scheduler import require_cluster

    hold = Hold(Workspace(folder.expanduser().resolve()), study)
    with failure_recorded(study, folder):
        digest, version = hold.files_digest(), look_ahead(study)
    workspace = Workspace.open(folder)
    with failure_recorded(study, folder), private_errors(workspace.faults):
        if dask is not None:
            require_cluster(dask)
        if version and (result := result_without_flow(hold, version, digest, go_back=go_back)):
            return result
        note(f"Refreshing {version.study.name if version else study}. Prefect takes some seconds to start.")
        with loading():
            connection.load(workspace)
            from waitmark.flows.refresh import run_refresh
        connection.wait(workspace)
        return run_refresh(study, workspace, dask, go_back=go_back, verbose=verbose)
