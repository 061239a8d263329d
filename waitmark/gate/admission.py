"""Ingest and gate: the two steps that `check` and the refresh flow share."""

from dataclasses import dataclass
from pathlib import Path

from waitmark.analyses.default_terms import supported_study
from waitmark.analyses.findings import Notice
from waitmark.analyses.steps import Run
from waitmark.gate.checks import run_gate
from waitmark.gate.validator import validate
from waitmark.gate.verdict import Verdict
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
    warnings: tuple[Notice, ...]
    page: Path


def gate(extract: Extract, columns: dict[str, tuple[str, ...]], settings: CohortSettings) -> Verdict:
    return run_gate(extract, columns, settings, validate)


def admit(run: Run, workspace: Workspace, version: Version) -> Admission:
    extract = run("ingest", ingest, version.files, version.study.extract, workspace.warehouse)
    study, trimmed = supported_study(version.study, extract)
    verdict = run("gate", gate, extract, study.columns, study.cohort)
    warnings = (*trimmed, *(Notice(check.name, check.message) for check in verdict.warnings))
    return Admission(study, extract, verdict, warnings, write_gate_page(workspace, study, version.id, extract, verdict))
