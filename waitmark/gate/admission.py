"""Ingest and gate: the steps that `check` and the flows share."""

from dataclasses import dataclass, replace
from pathlib import Path

from waitmark.analyses.default_terms import supported_study
from waitmark.analyses.findings import Findings, Notice
from waitmark.analyses.steps import Run
from waitmark.gate.checks import run_gate
from waitmark.gate.drift import data_drift, last_published, model_drift
from waitmark.gate.policy import require_known_checks, with_checks
from waitmark.gate.validator import validate
from waitmark.gate.verdict import Verdict
from waitmark.pruning import remove_drafts
from waitmark.report.gate_page import write_gate_page
from waitmark.settings import CohortSettings, Study
from waitmark.version import Version
from waitmark.warehouse.extract import Extract
from waitmark.warehouse.ingest import ingest
from waitmark.workspace import Workspace


@dataclass(frozen=True)
class Admission:
    """`study` is the version's, with the default models trimmed to what the extract supports."""

    study: Study
    extract: Extract
    verdict: Verdict
    notices: tuple[Notice, ...]
    page: Path

    @property
    def warnings(self) -> tuple[Notice, ...]:
        return (*self.notices, *(Notice(check.name, check.warning) for check in self.verdict.warnings))


def gate(extract: Extract, columns: dict[str, tuple[str, ...]], settings: CohortSettings) -> Verdict:
    return run_gate(extract, columns, settings, validate)


def admit(run: Run, workspace: Workspace, version: Version) -> Admission:
    """The caller holds the workspace's lock."""
    remove_drafts(workspace)
    extract = run("ingest", ingest, version.files, version.study.extract, workspace.warehouse)
    study, notices = supported_study(version.study, extract)
    verdict = run("gate", gate, extract, study.columns, study.cohort)
    if extract.has_structure:
        require_known_checks(verdict, study.gate)
    verdict = with_checks(verdict, data_drift(last_published(workspace, study.name), verdict, study), study.gate)
    return Admission(study, extract, verdict, notices, write_gate_page(workspace, study, version.id, extract, verdict))


def review(workspace: Workspace, version: Version, admission: Admission, findings: Findings) -> Admission:
    """Add the checks that need the fitted models."""
    study = admission.study
    more = model_drift(last_published(workspace, study.name), findings, study)
    verdict = with_checks(admission.verdict, more, study.gate)
    write_gate_page(workspace, study, version.id, admission.extract, verdict)
    return replace(admission, verdict=verdict)
