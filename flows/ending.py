"""How a flow's outcome becomes its final state, and is read back from it."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from prefect import State
from prefect.states import Completed, Failed

from waitmark.errors import WaitmarkError
from waitmark.faults import shielded
from waitmark.outcome import Outcome
from waitmark.releases import NotReady
from waitmark.tasks.runner import TaskRunner


class Stopped(Exception):
    """Carries the outcome of a run that published nothing."""

    def __init__(self, outcome: Outcome) -> None:
        super().__init__(outcome.error)
        self.outcome = outcome


def attempt(run: TaskRunner, dask: str | None, steps: Callable[[], Outcome], *, unattended: bool = False) -> Outcome:
    """Take the steps under the workspace's lock, on the cluster at `dask` if there is one."""
    try:
        with run.workspace.lock(), shielded(run.workspace.faults), run.on_dask(dask):
            outcome = steps()
    except WaitmarkError as error:
        is_early = unattended and isinstance(error, NotReady)
        outcome = Outcome("waiting" if is_early else "failed", error=str(error), exit_code=error.exit_code)
    if outcome.error is None:
        return outcome
    return replace(outcome, computed=tuple(run.computed), cached=tuple(run.cached))


def final_state(outcome: Outcome) -> State[Any]:
    name = outcome.status.capitalize()
    if outcome.status in ("blocked", "failed"):
        return Failed(name=name, message=outcome.summary, data=Stopped(outcome))
    return Completed(name=name, message=outcome.summary or None, data=outcome)


def outcome_of(state: State[Any]) -> Outcome:
    result = state.result(raise_on_failure=False)
    if isinstance(result, Stopped):
        return result.outcome
    if isinstance(result, BaseException):
        raise result
    assert isinstance(result, Outcome)
    return result
