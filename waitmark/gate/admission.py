"""Ingest and gate: the two steps that `check` and the refresh flow share."""

from dataclasses import dataclass
from pathlib import Path

from waitmark.analyses.steps import Run
from waitmark.gate.checks import run_gate
from waitmark.gate.validator import validate
from waitmark.gate.verdict import Verdict
from waitmark.report.gate_page import write_gate_page
from waitmark.settings import CohortSettings
from waitmark.version import Version
from waitmark.warehouse.extract import Extract
from waitmark.warehouse.ingest import ingest
from waitmark.workspace import Workspace


@dataclass(frozen=True)
class Admission:
    extract: Extract
    verdict: Verdict
    page: Path


def gate(extract: Extract, columns: dict[str, tuple[str, ...]], settings: CohortSettings) -> Verdict:
    return run_gate(extract, columns, settings, validate)


def admit(run: Run, workspace: Workspace, version: Version) -> Admission:
    study = version.study
    extract = run("ingest", ingest, version.files, study.extract, workspace.warehouse)
    verdict = run("gate", gate, extract, study.columns, study.cohort)
    return Admission(extract, verdict, write_gate_page(workspace, study.name, version.id, extract, verdict))
