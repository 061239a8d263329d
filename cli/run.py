"""`waitmark run`."""

from pathlib import Path

from waitmark.cli.options import Dask, Json, StudyFile, WorkspaceFolder
from waitmark.cli.output import note, report_outcome
from waitmark.faults import shielded
from waitmark.flows.connection import connected
from waitmark.outcome import Outcome, unchanged
from waitmark.workspace import DEFAULT, Workspace


def run(study: StudyFile, /, *, workspace: WorkspaceFolder = DEFAULT, dask: Dask = None, json: Json = False) -> int:
    """Ingest, gate, fit the models and publish a report."""
    return report_outcome(run_study(study, workspace, dask), as_json=json)


def run_study(study: Path, folder: Path, dask: str | None = None) -> Outcome:
    """A bad study file, an unusable cluster or an unchanged version is answered before Prefect's server starts."""
    from waitmark.tasks.scheduler import require_cluster
    from waitmark.version import Version

    version = Version.of(study)
    workspace = Workspace.open(folder)
    with shielded(workspace.faults):
        if dask is not None:
            require_cluster(dask)
        with workspace.lock():
            if outcome := unchanged(workspace, version.study.name, version.id):
                return outcome
        note(f"Refreshing {version.study.name}. Prefect takes some seconds to start.")
        with connected(workspace):
            from waitmark.flows.refresh import run_refresh

            return run_refresh(study, workspace, dask)
