"""Makes a named Prefect task of library functions.

An analysis calls each of its steps as `run(name, function, *arguments)`, and knows nothing of Prefect. In a flow, `run`
looks up here which task that function belongs to. So the flow and the Python calls share one implementation.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from prefect import Task

from waitmark.storage.faults import private_errors


class Work:
    """The one argument of a task: a call that is ready to be made, and the private folder for unexpected errors.

    Prefect looks through a task's arguments, but cannot see into this. So no patient data pass through Prefect.
    """

    def __init__(self, call: Callable[[], object], faults: Path) -> None:
        self.call, self.faults = call, faults


StepTask = Task[[Work], object]

_TASK_OF: dict[Callable[..., Any], StepTask] = {}


def _do(work: Work) -> object:
    with private_errors(work.faults):
        return work.call()


def step_task(name: str, description: str, *functions: Callable[..., Any]) -> StepTask:
    """Make the Prefect task that runs whenever an analysis calls one of these functions as a step."""
    task: StepTask = Task(_do, name=name, description=description)
    _TASK_OF.update(dict.fromkeys(functions, task))
    return task


further_task = step_task("further analysis", "A step of validation, of a further model or of a simulation.")


def task_of(function: Callable[..., Any]) -> StepTask:
    """The Prefect task that runs this function.

    A function that no step's module lists runs as `further analysis`, so a new model needs no task of its own.
    """
    return _TASK_OF.get(function, further_task)
