"""The working Cox model for death, and the two methods that lean on it: `dr-windows` and `mi-chained`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from waitmark.analyses.predictors import cox_design, linear_predictor
from waitmark.analyses.urgency.completion import Matching, in_recipients, windowed
from waitmark.analyses.urgency.regression import require_deaths
from waitmark.errors import ModelError
from waitmark.formulas.design import Encoding, fit_design
from waitmark.stats.arrays import Floats, Ints
from waitmark.stats.chained import impute_chained
from waitmark.stats.cox import WEAK_PENALTY, PartialLikelihood, fit_cox
from waitmark.stats.cox_fit import CoxFit
from waitmark.stats.donors import Likeness, StepFunctions
from waitmark.stats.doubly_robust import (
    ExpectedOutcomes,
    FollowedWindows,
    doubly_robust_response,
    follow_windows,
    other_exits,
    tabulate,
)
from waitmark.stats.estimate import Scale
from waitmark.stats.imputation import Imputations
from waitmark.stats.risk_sets import EventGrid, FixedWeights, RiskSets, event_grid
from waitmark.stats.smoothing import Smooth
from waitmark.stats.ties import merge_near_ties
from waitmark.stats.weights import ChangingWeights, HazardPaths
from waitmark.warehouse.cohort import Cohort
from waitmark.warehouse.intervals import Intervals
from waitmark.warehouse.windows import Windows


@dataclass(frozen=True)
class WorkingModel:
    """The fitted Cox model for death that helps to fill in censored follow-up.

    It has one baseline hazard, on the time since a window's start. `predictor` is each candidate's log hazard ratio
    over their follow-up. `penalised` says why the fit needed a penalty, if it did.
    """

    fit: CoxFit
    encoding: Encoding
    predictor: StepFunctions
    penalised: str | None

    def centred(self, intervals: Intervals) -> Floats:
        """The design matrix of the intervals, less that of the baseline's candidate."""
        x = cox_design(self.encoding, intervals)
        x -= self.fit.baseline.center
        return x


def fit_working_model(
    cohort: Cohort,
    windows: Windows,
    intervals: Intervals,
    paths: HazardPaths | None,
    *,
    formula: str,
    like: CoxFit | None = None,
) -> WorkingModel:
    """Fit the working model to the stacked windows. Given `paths`, it is weighted, with weights that restart in each.

    Its coefficients are not published, so a level with no deaths is not an error: a light penalty keeps it finite.
    The iteration starts from `like`, the same model on another completed set, or else from the unweighted fit. That
    fit also chooses the penalties of any smooth terms, since each of its steps is far quicker.
    """
    require_deaths(cohort, windows)
    x, encoding = fit_design(formula, windows.covariates, intercept=False)
    start, grid = like.coef if like and like.terms == encoding.terms else None, _window_grid(cohort, windows)
    center = x[grid.events].mean(axis=0)
    x -= center  # so that the fits can take it without a copy
    smooths = encoding.smooths
    if paths is not None and (start is None or smooths):
        fit, cause = _fitted(x, _weighted(cohort, windows, grid, None), encoding.terms, start, smooths)
        start, smooths = None if cause else fit.coef, fit.smooths
    fit, cause = _fitted(x, _weighted(cohort, windows, grid, paths), encoding.terms, start, smooths)
    fit = replace(fit, baseline=replace(fit.baseline, center=center))
    del x
    predictor = linear_predictor(encoding, intervals, fit.coef) - center @ fit.coef
    return WorkingModel(fit, encoding, StepFunctions(intervals.offsets, intervals.stop, predictor), cause)


def window_sets(cohort: Cohort, windows: Windows, paths: HazardPaths | None) -> RiskSets:
    """The risk sets for death on the time since each window's start, weighted if `paths` is given."""
    return _weighted(cohort, windows, _window_grid(cohort, windows), paths)


def _window_grid(cohort: Cohort, windows: Windows) -> EventGrid:
    days = np.minimum(cohort.follow_up[windows.candidate], windows.end) - windows.start
    return event_grid(0 * days, merge_near_ties(days, cohort.clock.tolerance), windows.deaths(cohort))


def _weighted(cohort: Cohort, windows: Windows, grid: EventGrid, paths: HazardPaths | None) -> RiskSets:
    if paths is None:
        return FixedWeights(grid, np.ones(len(windows)))
    tolerance = cohort.clock.tolerance
    return ChangingWeights.restarting(grid, paths, windows.candidate, windows.start, shifted=True, tolerance=tolerance)


def _fitted(
    x: Floats, sets: RiskSets, terms: Sequence[str], start: Floats | None, smooths: Sequence[Smooth]
) -> tuple[CoxFit, str | None]:
    """The fit and, if it needed the penalty, the first sentence of the plain fit's failure."""
    try:
        return fit_cox(x, sets, terms, start=start, overwrite=True, needs_errors=False, smooths=smooths), None
    except ModelError as error:
        return fit_cox(x, sets, terms, penalty=WEAK_PENALTY, overwrite=True, smooths=smooths), str(error).partition(
            ". "
        )[0]


def followed(
    cohort: Cohort, windows: Windows, working: WorkingModel, paths: HazardPaths, events: Sequence[str], scale: Scale
) -> tuple[FollowedWindows, ExpectedOutcomes]:
    """Each window's follow-up and the working model's table of expected outcomes, from which a response is summed."""
    time, died, horizon = cohort.follow_up, cohort.died, windows.horizon
    other = other_exits(time, ~died & ~cohort.censored_by(events), cohort.entry)
    spans = (windows.candidate, windows.start, windows.end)
    return (
        follow_windows(time, died, spans, working.predictor, paths, other, horizon=horizon, scale=scale),
        tabulate(working.fit.baseline, working.predictor.value, horizon=horizon, scale=scale),
    )


def robust_response(
    cohort: Cohort, windows: Windows, working: WorkingModel, paths: HazardPaths, *, events: Sequence[str], scale: Scale
) -> Floats:
    """The doubly robust response for each row of the windows.

    It is the working model's prediction at the window's start, plus the weighted changes in that prediction over the
    candidate's follow-up. `events` are the exits that the weights in `paths` cover; any other censoring is taken as
    independent, and gets a weight of its own.
    """
    return doubly_robust_response(*followed(cohort, windows, working, paths, events, scale), paths)


def working_likelihood(
    cohort: Cohort, windows: Windows, working: WorkingModel, paths: HazardPaths
) -> PartialLikelihood:
    """The partial likelihood that the working model maximised, with any penalty."""
    sets, penalty = window_sets(cohort, windows, paths), WEAK_PENALTY if working.penalised else 0.0
    x = working.encoding.matrix(windows.covariates)
    return PartialLikelihood(x, sets, penalty=penalty, overwrite=True, smooths=working.fit.smooths)


def complete_by_chain(
    numbers: range,
    cohort: Cohort,
    windows: Windows,
    intervals: Intervals,
    working: WorkingModel,
    matching: Matching,
    *,
    seed: int,
    excess_risk: float = 1.0,
    apart: Ints | None = None,
) -> Imputations:
    """Draw the numbered data sets of `mi-chained`.

    From the latest censoring to the earliest, each censored candidate copies the completed time of one of the donors
    who are nearest on the working model's predictor.
    """
    likeness = Likeness([working.predictor], matching.limits(intervals, apart), matching.donors)
    incomplete = windowed(cohort, windows, intervals, working.predictor.value).incomplete
    excess = in_recipients(cohort, excess_risk)
    return impute_chained(numbers, cohort.follow_up, cohort.died, likeness, incomplete, seed=seed, excess_risk=excess)
