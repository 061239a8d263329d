"""The refresh flow. `_pipeline` is the whole of it, from files to a published report."""

from pathlib import Path
from typing import Any

from prefect import State, flow

from waitmark.analyses.waitlist import Waitlist
from waitmark.errors import NotReady
from waitmark.flows.artifacts import show_gate, show_report
from waitmark.flows.ending import attempt, final_state, result_from
from waitmark.flows.events import announce, run_name
from waitmark.refresh.analysis import Analysis
from waitmark.refresh.gating import GatedExtract
from waitmark.refresh.hold import Hold
from waitmark.refresh.result import RunResult, blocked, unchanged
from waitmark.refresh.version import Version
from waitmark.storage.workspace import Workspace
from waitmark.tasks.censoring import fit_censoring_models
from waitmark.tasks.gate import check_extract, check_models
from waitmark.tasks.gee import fit_regressions
from waitmark.tasks.imputation import impute
from waitmark.tasks.ingest import choose_version, ingest_extract
from waitmark.tasks.missing_values import complete_covariates
from waitmark.tasks.pooling import pool
from waitmark.tasks.pseudo_observations import compute_pseudo_observations
from waitmark.tasks.publishing import publish_version
from waitmark.tasks.runner import TaskRunner
from waitmark.tasks.step_task import between_steps_task
from waitmark.tasks.tables import build_tables
from waitmark.tasks.weights import compute_weights


def _pipeline(run: TaskRunner, version: Version) -> RunResult:
    if result := unchanged(run.workspace, version.study.name, version.id):
        return result

    extract = ingest_extract(run, version)
    gated = check_extract(run, version, extract)
    if gated.verdict.is_blocked:
        return _blocked(gated)

    with run.failing_as(between_steps_task):
        waitlist = Waitlist(run, extract, gated.study)
        analysis = Analysis(waitlist, version.truth)
        build_tables(waitlist, analysis.urgency)
        complete_covariates(waitlist)
        fit_censoring_models(waitlist)
        compute_weights(waitlist)
        if urgency := analysis.urgency:
            compute_pseudo_observations(urgency)
            impute(urgency)
            fit_regressions(urgency)
            pool(urgency)
        findings = analysis.findings()  # adds the survival curves, validation and the catalogue's further models

    gated = check_models(run, version, gated, findings)
    if gated.verdict.is_blocked:
        return _blocked(gated)
    show_gate(gated)
    result = publish_version(run, version, gated, findings)
    show_report(run.workspace.report(version.study.name, version.id))
    return result


def _blocked(gated: GatedExtract) -> RunResult:
    show_gate(gated)
    return blocked(gated.verdict.reasons, gated.page)


@flow(name="refresh", flow_run_name=run_name, persist_result=False)
def refresh(study: str, workspace: str, dask: str | None = None, unattended: bool = False) -> State[Any]:
    """Publish a report for a study file, unless its data, settings and code are unchanged.

    Prefect stores a flow's parameters in its database, so they name files and hold no patient data.

    Parameters
    ----------
    study : str
        The path of the study file.
    workspace : str
        The path of the workspace.
    dask : str, optional
        The address of a Dask scheduler, for the imputations, bootstrap samples and folds.
    unattended : bool, default False
        Whether nobody is there to know that the files are complete. The run then ends as Waiting while they change.

    Returns
    -------
    prefect.State
        Published, Unchanged, Blocked, Waiting or Failed. `result_from` reads the `RunResult` from it.
    """
    run = TaskRunner(Workspace.open(workspace))
    hold = Hold(run.workspace, Path(study))
    result = attempt(run, dask, lambda: _refresh_or_hold(run, hold, unattended), unattended=unattended)
    announce(study, result)
    return final_state(result)


def _refresh_or_hold(run: TaskRunner, hold: Hold, unattended: bool) -> RunResult:
    """Run the pipeline, and put the study on hold if its files are blocked or still arriving."""
    digest = hold.files_digest()  # before the files are read, so that a correction made during the run is noticed
    try:
        result = _pipeline(run, choose_version(run, hold.study, unattended=unattended))
    except NotReady:
        hold.place(digest)
        raise
    if result.status == "blocked":
        hold.place(digest)
    else:
        hold.lift()
    return result


def run_refresh(study: Path, workspace: Workspace, dask: str | None = None) -> RunResult:
    """Run the refresh flow in this process, and return its result."""
    return result_from(refresh(str(study.resolve()), str(workspace.root), dask, return_state=True))
