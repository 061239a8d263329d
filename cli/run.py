"""`waitmark run`: refreshes one study."""

from pathlib import Path

from waitmark.cli.options import Dask, Json, StudyFile, WorkspaceFolder
from waitmark.cli.output import note, report_result
from waitmark.flows.server.connection import connected
from waitmark.refresh.result import RunResult, unchanged
from waitmark.storage.faults import private_errors
from waitmark.storage.workspace import DEFAULT, Workspace


def run(study: StudyFile, /, *, workspace: WorkspaceFolder = DEFAULT, dask: Dask = None, json: Json = False) -> int:
    """Ingest, gate, fit the models and publish a report."""
    return report_result(run_study(study, workspace, dask), as_json=json)


def run_study(study: Path, folder: Path, dask: str | None = None) -> RunResult:
    """Refresh a study in the workspace at `folder`, and return the result.

    Prefect's server takes some seconds to start. So a bad study file, an unusable cluster and a version that is already
    published are all dealt with before it is started.
    """
    from waitmark.refresh.version import Version
    from waitmark.tasks.dask.scheduler import require_cluster

    version = Version.of(study)
    workspace = Workspace.open(folder)
    with private_errors(workspace.faults):
        if dask is not None:
            require_cluster(dask)
        with workspace.lock():
            if result := unchanged(workspace, version.study.name, version.id):
                return result
        note(f"Refreshing {version.study.name}. Prefect takes some seconds to start.")
        with connected(workspace):
            from waitmark.flows.refresh import run_refresh

            return run_refresh(study, workspace, dask)
