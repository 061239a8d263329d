"""Leaves out a method or a model that cannot be fitted, and says why. Only the primary one's failure stops a run."""

from collections.abc import Mapping
from typing import Any, TypeVar

from waitmark.analyses.findings import Notice
from waitmark.analyses.futures import first_error
from waitmark.errors import ModelError, WaitmarkError
from waitmark.settings import Section

S = TypeVar("S", bound=Section)


def cause_of(error: Exception | str) -> str:
    """The first sentence of a fit's failure. Its advice is dropped, since it may be about a term that is a default."""
    return str(error).partition(". ")[0].rstrip(".") + "."


def left_out(error: WaitmarkError, what: str = "it") -> Notice:
    """The warning that `what` is left out, after this failure."""
    return Notice("model-left-out", f"{cause_of(error)} So {what} is left out.")


def failure_of(futures: object) -> ModelError | None:
    """Wait for some futures, and return the error if a model could not be fitted. Any other error is raised."""
    if (error := first_error(futures)) is None or isinstance(error, ModelError):
        return error
    raise error


def without_failed(settings: S, fits: Mapping[str, Any], *, main: str | None) -> tuple[S, tuple[Notice, ...]]:
    """Wait for each method's futures. Return the settings without the methods that failed, and a warning for each.

    The failure is raised if it is that of the `main` method, or if no method could be fitted.
    """
    if main and (error := first_error(fits[main])):
        raise error
    errors = {method: failure for method, futures in fits.items() if (failure := failure_of(futures))}
    if len(errors) == len(fits):
        raise next(iter(errors.values()))
    kept = settings.model_copy(update={"methods": tuple(x for x in fits if x not in errors)}) if errors else settings
    return kept, tuple(left_out(failure, f"the method {method}") for method, failure in errors.items())
