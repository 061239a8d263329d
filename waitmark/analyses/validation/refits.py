"""Refits the models without the candidates on whom they are to be judged."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from waitmark.analyses.findings import Notice
from waitmark.analyses.landmark.chain import Landmark
from waitmark.analyses.landmark.subsets import LandmarkInputs
from waitmark.analyses.left_out import cause_of
from waitmark.analyses.steps import batches
from waitmark.analyses.urgency.chain import Urgency
from waitmark.analyses.urgency.models import DaysModel
from waitmark.analyses.urgency.subsets import Inputs
from waitmark.analyses.validation.splits import Split
from waitmark.errors import WaitmarkError
from waitmark.settings.landmark import LANDMARK
from waitmark.stats.arrays import Ints, ints
from waitmark.wording import listing


@dataclass(frozen=True)
class Refit:
    """Each method's model without one fold, and the failures, penalties and dropped terms on the way."""

    models: dict[str, DaysModel] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)
    penalised: list[str] = field(default_factory=list)
    left_out: list[Notice] = field(default_factory=list)


def urgency_refits(urgency: Urgency, split: Split) -> list[Refit]:
    """Refit every urgency method for each fold. The whole chain is refitted, the censoring model included."""
    methods, run, seed = urgency.settings.methods, urgency.run, urgency.waitlist.study.seed
    if split.training is None:
        parts = batches(split.folds.max() + 1, 1)
        return run.map("validation:fits", refit_fold, parts, Inputs.of(urgency, methods), split.folds, seed)
    try:
        inputs = Inputs.of(Urgency(split.training, urgency.settings), methods, is_fitted=False)
    except WaitmarkError as error:
        return [Refit(failures=dict.fromkeys(methods, str(error)))]
    nobody = ints(np.full(len(inputs.cohort), -1))
    return run.map("validation:fits", refit_fold, batches(1, 1), inputs, nobody, seed)


def refit_fold(numbers: range, inputs: Inputs, folds: Ints, seed: int) -> Refit:
    """Refit each urgency method without the fold `numbers.start`."""
    training = ints(np.flatnonzero(folds != numbers.start))
    chain = inputs.chain(training, inputs.cohort.person[training], seed)
    found = Refit(left_out=chain.waitlist.left_out)
    for method in inputs.settings.methods:
        try:
            found.models[method] = chain.model(method)
            found.penalised.extend([method] * chain.is_penalised(method))
        except WaitmarkError as error:
            found.failures[method] = str(error)
    return found


def landmark_refits(landmark: Landmark, split: Split) -> list[Refit]:
    """Refit the landmark score for each fold, the censoring model included.

    Folds by person reuse the cross-sections, and start from the published coefficients. An earlier period takes
    nothing from the published fit.
    """
    if split.training is None:
        _ = landmark.score
        inputs, folds = LandmarkInputs.of(landmark), split.folds
    else:
        try:
            inputs = LandmarkInputs.of(Landmark(split.training, landmark.settings))
        except WaitmarkError as error:
            return [Refit(failures={LANDMARK: str(error)})]
        folds = ints(np.full(len(inputs.cohort), -1))
    return landmark.run.map("validation:landmark", refit_landmark, batches(split.folds.max() + 1, 1), inputs, folds)


def refit_landmark(numbers: range, inputs: LandmarkInputs, folds: Ints) -> Refit:
    """Refit the landmark score without the fold `numbers.start`."""
    chain = inputs.chain(folds != numbers.start)
    try:
        return Refit({LANDMARK: chain.score}, left_out=chain.waitlist.left_out)
    except WaitmarkError as error:
        return Refit(failures={LANDMARK: str(error)})


def models_by_method(refits: Sequence[Refit]) -> dict[str, list[DaysModel]]:
    """Each method's model for each fold. A method that failed on any fold is left out."""
    whole = [method for method in refits[0].models if all(method in refit.models for refit in refits)]
    return {method: [refit.models[method] for refit in refits] for method in whole}


def refit_warnings(refits: Sequence[Refit], penalised: Sequence[str], left_out: Sequence[Notice]) -> list[Notice]:
    """Warn of a failure, and of a penalty or a dropped term that a refit needed and the published fits did not.

    That can happen because a part of the cohort has fewer people in each rare group. `penalised` and `left_out` are
    those of the published fits.
    """
    failures = {method: cause_of(why) for refit in refits for method, why in refit.failures.items()}
    notices = [Notice("not-validated", f"{x} could not be refitted without a fold. {y}") for x, y in failures.items()]
    if methods := list(dict.fromkeys(x for refit in refits for x in refit.penalised if x not in penalised)):
        message = (
            f"In validation, a refit of {listing(methods)} on part of the cohort needed a weak penalty, because a "
            "group had too few deaths. The published fit needed none."
        )
        notices.append(Notice("penalised-fit", message))
    dropped = dict.fromkeys(x.message for refit in refits for x in refit.left_out if x not in left_out)
    return notices + [Notice("terms-left-out", f"In a refit for validation only: {message}") for message in dropped]
