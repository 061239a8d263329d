"""Refits the models without the candidates on whom they are to be judged."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from waitmark.analyses.findings import Notice
from waitmark.analyses.futures import Future, Known, first_error
from waitmark.analyses.landmark.chain import STABILISER, Landmark, LandmarkTables, fit_set, landmark_tables, score_model
from waitmark.analyses.left_out import cause_of
from waitmark.analyses.scores.fitted import model_score
from waitmark.analyses.scores.score import Held, Score
from waitmark.analyses.steps import batches, labelled, submit_parts
from waitmark.analyses.terms import Terms
from waitmark.analyses.urgency.chain import Urgency
from waitmark.analyses.urgency.further import list_for
from waitmark.analyses.urgency.methods import is_penalised
from waitmark.analyses.urgency.refits import Refittable
from waitmark.analyses.urgency.tables import urgency_tables
from waitmark.analyses.validation.splits import EARLIER, Split
from waitmark.analyses.weighting import CensoringTables, fit_weights
from waitmark.errors import WaitmarkError
from waitmark.settings.landmark import LANDMARK
from waitmark.stats.arrays import Ints, ints
from waitmark.stats.cox_fit import CoxFit
from waitmark.wording import listing


@dataclass(frozen=True)
class Refit:
    """Each score as it was fitted without one fold, and the failures, penalties and dropped terms on the way."""

    scores: dict[str, Score] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)
    penalised: list[str] = field(default_factory=list)
    left_out: list[Notice] = field(default_factory=list)


def urgency_refits(urgency: Urgency, split: Split, further: Sequence[Urgency] = ()) -> list[Future[Refit]]:
    """Submit a refit of every urgency method and further score for each fold, from the censoring model on."""
    inputs = _refittable(urgency, split)
    if split.training and (error := first_error(inputs)):
        names = [own.name_of(method) for own in (urgency, *further) for method in own.fits]
        return [Known(Refit(failures=dict.fromkeys(names, str(error))))]
    others = {own.further: _refittable(own, split) for own in further if own.further}
    failures = {name: str(error) for name, own in others.items() if split.training and (error := first_error(own))}
    given = (inputs, split.left_out, {name: own for name, own in others.items() if name not in failures}, failures)
    return submit_parts("validation:fits", refit_urgency, batches(split.count, 1), *given)


def _refittable(urgency: Urgency, split: Split) -> Refittable:
    inputs = Refittable.of({method: fits[0] for method, fits in urgency.fits.items()})
    if not split.training:
        return inputs
    with labelled(EARLIER), labelled(f"score {urgency.further}" if urgency.further else ""):
        tables = urgency_tables(list_for(split.training, urgency.further), inputs.tables.settings)[0]
    return Refittable(tables, inputs.censoring and split.censoring)


def refit_urgency(
    numbers: range, inputs: Refittable, folds: Ints, further: Mapping[str, Refittable], failures: Mapping[str, str]
) -> Refit:
    """Refit each urgency method and further score without the fold `numbers.start`, on one censoring model.

    `failures` has the further scores whose tables could not be built.
    """
    training = ints(np.flatnonzero(folds != numbers.start))
    person, seed = inputs.tables.cohort.result().person[training], inputs.tables.seed
    weights = inputs.weights(training, person)
    fits = inputs.fit_with(weights, training, person, seed)
    for name, own in further.items():
        (fits[name],) = own.fit_with(weights, training, person, seed).values()
    inputs_of = [fit.inputs for fit in fits.values()]
    terms = [x for own in inputs_of for x in (*(own.censoring.terms if own.censoring else ()), own.terms)]
    found = Refit(failures=dict(failures), left_out=_dropped(terms))
    for name, fit in fits.items():
        try:
            found.scores[name] = model_score(name, fit.model.result())
            found.penalised.extend([name] * is_penalised(fit))
        except WaitmarkError as error:
            found.failures[name] = str(error)
    return found


def landmark_refits(landmark: Landmark, split: Split) -> list[Future[Refit]]:
    """Submit a refit of the landmark score for each fold, the censoring model included.

    Folds by person reuse the cross-sections, and start from the published coefficients. An earlier period takes
    nothing from the published fit.
    """
    first, method = landmark.first, landmark.settings.main_method
    settings = landmark.settings.model_copy(update={"methods": (method,), "variance": "sandwich"})
    tables = replace(first.tables, settings=settings)
    censoring = first.censoring.tables if first.censoring and settings.weighted_methods else None
    starts = {name: fit for name, fit in first.fits.items() if name in (method, STABILISER)}
    if split.training:
        with labelled(EARLIER):
            tables, starts = landmark_tables(split.training, settings)[0], {}
        censoring = censoring and split.censoring
        if error := first_error((tables, censoring)):
            return [Known(Refit(failures={LANDMARK: str(error)}))]
    given = (tables, censoring, starts, split.left_out)
    return submit_parts("validation:landmark", refit_landmark, batches(split.count, 1), *given)


def refit_landmark(
    numbers: range, tables: LandmarkTables, censoring: CensoringTables | None, starts: dict[str, CoxFit], folds: Ints
) -> Refit:
    """Refit the landmark score without the fold `numbers.start`."""
    training = ints(np.flatnonzero(folds != numbers.start))
    person = tables.cohort.result().person[training]
    weights = fit_weights(censoring.take(training, person)) if censoring else None
    fitted = fit_set(tables.take(training, person), weights, {name: Known(fit) for name, fit in starts.items()})
    try:
        score = model_score(LANDMARK, score_model(fitted).result())
    except WaitmarkError as error:
        return Refit(failures={LANDMARK: str(error)})
    return Refit({LANDMARK: score}, left_out=_dropped([fitted.terms, *(weights.terms if weights else ())]))


def _dropped(terms: Sequence[Future[Terms]]) -> list[Notice]:
    return [notice for each in terms if not each.error() for notice in each.result().left_out]


def scores_by_fold(refits: Sequence[Refit], held: Mapping[str, Held]) -> dict[str, list[Score]]:
    """Each score's refit for each fold, with its values held. One that failed on any fold is left out."""
    whole = [name for name in refits[0].scores if all(name in refit.scores for refit in refits)]
    return {name: [refit.scores[name].holding(held[name]) for refit in refits] for name in whole}


def refit_warnings(refits: Sequence[Refit], penalised: Sequence[str], left_out: Sequence[Notice]) -> list[Notice]:
    """Warn of a failure, and of a penalty or a dropped term that a refit needed and the published fits did not.

    That can happen because a part of the cohort has fewer people in each rare group. `penalised` and `left_out` are
    those of the published fits.
    """
    failures = {method: cause_of(why) for refit in refits for method, why in refit.failures.items()}
    advice = "Each refit sees only part of the cohort, so simplify the formula, or hold fewer out (validation.folds)."
    notices: list[Notice] = [
        Notice("not-validated", f"{name} could not be refitted without a fold. {why} {advice}").about(name)
        for name, why in failures.items()
    ]
    if methods := list(dict.fromkeys(x for refit in refits for x in refit.penalised if x not in penalised)):
        message = (
            f"In validation, a refit of {listing(methods)} on part of the cohort needed a weak penalty, because a "
            "group had too few deaths. The published fit needed none."
        )
        notice = Notice("penalised-fit", message)
        notices.append(notice if methods[1:] else notice.about(methods[0]))
    dropped = dict.fromkeys(x.message for refit in refits for x in refit.left_out if x not in left_out)
    return notices + [Notice("terms-left-out", f"In a refit for validation only: {message}") for message in dropped]
