"""The working Cox model for death, and the two methods that lean on it: `dr-windows` and `mi-chained`."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from waitmark.analyses.urgency.completion import Matching, match_limits, windowed
from waitmark.analyses.urgency.regression import deaths_in, require_deaths
from waitmark.errors import ModelError
from waitmark.formulas.design import fit_design
from waitmark.stats.arrays import Floats
from waitmark.stats.chained import impute_chained
from waitmark.stats.cox import Baseline, CoxFit, fit_cox
from waitmark.stats.donors import Likeness, Steps
from waitmark.stats.doubly_robust import doubly_robust_response, other_exits, tabulate
from waitmark.stats.imputation import Imputations
from waitmark.stats.pseudo import Scale
from waitmark.stats.risk_sets import FixedWeights, RiskSets, event_grid
from waitmark.stats.weights import ChangingWeights, HazardPaths
from waitmark.warehouse.cohort import Cohort
from waitmark.warehouse.intervals import Intervals
from waitmark.warehouse.windows import Windows


@dataclass(frozen=True)
class WorkingModel:
    """One baseline on the time since a window's start, and each candidate's predictor over their follow-up."""

    baseline: Baseline
    predictor: Steps


def fit_working_model(
    cohort: Cohort, windows: Windows, intervals: Intervals, paths: HazardPaths | None, *, formula: str
) -> WorkingModel:
    """On the stacked windows, with weights that restart in each.

    Its coefficients are not results, so a level with no deaths is not an error: a light penalty keeps it finite.
    """
    require_deaths(cohort, windows)
    x, encoding = fit_design(formula, windows.covariates, intercept=False)
    days = np.minimum(cohort.follow_up[windows.candidate] - windows.start, windows.horizon)
    grid = event_grid(0 * days, days, deaths_in(cohort, windows))
    fit = _fitted(x, FixedWeights(grid, np.ones(len(days))), encoding.terms, None)
    if paths is not None:
        sets = ChangingWeights.restarting(grid, paths, windows.candidate, windows.start, shifted=True)
        fit = _fitted(x, sets, encoding.terms, fit.coef)
    predictor = fit.predictor(encoding.matrix(intervals.covariates, allow_unseen=True))
    return WorkingModel(fit.baseline, Steps(intervals.offsets, intervals.stop, predictor))


def _fitted(x: Floats, sets: RiskSets, terms: Sequence[str], start: Floats | None) -> CoxFit:
    try:
        return fit_cox(x, sets, terms, start=start)
    except ModelError:
        return fit_cox(x, sets, terms, penalty=1.0)


def robust_response(
    cohort: Cohort, windows: Windows, working: WorkingModel, paths: HazardPaths, *, events: Sequence[str], scale: Scale
) -> Floats:
    """`events` are the exits that `paths` already covers."""
    time, died = cohort.follow_up, cohort.died
    expected = tabulate(working.baseline, working.predictor.value, horizon=windows.horizon, scale=scale)
    other = other_exits(time, ~died & ~cohort.ended_in(events))
    return doubly_robust_response(
        time, died, windows.candidate, windows.start, working.predictor, expected, paths, other, scale=scale
    )


def complete_by_chain(
    numbers: range,
    cohort: Cohort,
    windows: Windows,
    intervals: Intervals,
    working: WorkingModel,
    matching: Matching,
    *,
    seed: int,
) -> Imputations:
    likeness = Likeness([working.predictor], match_limits(intervals, matching.match, matching.within), matching.donors)
    incomplete = windowed(cohort, windows, 0 * windows.start).incomplete
    return impute_chained(numbers, cohort.follow_up, cohort.died, likeness, incomplete, seed=seed)
