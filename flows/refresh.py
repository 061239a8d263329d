"""The refresh flow. `_pipeline` is the whole of it, from files to a published report."""

from collections.abc import Callable
from contextlib import nullcontext, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from prefect import State, flow

from waitmark.analyses.concurrency import together
from waitmark.analyses.urgency.chain import Urgency
from waitmark.analyses.waitlist import Waitlist
from waitmark.errors import ModelError
from waitmark.flows.artifacts import show_gate, show_report
from waitmark.flows.ending import result_from
from waitmark.flows.events import run_name
from waitmark.flows.oversight import note_death
from waitmark.flows.study_run import StudyRun
from waitmark.refresh.analysis import Analysis
from waitmark.refresh.latest import unchanged
from waitmark.refresh.previous_model import previous_model_findings
from waitmark.refresh.result import RunResult
from waitmark.storage.workspace import Workspace
from waitmark.tasks.censoring import fit_censoring_models
from waitmark.tasks.gate import check_extract, check_models
from waitmark.tasks.gee import fit_regressions
from waitmark.tasks.imputation import impute
from waitmark.tasks.ingest import ingest_extract
from waitmark.tasks.missing_values import complete_covariates
from waitmark.tasks.pooling import pool
from waitmark.tasks.pseudo_observations import compute_pseudo_observations
from waitmark.tasks.publishing import publish_version
from waitmark.tasks.step_task import between_steps_task
from waitmark.tasks.tables import build_tables
from waitmark.tasks.weights import compute_weights


def _pipeline(study_run: StudyRun, go_back: bool) -> RunResult:
    run, version = study_run.tasks, study_run.version(go_back=go_back)
    if result := unchanged(run.workspace, version):
        return result

    extract = ingest_extract(run, version)
    gated = check_extract(run, version, extract)
    if gated.verdict.is_blocked:
        return study_run.blocked(gated)

    with run.overlapping(), run.failing_as(between_steps_task):
        waitlist = Waitlist(run, extract, gated.study)
        analysis = Analysis(waitlist, version.truth)
        build_tables(waitlist, analysis.urgency)
        complete_covariates(waitlist)
        fit_censoring_models(waitlist)
        compute_weights(waitlist)
        if urgency := analysis.urgency:
            methods: list[Callable[[], None]] = [partial(_fit_method, urgency, x) for x in urgency.settings.methods]
            together([*methods, analysis.head_start])
        findings = analysis.findings()  # adds the survival curves, validation and the catalogue's further models
        findings |= previous_model_findings(run.workspace, waitlist, version.id)

    gated = check_models(run, version, replace(gated, study=waitlist.study), findings)
    if gated.verdict.is_blocked:
        return study_run.blocked(gated)
    show_gate(gated)
    result = publish_version(run, version, gated, findings)
    show_report(run.workspace.report(version.study.name, version.id))
    return result


def _fit_method(urgency: Urgency, method: str) -> None:
    """The steps of one urgency method. The methods run side by side, and share the steps that they have in common.

    Only the primary one's failure stops the run. Another is left out when the findings are gathered.
    """
    with nullcontext() if method == urgency.settings.primary else suppress(ModelError):
        compute_pseudo_observations(urgency, method)
        impute(urgency, method)
        fit_regressions(urgency, method)
        pool(urgency, method)


@flow(name="refresh", flow_run_name=run_name, persist_result=False, on_crashed=[note_death])
def refresh(
    study: str, workspace: str, dask: str | None = None, unattended: bool = False, go_back: bool = False
) -> State[Any]:
    """Publish a report for a study file, unless its data, settings and code are unchanged.

    Prefect stores a flow's parameters in its database, so they name files and hold no patient data.

    Parameters
    ----------
    study : str
        The path of the study file.
    workspace : str
        The path of the workspace.
    dask : str, optional
        The address of a Dask scheduler, for the imputations, bootstrap samples, folds and refits at other caps.
    unattended : bool, default False
        Whether nobody is there to know that the files are complete. The run then ends as Waiting while they change.
    go_back : bool, default False
        Whether `latest` may move to earlier data than it has now.

    Returns
    -------
    prefect.State
        Published, Unchanged, Blocked, Waiting or Failed. `result_from` reads the `RunResult` from it.
    """
    study_run = StudyRun(study, workspace, unattended=unattended)
    return study_run.carry_out(lambda: _pipeline(study_run, go_back), dask)


def run_refresh(study: Path, workspace: Workspace, dask: str | None = None, *, go_back: bool = False) -> RunResult:
    """Run the refresh flow in this process, and return its result."""
    return result_from(refresh(str(study.resolve()), str(workspace.root), dask, go_back=go_back, return_state=True))
