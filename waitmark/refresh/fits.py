"""Fits all the models of a study, and leaves out those that cannot be fitted."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from waitmark.analyses.findings import Notice
from waitmark.analyses.futures import Future, first_error
from waitmark.analyses.held import require_held_values
from waitmark.analyses.left_out import cause_of, left_out
from waitmark.analyses.missing.completion import CompletedTable
from waitmark.analyses.terms import Terms
from waitmark.analyses.urgency.chain import Urgency, fitted_methods
from waitmark.analyses.urgency.further import fit_further
from waitmark.analyses.waitlist import Waitlist
from waitmark.errors import ModelError
from waitmark.refresh.catalogue import MODELS
from waitmark.refresh.main_fits import of_urgency
from waitmark.settings import Study


@dataclass(frozen=True)
class Fits:
    """Each model's bundle of futures, by the name of its section, and a warning for each model that is left out.

    `terms` and `imputed` describe every fit that was tried. `scores` has the further scores, by their names.
    """

    waitlist: Waitlist
    models: dict[str, Any]
    left_out: dict[str, Notice]
    terms: list[Future[Terms]]
    imputed: dict[str, Future[CompletedTable]]
    scores: dict[str, Urgency]


def fit_models(waitlist: Waitlist) -> Fits:
    """Submit the steps of each of the study's models. Raises `InputError` if one could not score a held value."""
    study, models, notices = waitlist.study, dict[str, Any](), dict[str, Notice]()
    for name, settings in study.models.items():
        with _unless_needed(name, waitlist, notices):
            models[name] = MODELS[name].fit(waitlist, settings)
    terms, imputed = [own for each in waitlist.censoring[:1] for own in each.terms], waitlist.imputed
    for name, fits in models.items():
        model = MODELS[name]
        terms += model.terms(fits)
        imputed |= model.imputed(fits)
        main = model.main_fit(fits) if model.main_fit and study.scoring.hold else None
        if main and main.is_scored and not first_error((main.formula, main.rows)):
            require_held_values(study.scoring, name, main.formula.result(), main.rows.result())
    scores = {name: fit_further(waitlist, name) for name in study.scores}
    for name, own in scores.items():
        main, scoring = of_urgency(own), study.for_score(name).scoring
        if scoring.hold and not first_error((main.formula, main.rows)):
            require_held_values(scoring, f"scores.{name}", main.formula.result(), main.rows.result())
    return Fits(waitlist, models, notices, terms, imputed, scores)


def fitted(fits: Fits) -> Fits:
    """Wait for the fits. What failed leaves the models and the study, so that nothing later speaks of it."""
    waitlist, models, notices = fits.waitlist, dict[str, Any](), dict(fits.left_out)
    if error := first_error(waitlist):
        raise error
    for name, own in fits.models.items():
        with _unless_needed(name, waitlist, notices):
            models[name] = MODELS[name].fitted(own)
    kept = {name: models[name].settings if name in models else None for name in waitlist.study.models}
    notices, scores = {name: notices[name] for name in kept if name in notices}, {}
    for name, own in fits.scores.items():
        try:
            scores[name] = fitted_methods(own)
        except ModelError as failure:
            notices[f"scores.{name}"] = left_out_score(waitlist.study, name, failure)
    further = {name: waitlist.study.scores[name] for name in scores}
    waitlist = replace(waitlist, study=waitlist.study.model_copy(update=kept | {"scores": further}))
    imputed = {name: table for name, table in fits.imputed.items() if not table.error()}
    return Fits(waitlist, models, notices, [each for each in fits.terms if not each.error()], imputed, scores)


def left_out_score(study: Study, name: str, failure: ModelError) -> Notice:
    """The warning that a further score could not be fitted. If it is the one in force, the failure is raised."""
    cause = re.sub(r"^The urgency model \(.*?\) failed: ", "", str(failure))
    if name == study.score_in_force:
        raise ModelError(f"The score {name}, which is in force, failed: {cause}") from None
    return Notice("model-left-out", f"The score {name} failed: {cause_of(cause)} So it is left out.")


def is_needed(study: Study, section: str) -> bool:
    """Whether a run must stop without this section's model: it is the study's first, or gives the score in force."""
    return section in (next(iter(study.models)), study.score_in_force)


@contextmanager
def _unless_needed(name: str, waitlist: Waitlist, notices: dict[str, Notice]) -> Iterator[None]:
    """Turn a `ModelError` into a warning in `notices`, unless the study needs this model."""
    try:
        yield
    except ModelError as error:
        if is_needed(waitlist.study, name):
            raise
        notices[name] = left_out(error, f"all of [{name}]")
