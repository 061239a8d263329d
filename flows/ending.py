"""How a flow's outcome becomes its final state, and is read back from it."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from prefect import State
from prefect.states import Completed, Failed

from waitmark.errors import NotReady, WaitmarkError
from waitmark.refresh.result import RunResult
from waitmark.storage.faults import private_errors
from waitmark.tasks.runner import TaskRunner


class Stopped(Exception):
    """Carries the outcome of a run that published nothing."""

    def __init__(self, result: RunResult) -> None:
        super().__init__(result.error)
        self.result = result


def attempt(
    run: TaskRunner, dask: str | None, steps: Callable[[], RunResult], *, unattended: bool = False
) -> RunResult:
    """Take the steps under the workspace's lock, on the cluster at `dask` if there is one."""
    try:
        with run.workspace.lock(), private_errors(run.workspace.faults), run.on_dask(dask):
            result = steps()
    except WaitmarkError as error:
        is_early = unattended and isinstance(error, NotReady)
        result = RunResult("waiting" if is_early else "failed", error=str(error), exit_code=error.exit_code)
    if result.error is None:
        return result
    return replace(result, computed=tuple(run.computed), cached=tuple(run.cached))


def final_state(result: RunResult) -> State[Any]:
    name = result.status.capitalize()
    if result.status in ("blocked", "failed"):
        return Failed(name=name, message=result.summary, data=Stopped(result))
    return Completed(name=name, message=result.summary or None, data=result)


def result_from(state: State[Any]) -> RunResult:
    result = state.result(raise_on_failure=False)
    if isinstance(result, Stopped):
        return result.result
    if isinstance(result, BaseException):
        raise result
    assert isinstance(result, RunResult)
    return result
