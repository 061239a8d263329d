"""The replicate flow: batches of simulated replicates, then their report."""

from typing import Any

from prefect import State, flow

from waitmark.flows.ending import attempt, final_state, result_from
from waitmark.refresh.result import RunResult
from waitmark.report.replication import failure_warnings, publish_replication
from waitmark.simulate.replication import Plan
from waitmark.storage.workspace import Workspace
from waitmark.tasks.runner import TaskRunner


@flow(name="replicate", flow_run_name="replication with seed {seed}", persist_result=False)
def replicate(
    designs: list[str], workspace: str, replicates: int | None = None, seed: int = 1, dask: str | None = None
) -> State[Any]:
    """Publish the performance of the estimators in simulation designs. A stopped study resumes at its next batch."""
    run = TaskRunner(Workspace.open(workspace))
    return final_state(attempt(run, dask, lambda: _replicate(run, Plan.of(designs, replicates, seed))))


def _replicate(run: TaskRunner, plan: Plan) -> RunResult:
    results = plan.results(run)
    report = run.workspace.replication(plan.id)
    is_new = not report.exists()
    if is_new:
        run.always("publishing", publish_replication, run.workspace, plan, results)
    return RunResult(
        "published" if is_new else "unchanged",
        report,
        computed=tuple(run.computed),
        cached=tuple(run.cached),
        warnings=failure_warnings(plan, results),
    )


def run_replicate(
    designs: list[str], workspace: Workspace, replicates: int | None, seed: int, dask: str | None
) -> RunResult:
    """Run the flow in this process, and return how it ended."""
    return result_from(replicate(designs, str(workspace.root), replicates, seed, dask, return_state=True))
