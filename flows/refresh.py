"""The refresh flow. `_pipeline` is the whole of it, from files to a published report."""

from pathlib import Path
from typing import Any

from prefect import State, flow

from waitmark.analyses.findings import Findings
from waitmark.analyses.steps import submit_uncached
from waitmark.analyses.validation.findings import require_usable_settings
from waitmark.analyses.waitlist import open_waitlist, require_deaths, with_weights
from waitmark.flows import dialogs
from waitmark.flows.artifacts import show_gate, show_report, show_unchanged
from waitmark.flows.ending import result_from
from waitmark.flows.events import run_name
from waitmark.flows.oversight import note_death
from waitmark.flows.study_run import StudyRun, admit
from waitmark.refresh.analysis import analyse
from waitmark.refresh.fits import fit_models, fitted
from waitmark.refresh.gating import gate_models
from waitmark.refresh.latest import unchanged
from waitmark.refresh.previous_model import previous_model_findings
from waitmark.refresh.publishing import publish
from waitmark.refresh.result import RunResult, published
from waitmark.storage.workspace import Workspace
from waitmark.tasks.runner import thread_pool


def _pipeline(study_run: StudyRun, go_back: bool) -> RunResult:
    """Each line submits steps, and hands on their futures. Prefect runs each step as soon as its inputs are ready."""
    run, workspace, chosen = study_run.tasks, study_run.tasks.workspace, study_run.version(go_back=go_back)
    if result := unchanged(workspace, version := chosen.result()):
        show_unchanged(workspace.report(version.study.name, version.id))
        return result

    gated = study_run.gated(chosen)  # ingest, expectations, verdict
    if (extract := submit_uncached("gate", admit, gated)).error():
        return study_run.blocked(gated.result())

    with run.stage("Forming the cohort"):
        waitlist = open_waitlist(extract, gated.result().study, gated.result().default_terms)  # and its missing values
        require_usable_settings(waitlist)
        require_deaths(waitlist.cohort.result())
    with run.stage("Fitting the models"):
        waitlist = with_weights(waitlist)  # censoring model, weights
        fits = fitted(fit_models(waitlist))  # each model's tables, pseudo-observations, imputation, GEE and pooling
    with run.stage("Judging the models" + " and replaying the list" * bool(fits.waitlist.study.replays)):
        parts = analyse(fits, version.truth)  # findings, validation, checks and views
        parts.append(previous_model_findings(workspace, fits.waitlist, version.id))
        findings = submit_uncached("findings", Findings.merged, parts)
        gated = submit_uncached("verdict:models", gate_models, workspace, version, gated, fits.waitlist.study, findings)
        gated.result()

    if gated.result().verdict.is_blocked:
        submit_uncached("gate", admit, gated).error()
        return study_run.blocked(gated.result())
    show_gate(gated.result())
    with run.stage("Writing the report"):
        run.wait()
        replaced = submit_uncached("publishing", publish, workspace, version, gated, findings, run.seconds).result()
    show_report(workspace.report(version.study.name, version.id))
    steps = {"computed": run.names(cached=False), "cached": run.names(cached=True)}
    result = published(workspace, version.study.name, version.id, **steps)
    return result.warning("version-replaced", replaced) if replaced else result


@flow(
    name="refresh",
    description=dialogs.REFRESH,
    flow_run_name=run_name,
    task_runner=thread_pool(),
    persist_result=False,
    on_crashed=[note_death],
)
def refresh(
    study: dialogs.StudyPath,
    workspace: dialogs.WorkspacePath,
    dask: dialogs.Dask = None,
    unattended: dialogs.Unattended = False,
    go_back: dialogs.GoBack = False,
    verbose: dialogs.Verbose = False,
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
        The address of a Dask scheduler, for the imputations, bootstrap samples, folds, caps and replays.
    unattended : bool, default False
        Whether nobody is there to know that the files are complete. The run then ends as Waiting while they change.
    go_back : bool, default False
        Whether `latest` may move to earlier data than it has now.
    verbose : bool, default False
        Whether to print a line for each step, in place of one for each stage.

    Returns
    -------
    prefect.State
        Published, Unchanged, Blocked, Waiting or Failed. `result_from` reads the `RunResult` from it.
    """
    study_run = StudyRun(study, workspace, unattended=unattended, verbose=verbose)
    return study_run.carry_out(lambda: _pipeline(study_run, go_back), dask)


def run_refresh(
    study: Path, workspace: Workspace, dask: str | None = None, *, go_back: bool = False, verbose: bool = False
) -> RunResult:
    """Run the refresh flow in this process, and return its result."""
    paths = str(study.resolve()), str(workspace.root)
    return result_from(refresh(*paths, dask, go_back=go_back, verbose=verbose, return_state=True))
