"""Turns a run's result into the final state of its Prefect flow, and reads the result back from that state."""

import logging
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from prefect import State, get_run_logger
from prefect.runtime import flow_run
from prefect.states import Completed, Failed

from waitmark.errors import NotReady, WaitmarkError
from waitmark.refresh.result import RunResult
from waitmark.storage.faults import private_errors
from waitmark.tasks.runner import TaskRunner


class Stopped(Exception):
    """The exception inside a flow's failed state. It carries the result of a run that was blocked or failed."""

    def __init__(self, result: RunResult) -> None:
        super().__init__(result.error)
        self.result = result


def _is_worth_logging(record: logging.LogRecord) -> bool:
    """Prefect raises a deployed run's `Stopped` after the run has ended, and would log it as an unexpected error."""
    return not (record.exc_info and isinstance(record.exc_info[1], Stopped))


logging.getLogger("prefect.flow_runs").addFilter(_is_worth_logging)


def attempt(
    run: TaskRunner,
    dask: str | None,
    steps: Callable[[], RunResult],
    *,
    unattended: bool = False,
    conclude: Callable[[RunResult], RunResult] = lambda result: result,
) -> RunResult:
    """Call `steps` under the workspace's lock, and return its result. With `dask`, steps in parts use that cluster.

    An error becomes the result `failed`, or `waiting` if an `unattended` run finds its files still arriving. The result
    passes through `conclude` before the lock is freed, so that what runs record is in the order in which they ran.
    """

    def as_tasks() -> RunResult:
        with run.running(dask):
            return steps()

    def result_of(call: Callable[[], RunResult]) -> RunResult:
        try:
            with private_errors(run.workspace.faults):
                return call()
        except WaitmarkError as error:
            is_early = unattended and isinstance(error, NotReady)
            return RunResult("waiting" if is_early else "failed", error=str(error), exit_code=error.exit_code)

    with run.workspace.lock(f"running {flow_run.name}", on_wait=partial(get_run_logger().info, "%s")):
        reached = result_of(as_tasks)
        result = result_of(lambda: conclude(reached))
    if result.error is None:
        return result
    return replace(result, computed=run.names(cached=False), cached=run.names(cached=True))


def final_state(result: RunResult) -> State[Any]:
    """The Prefect state for a result, named after its status. Only `blocked` and `failed` count as failures."""
    name = result.status.capitalize()
    if result.status in ("blocked", "failed"):
        return Failed(name=name, message=result.summary, data=Stopped(result))
    return Completed(name=name, message=result.summary or None, data=result)


def result_from(state: State[Any]) -> RunResult:
    """The result that `final_state` put into a state. If the flow ended in another exception, that is raised."""
    result = state.result(raise_on_failure=False)
    if isinstance(result, Stopped):
        return result.result
    if isinstance(result, BaseException):
        raise result
    assert isinstance(result, RunResult)
    return result
