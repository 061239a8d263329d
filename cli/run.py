"""`waitmark run`: refreshes one study."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from waitmark.cli.options import Dask, Json, StudyFile, WorkspaceFolder
from waitmark.cli.output import note, report_result
from waitmark.errors import InputError
from waitmark.flows.ahead.guesses import is_flow_likely
from waitmark.flows.ahead.helpers import figures_loading, gate_loading
from waitmark.flows.ahead.imports import loading
from waitmark.flows.server.connection import Connection
from waitmark.refresh.result import RunResult
from waitmark.storage.faults import private_errors
from waitmark.storage.workspace import DEFAULT, Workspace, is_workspace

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
    json: Json = False,
) -> int:
    """Ingest, gate, fit the models and publish a report."""
    return report_result(run_study(study, workspace, dask, go_back=go_back), as_json=json)


def run_study(study: Path, folder: Path, dask: str | None = None, *, go_back: bool = False) -> RunResult:
    """Refresh a study in the workspace at `folder`, and return the result."""
    with Connection() as connection:
        if not is_workspace(folder.expanduser()):  # no server yet, since a bad study file must leave no workspace
            connection.enter_context(gate_loading())
        elif is_flow_likely(study, Workspace(folder.expanduser())):
            with suppress(InputError, OSError):  # it is raised again later, where it is recorded
                connection.start(Workspace.open(folder))
        return refresh_study(connection, study, folder, dask, go_back=go_back)


def refresh_study(
    connection: Connection, study: Path, folder: Path, dask: str | None = None, *, go_back: bool = False
) -> RunResult:
    """Refresh a study through this connection, whose server may already be starting.

    Prefect's server takes some seconds to start. So a bad study file, an unusable cluster and a version that is already
    published are all dealt with before it is waited for.
    """
    with loading():
        from waitmark.refresh.hold import Hold
        from waitmark.refresh.shortcut import failure_recorded, has_new_data, look_ahead, result_without_flow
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
        connection.start(workspace)
        if version and has_new_data(workspace, version):
            connection.enter_context(gate_loading())
        with loading():
            connection.load(workspace)
            from waitmark.flows.refresh import run_refresh
            from waitmark.stats.compiled import load_numba

            load_numba()
        connection.enter_context(figures_loading())  # only now, when a core falls free
        connection.wait(workspace)
        return run_refresh(study, workspace, dask, go_back=go_back)
