"""Step 2. Check the data with Great Expectations, before any model is fitted."""

from waitmark.refresh.gating import GatedExtract, gate_extract, run_suites
from waitmark.refresh.version import Version
from waitmark.tasks.runner import TaskRunner
from waitmark.tasks.step_task import step_task
from waitmark.warehouse.extract import Extract

gate_task = step_task("gate", "Run the suites of expectations on the extract.", run_suites)


def check_extract(run: TaskRunner, version: Version, extract: Extract) -> GatedExtract:
    """Put the extract through the gate, and return it with the verdict. The caller must stop if the verdict blocks."""
    return gate_extract(run, run.workspace, version, extract)
