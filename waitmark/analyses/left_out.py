"""Leaves out a method or a model that cannot be fitted, and says why. Only the primary one's failure stops a run."""

from collections.abc import Callable
from typing import Any, TypeVar

from waitmark.analyses.findings import Notice
from waitmark.errors import ModelError

T = TypeVar("T")


def cause_of(error: Exception | str) -> str:
    """The first sentence of a fit's failure. Its advice is dropped, since it may be about a term that is a default."""
    return str(error).partition(". ")[0].rstrip(".") + "."


def left_out(error: ModelError, what: str = "it") -> Notice:
    """The warning that `what` is left out, after this failure."""
    return Notice("model-left-out", f"{cause_of(error)} So {what} is left out.")


def fit_each(chain: Any, fit: Callable[[str], T], *, main: str | None) -> tuple[dict[str, T], tuple[Notice, ...]]:
    """Fit each of a chain's methods, and take those that fail out of its settings, with a warning for each.

    The failure is raised if it is that of the `main` method, or if no method can be fitted.
    """
    fits, errors = {}, {}
    for method in chain.settings.methods:
        try:
            fits[method] = fit(method)
        except ModelError as error:
            if method == main:
                raise
            errors[method] = error
    if not fits:
        raise next(iter(errors.values()))
    if errors:
        chain.settings = chain.settings.model_copy(update={"methods": tuple(fits)})
    return fits, tuple(left_out(error, f"the method {method}") for method, error in errors.items())
