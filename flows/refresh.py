"""The refresh flow: ingest, gate, tables, models, report."""

from pathlib import Path
from typing import Any

from prefect import State, flow

from waitmark.analyses.auxiliary.chain import Auxiliary
from waitmark.analyses.auxiliary.findings import auxiliary_findings
from waitmark.analyses.characteristics import characteristics_findings
from waitmark.analyses.correction import correction_findings
from waitmark.analyses.findings import Findings
from waitmark.analyses.landmark.chain import Landmark
from waitmark.analyses.landmark.findings import landmark_findings
from waitmark.analyses.post_transplant.chain import PostTransplant
from waitmark.analyses.post_transplant.findings import post_transplant_findings
from waitmark.analyses.quality.chain import Quality
from waitmark.analyses.quality.findings import quality_findings
from waitmark.analyses.truth import latent_deaths, true_survival
from waitmark.analyses.urgency.chain import Urgency
from waitmark.analyses.urgency.findings import urgency_findings
from waitmark.analyses.urgency.validation import validation_findings
from waitmark.analyses.waitlist import Waitlist
from waitmark.flows.artifacts import show_gate, show_report
from waitmark.flows.ending import attempt, final_state, outcome_of
from waitmark.flows.events import announce, run_name
from waitmark.flows.hold import Hold
from waitmark.gate.admission import Admission, admit, review
from waitmark.outcome import Outcome, blocked, published, unchanged
from waitmark.releases import NotReady
from waitmark.report.publish import publish
from waitmark.tasks.runner import TaskRunner
from waitmark.version import Version
from waitmark.workspace import Workspace


@flow(name="refresh", flow_run_name=run_name, persist_result=False)
def refresh(study: str, workspace: str, dask: str | None = None, unattended: bool = False) -> State[Any]:
    """Publish a report for a study file, unless its data, settings and code are unchanged.

    Prefect stores a flow's parameters, so they are paths and an address alone.
    """
    run = TaskRunner(Workspace.open(workspace))
    hold = Hold(run.workspace, Path(study))
    outcome = attempt(run, dask, lambda: _refresh_or_hold(run, hold, unattended), unattended=unattended)
    announce(study, outcome)
    return final_state(outcome)


def _refresh_or_hold(run: TaskRunner, hold: Hold, unattended: bool) -> Outcome:
    """The files are looked at before they are read, so that a correction made during the run is noticed."""
    look = hold.look()
    try:
        version = run.retrying("choosing the release", Version.of, hold.study, unattended=unattended)
        outcome = _refresh(run, run.workspace, version)
    except NotReady:
        hold.place(look)
        raise
    if outcome.status == "blocked":
        hold.place(look)
    else:
        hold.lift()
    return outcome


def _refresh(run: TaskRunner, workspace: Workspace, version: Version) -> Outcome:
    name = version.study.name
    if outcome := unchanged(workspace, name, version.id):
        return outcome
    admission = admit(run, workspace, version)
    if admission.verdict.is_blocked:
        return _blocked(admission)
    findings = _fit_models(Waitlist(run, admission.extract, admission.study), version)
    admission = review(workspace, version, admission, findings)
    if admission.verdict.is_blocked:
        return _blocked(admission)
    show_gate(admission)
    run.always("publishing", publish, workspace, version, admission, findings, run.seconds)
    show_report(workspace.report(name, version.id))
    return published(workspace, name, version.id, computed=tuple(run.computed), cached=tuple(run.cached))


def _blocked(admission: Admission) -> Outcome:
    show_gate(admission)
    return blocked(admission.verdict.reasons, admission.page)


def _fit_models(waitlist: Waitlist, version: Version) -> Findings:
    """A chain checks what it needs when it is made, so a missing table is named before any long fit."""
    study = waitlist.study
    urgency = Urgency(waitlist, study.urgency) if study.urgency else None
    post_transplant = PostTransplant(waitlist, study.post_transplant) if study.post_transplant else None
    findings = waitlist.findings()
    latent = waitlist.run("truth", latent_deaths, waitlist.cohort, version.truth) if version.truth else None
    if latent is not None:
        findings |= Findings(curves={"truth": true_survival(waitlist.cohort, latent)})
    if urgency:
        findings |= urgency_findings(urgency) | validation_findings(urgency, latent)
        findings |= correction_findings(urgency)
    if study.landmark:
        findings |= landmark_findings(Landmark(waitlist, study.landmark))
    if post_transplant:
        findings |= post_transplant_findings(post_transplant, urgency)
    if study.auxiliary:
        findings |= auxiliary_findings(Auxiliary(waitlist, study.auxiliary))
    if study.quality:
        findings |= quality_findings(Quality(waitlist, study.quality))
    findings |= characteristics_findings(waitlist, urgency)
    return findings | Findings(warnings=tuple(waitlist.left_out))


def run_refresh(study: Path, workspace: Workspace, dask: str | None = None) -> Outcome:
    """Run the flow in this process, and return how it ended."""
    return outcome_of(refresh(str(study.resolve()), str(workspace.root), dask, return_state=True))
