"""Makes a named Prefect task of library functions.

An analysis calls each of its steps as `run(name, function, *arguments)`, and knows nothing of Prefect. In a flow, `run`
looks up here which task that function belongs to. So the flow and the Python calls share one implementation.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from prefect import Task
from prefect.states import Completed, Failed
from prefect.transactions import get_transaction

from waitmark.errors import DataError, NotReady, WaitmarkError
from waitmark.storage.faults import private_errors


class Work:
    """The one argument of a task: a call that is ready to be made, and the private folder for unexpected errors.

    Prefect looks through a task's arguments, but cannot see into this. So no patient data pass through Prefect.
    If the call fails, `error` says why. With `may_wait`, files that are still arriving are no failure.
    """

    def __init__(self, call: Callable[[], object], faults: Path, *, may_wait: bool = False) -> None:
        self.call, self.faults, self.may_wait = call, faults, may_wait
        self.error: WaitmarkError | None = None


class Blocked(DataError):
    """The gate's verdict, as the error of its task."""


StepTask = Task[[Work], object]

_TASK_OF: dict[Callable[..., Any], StepTask] = {}


def _do(work: Work) -> object:
    """Make the call. An error is returned as a state and not raised, since Prefect would log its traceback."""
    work.error = None
    try:
        with private_errors(work.faults):
            return work.call()
    except WaitmarkError as error:
        work.error = error
    store_nothing()
    message = str(work.error).replace("\n", " ")  # Prefect would log a line break as an escape
    if work.may_wait and isinstance(work.error, NotReady):
        return Completed(name="Waiting", message=message)
    return Failed(name="Blocked" if isinstance(work.error, Blocked) else "Failed", message=message)


def store_nothing() -> None:
    """Keep Prefect from storing the result of the task that is running."""
    if transaction := get_transaction():
        transaction.write_on_commit = False


def step_task(name: str, description: str, *functions: Callable[..., Any]) -> StepTask:
    """Make the Prefect task that runs whenever an analysis calls one of these functions as a step."""
    task: StepTask = Task(_do, name=name, description=description)
    _TASK_OF.update(dict.fromkeys(functions, task))
    return task


further_task = step_task("further analysis", "A step of validation, of a further model or of a simulation.")
between_steps_task = step_task("analysis", "The work between two steps. It is shown only if it fails.")


def task_of(function: Callable[..., Any]) -> StepTask:
    """The Prefect task that runs this function.

    A function that no step's module lists runs as `further analysis`, so a new model needs no task of its own.
    """
    return _TASK_OF.get(function, further_task)
