"""Fits all the models of a study, and leaves out those that cannot be fitted."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from waitmark.analyses.findings import Notice
from waitmark.analyses.futures import Future, first_error
from waitmark.analyses.held import require_held_values
from waitmark.analyses.left_out import left_out
from waitmark.analyses.missing.completion import CompletedTable
from waitmark.analyses.terms import Terms
from waitmark.analyses.waitlist import Waitlist
from waitmark.errors import ModelError
from waitmark.refresh.catalogue import MODELS


@dataclass(frozen=True)
class Fits:
    """Each model's bundle of futures, by the name of its section, and a warning for each model that is left out.

    `terms` and `imputed` describe every fit that was tried.
    """

    waitlist: Waitlist
    models: dict[str, Any]
    left_out: dict[str, Notice]
    terms: list[Future[Terms]]
    imputed: dict[str, Future[CompletedTable]]


def fit_models(waitlist: Waitlist) -> Fits:
    """Submit the steps of each of the study's models. Raises `InputError` if one could not score a held value."""
    study, models, notices = waitlist.study, dict[str, Any](), dict[str, Notice]()
    for name, settings in study.models.items():
        with _unless_first(name, waitlist, notices):
            models[name] = MODELS[name].fit(waitlist, settings)
    terms, imputed = [each.terms for each in waitlist.censoring[:1]], waitlist.imputed
    for name, fits in models.items():
        model = MODELS[name]
        terms += model.terms(fits)
        imputed |= model.imputed(fits)
        main = model.main_fit(fits) if model.main_fit and study.scoring.hold else None
        if main and main.is_scored and not first_error((main.formula, main.rows)):
            require_held_values(study.scoring, name, main.formula.result(), main.rows.result())
    return Fits(waitlist, models, notices, terms, imputed)


def fitted(fits: Fits) -> Fits:
    """Wait for the fits. What failed leaves the models and the study, so that nothing later speaks of it."""
    waitlist, models, notices = fits.waitlist, dict[str, Any](), dict(fits.left_out)
    if error := first_error(waitlist):
        raise error
    for name, own in fits.models.items():
        with _unless_first(name, waitlist, notices):
            models[name] = MODELS[name].fitted(own)
    kept = {name: models[name].settings if name in models else None for name in waitlist.study.models}
    waitlist = replace(waitlist, study=waitlist.study.model_copy(update=kept))
    notices = {name: notices[name] for name in kept if name in notices}
    imputed = {name: table for name, table in fits.imputed.items() if not table.error()}
    return Fits(waitlist, models, notices, [each for each in fits.terms if not each.error()], imputed)


@contextmanager
def _unless_first(name: str, waitlist: Waitlist, notices: dict[str, Notice]) -> Iterator[None]:
    """Turn a `ModelError` into a warning in `notices`, unless this is the study's first model."""
    try:
        yield
    except ModelError as error:
        if name == next(iter(waitlist.study.models)):
            raise
        notices[name] = left_out(error, f"all of [{name}]")
