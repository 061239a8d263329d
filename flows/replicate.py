"""The replicate flow: batches of simulated replicates, then their report."""

from typing import Any

from prefect import State, flow

from waitmark.analyses.futures import results
from waitmark.analyses.steps import submit_uncached
from waitmark.flows.ending import attempt, final_state, result_from
from waitmark.flows.oversight import note_death, overseen
from waitmark.refresh.result import RunResult
from waitmark.report.replication import failure_warnings, publish_replication
from waitmark.simulate.replication import Plan
from waitmark.storage.workspace import Workspace
from waitmark.tasks.runner import TaskRunner, thread_pool


@flow(
    name="replicate",
    flow_run_name="replication with seed {seed}",
    task_runner=thread_pool(),
    persist_result=False,
    on_crashed=[note_death],
)
def replicate(
    designs: list[str],
    workspace: str,
    replicates: int | None = None,
    seed: int = 1,
    dask: str | None = None,
    verbose: bool = False,
) -> State[Any]:
    """Run simulation designs, and publish a report of how well the estimators perform in them.

    Each batch of replicates is cached, so a simulation that was stopped resumes at its next batch.

    Parameters
    ----------
    designs : list of str
        The names of designs, or of families of them such as `tayob`. An empty list means every design.
    workspace : str
        The path of the workspace.
    replicates : int, optional
        How many data sets to simulate for each design. By default, each design's own number.
    seed : int, default 1
        Fixes every random draw.
    dask : str, optional
        The address of a Dask scheduler, for the batches of replicates.
    verbose : bool, default False
        Whether to print a line for each batch, in place of one for each stage.

    Returns
    -------
    prefect.State
        Published, Unchanged if the same report exists already, or Failed. `result_from` reads the `RunResult` from it.
    """
    run = TaskRunner(Workspace.open(workspace), verbose=verbose)
    with overseen(run.workspace):
        return final_state(attempt(run, dask, lambda: _replicate(run, Plan.of(designs, replicates, seed))))


def _replicate(run: TaskRunner, plan: Plan) -> RunResult:
    with run.stage("Simulating"):
        batches = plan.results()
        found = results(batches)
    report = run.workspace.replication(plan.id)
    is_new = not report.exists()
    if is_new:
        with run.stage("Writing the report"):
            submit_uncached("publishing", publish_replication, run.workspace, plan, batches).result()
    return RunResult(
        "published" if is_new else "unchanged",
        report,
        computed=run.names(cached=False),
        cached=run.names(cached=True),
        warnings=failure_warnings(plan, found),
    )


def run_replicate(
    designs: list[str],
    workspace: Workspace,
    replicates: int | None,
    seed: int,
    dask: str | None,
    *,
    verbose: bool = False,
) -> RunResult:
    """Run the replicate flow in this process, and return its result."""
    return result_from(replicate(designs, str(workspace.root), replicates, seed, dask, verbose, return_state=True))
