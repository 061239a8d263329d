"""Step 2. Check the data with Great Expectations, before any model is fitted."""

from waitmark.analyses.findings import Findings
from waitmark.errors import DataError
from waitmark.gate.validation_run import plain_answers
from waitmark.refresh.gating import GatedExtract, gate_extract, gate_models, run_suites
from waitmark.refresh.version import Version
from waitmark.storage.standby import dismiss
from waitmark.tasks.runner import TaskRunner
from waitmark.tasks.step_log import cause_and_remedy
from waitmark.tasks.step_task import step_task
from waitmark.warehouse.extract import Extract
from waitmark.wording import counted

expectations_task = step_task("expectations", "Run the suites of expectations on the extract.", run_suites)
gate_task = step_task("gate", "Apply the study's rules to the checks, and stop the run if one blocks.")


def check_extract(run: TaskRunner, version: Version, extract: Extract) -> GatedExtract:
    """Put the extract through the gate, and return it with the verdict. The caller must stop if the verdict blocks."""
    with run.failing_as(gate_task):
        gated = gate_extract(run, run.workspace, version, extract)
    dismiss(plain_answers)
    _show_verdict(run, gated)
    return gated


def check_models(run: TaskRunner, version: Version, gated: GatedExtract, findings: Findings) -> GatedExtract:
    """Add the checks of the fitted models to the verdict. If they block, the graph ends in a second gate."""
    with run.failing_as(gate_task):
        gated = gate_models(run.workspace, version, gated, findings)
    if gated.verdict.is_blocked:
        _show_verdict(run, gated)
    return gated


def _show_verdict(run: TaskRunner, gated: GatedExtract) -> None:
    verdict, objection = gated.verdict, None
    if verdict.is_blocked:
        first, *others = dict.fromkeys(check.message for check in verdict.checks if check.blocks and check.message)
        cause, remedy = cause_and_remedy(DataError(first))
        more = f" The gate has {counted(len(others), 'more objection')}." * bool(others)
        objection = f"{cause}{more}\n{remedy} Details: {gated.page}"
    counts = f"{counted(len(verdict.checks), 'check')}, {counted(len(verdict.warnings), 'warning')}"
    run.deciding(gate_task, counts, objection)
