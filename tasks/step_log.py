"""Writes what became of each step to the flow run's log in Prefect's UI."""

import logging
from typing import Any

from prefect import State

from waitmark.errors import DataError, InputError, ModelError, WaitmarkError

# For a message that gives only a cause.
_REMEDIES = {
    InputError: "Correct the study file or the extract, and run again.",
    DataError: "Correct the data, and run again.",
    ModelError: "Change the model in the study file, and run again.",
}


def log_finished(logger: Any, name: str, counts: str, seconds: float, outcome: str) -> None:
    """Log a finished step on one line. `outcome` says whether it was cached, and why."""
    logger.info("%s: %s%.1f s. %s.", name, f"{counts}; " * bool(counts), seconds, outcome)


def log_stopped(logger: Any, name: str, state: State[Any], error: WaitmarkError) -> None:
    """Log a step that failed, was blocked or has to wait, on two lines: what is wrong, and what to do."""
    level = logging.ERROR if state.is_failed() else logging.WARNING
    logger.log(level, "%s: %s. %s\n%s", name, state.name, *cause_and_remedy(error))


def cause_and_remedy(error: WaitmarkError) -> tuple[str, str]:
    """Split a message where it has a line break, or else before its last sentence, which is its remedy."""
    message = str(error)
    if "\n" in message:
        cause, _, remedy = message.rpartition("\n")
        return cause.replace("\n", " "), remedy
    cause, stop, remedy = message.rpartition(". ")
    if stop:
        return f"{cause}.", remedy
    return message, next((text for kind, text in _REMEDIES.items() if isinstance(error, kind)), "Run again.")
