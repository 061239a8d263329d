"""Counts the fitting of the working model in the sandwich variance of a doubly robust fit on the logit scale.

Where the sickest are nearly all transplanted, their responses are mostly the working model's prediction, and share its
error. A sandwich that takes the responses as data misses that.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from waitmark.analyses.urgency.models import MeanModel
from waitmark.analyses.urgency.working import WorkingModel, followed, working_likelihood
from waitmark.stats.arrays import Floats, Ints
from waitmark.stats.cox import PartialLikelihood, State
from waitmark.stats.doubly_robust import working_model_slopes
from waitmark.stats.gee import Gee
from waitmark.stats.logit_mean import LogitMean
from waitmark.stats.weights import HazardPaths
from waitmark.warehouse.cohort import Cohort
from waitmark.warehouse.intervals import Intervals
from waitmark.warehouse.windows import Windows


@dataclass(frozen=True)
class Sandwich:
    """A model whose sandwich counts the working model, with the parts that a fit to a changed response can use again.

    `slopes` has a column for each of the sums that the fit depends on: the response times a column of `LogitMean.x`.
    Its rows are the derivatives in each jump of the working model's baseline, and then in each coefficient.
    """

    model: MeanModel
    slopes: Floats
    state: State  # of the working model's likelihood


def with_working_model_variance(
    model: MeanModel,
    cohort: Cohort,
    windows: Windows,
    intervals: Intervals,
    working: WorkingModel,
    paths: HazardPaths,
    response: Floats,
    *,
    events: Sequence[str],
) -> Sandwich:
    """Add the fitting of the working model to the sandwich of `model`, which is the logit fit of `response`."""
    x, person = model.encoding.matrix(windows.covariates), cohort.person[windows.candidate]
    terms, smooths = model.encoding.terms, model.estimate.smooths
    regression = LogitMean(x, terms, cluster=person, horizon=windows.horizon, overwrite=True, smooths=smooths)
    (own, bread), baseline = regression.influence_and_bread(response), working.fit.baseline
    summed, working_x = followed(cohort, windows, working, paths, events, "days"), working.centred(intervals)
    slopes = np.vstack(working_model_slopes(*summed, paths, baseline, working_x, regression.x, scale="days"))
    del x, regression, summed, working_x
    likelihood = working_likelihood(cohort, windows, working, paths)
    state = likelihood.at(working.fit.coef)
    return Sandwich(_widened(model, own, _through(likelihood, state, slopes @ bread, person)), slopes, state)


def with_changed_slopes(
    models: Sequence[MeanModel],
    regression: Gee | LogitMean,
    responses: Sequence[Floats],
    changes: Sequence[Floats],
    main: Sandwich,
    likelihood: PartialLikelihood,
) -> list[MeanModel]:
    """The same for the `models` of some changed responses, each with its change in the `main` fit's slopes."""
    assert isinstance(regression, LogitMean)
    influences, breads = zip(*map(regression.influence_and_bread, responses), strict=True)
    slopes = np.hstack([(main.slopes + change) @ bread for change, bread in zip(changes, breads, strict=True)])
    through = np.hsplit(_through(likelihood, main.state, slopes, regression.cluster), len(models))
    return list(map(_widened, models, influences, through))


def _through(likelihood: PartialLikelihood, state: State, slopes: Floats, person: Ints) -> Floats:
    """Each person's influence, by way of the working model, on the statistics that have these slopes."""
    return likelihood.influence_through(state, *np.split(slopes, [likelihood.slots]), cluster=person)


def _widened(model: MeanModel, own: Floats, further: Floats) -> MeanModel:
    """The model with a `further` influence of each person in its sandwich, beside their `own` on the regression."""
    both = own + further
    return replace(model, estimate=replace(model.estimate, cov=model.estimate.cov - own.T @ own + both.T @ both))
