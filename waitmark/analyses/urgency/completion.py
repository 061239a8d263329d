"""Completes the censored windows with death times drawn from like candidates who were followed for longer."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from waitmark.analyses.censoring import CensoringModel
from waitmark.analyses.groups import group_codes
from waitmark.analyses.predictors import linear_predictor
from waitmark.analyses.urgency.models import MeanModel
from waitmark.errors import InputError
from waitmark.settings import UrgencySettings
from waitmark.stats.arrays import Floats, Ints, floats, offsets_of
from waitmark.stats.curves import Curve, kaplan_meier, pool_curves
from waitmark.stats.donors import Likeness, StepFunctions
from waitmark.stats.estimate import Scale
from waitmark.stats.imputation import Imputations, WindowedCohort, impute
from waitmark.stats.pseudo import on_scale
from waitmark.stats.weights import HazardPaths
from waitmark.warehouse.cohort import Cohort
from waitmark.warehouse.intervals import Intervals
from waitmark.warehouse.windows import Windows


@dataclass(frozen=True)
class Matching:
    """The settings that choose donors."""

    donors: int
    match: tuple[str, ...]
    within: dict[str, float]
    urgency_weight: float
    caliper: float | None

    @classmethod
    def of(cls, settings: UrgencySettings) -> "Matching":
        """Take from the urgency settings those that choose donors."""
        return cls(settings.donors, settings.match, settings.within, settings.urgency_weight, settings.caliper)

    def limits(self, intervals: Intervals, apart: Ints | None = None) -> list[tuple[StepFunctions, float]]:
        """Each quantity on which a donor must agree, with its tolerance. `apart` adds each one's part of the cohort."""
        same_part = [] if apart is None else [(StepFunctions.constant(floats(apart)), 0.0)]
        return match_limits(intervals, self.match, self.within) + same_part


def standardised(score: StepFunctions, start: Floats, weight: float) -> StepFunctions:
    """Centre and scale a score, so that its squared differences enter the distance to a donor with this weight.

    The mean and standard deviation are taken over person-time, so splitting an interval in two changes nothing.
    """
    days = score.stop - start
    centred = score.value - np.average(score.value, weights=days)
    spread = np.sqrt(np.average(centred**2, weights=days))
    return score.with_value(centred * np.sqrt(weight) / spread if spread > 1e-12 else 0 * centred)


def match_limits(
    intervals: Intervals, match: tuple[str, ...], within: dict[str, float]
) -> list[tuple[StepFunctions, float]]:
    """The quantities on which a donor must agree, each with its tolerance, which is 0 for the columns of `match`."""
    steps = StepFunctions(intervals.offsets, intervals.stop, intervals.stop)
    limits = [(steps.with_value(floats(group_codes(intervals.covariates, match))), 0.0)] if match else []
    for column, tolerance in within.items():
        if intervals.column(column).dtype.kind != "f":
            raise InputError(f"urgency.within names {column}, which holds text. List it in match.")
        limits.append((steps.with_value(intervals.column(column).to_numpy()), tolerance))
    return limits


def _likeness(
    intervals: Intervals, urgency: StepFunctions, censoring: CensoringModel, matching: Matching, apart: Ints | None
) -> Likeness:
    limits = matching.limits(intervals, apart)
    if matching.caliper:
        return Likeness([urgency], limits, matching.donors, matching.caliper)
    scores = [
        standardised(urgency, intervals.start, matching.urgency_weight),
        standardised(censoring.predictor, censoring.start, 1 - matching.urgency_weight),
    ]
    return Likeness(scores, limits, matching.donors)


def windowed(cohort: Cohort, windows: Windows, intervals: Intervals, predictor: Floats) -> WindowedCohort:
    """The cohort in the form that imputation takes: follow-up, `predictor` over time, and each one's last window."""
    last = offsets_of(windows.candidate, len(cohort))[1:] - 1
    rows, span = (intervals.offsets, intervals.start, predictor), (windows.start[last], windows.end[last])
    return WindowedCohort(cohort.follow_up, cohort.died, *rows, float(windows.horizon), span)


def in_recipients(cohort: Cohort, excess_risk: float) -> Floats:
    """Each candidate's excess risk: this one for those whose follow-up a transplant ended, and 1 for the rest."""
    return floats(np.where(cohort.censored_by(["transplant"]), excess_risk, 1.0))


def complete_windows(
    numbers: range,
    cohort: Cohort,
    windows: Windows,
    intervals: Intervals,
    guide: MeanModel,
    censoring: CensoringModel,
    paths: HazardPaths,
    matching: Matching,
    *,
    seed: int,
    excess_risk: float = 1.0,
    apart: Ints | None = None,
) -> Imputations:
    """Draw the numbered data sets, in which each censored candidate takes a death time from like donors.

    `guide` is the weighted pseudo-observation fit on the same windows, on the log scale or in days. Its predictions
    choose the donors and shift their times. A factor's level that is seen only between the starts of windows has no
    coefficient in that fit, and counts as the reference level.
    """
    predictor = linear_predictor(guide.encoding, intervals, guide.estimate.coef)
    urgency = StepFunctions(intervals.offsets, intervals.stop, floats(predictor))
    likeness = _likeness(intervals, urgency, censoring, matching, apart)
    rows = windowed(cohort, windows, intervals, urgency.value)
    excess = in_recipients(cohort, excess_risk)
    return impute(numbers, rows, likeness, paths, scale=guide.scale, seed=seed, excess_risk=excess)


@dataclass(frozen=True)
class CompletedResponses(Sequence[Floats]):
    """The days lived in each row's window, on a scale, for each completed data set.

    An imputed time completes the windows that a candidate had entered, and does not add later ones. A data set's values
    are computed when they are asked for, since those of all the sets together can fill the memory.
    """

    death: Floats
    candidate: Ints
    start: Floats
    horizon: float
    scale: Scale

    @classmethod
    def of(cls, windows: Windows, imputations: Imputations, scale: Scale) -> "CompletedResponses":
        """The responses of these windows."""
        return cls(imputations.death, windows.candidate, windows.start, windows.horizon, scale)

    def __len__(self) -> int:
        return len(self.death)

    def __getitem__(self, number: Any) -> Any:
        death = self.death[number].take(self.candidate, axis=-1)
        return on_scale(np.minimum(death - self.start, self.horizon), self.scale)


def imputed_survival(cohort: Cohort, imputations: Imputations, *, horizon: float) -> Curve:
    """The pooled share alive at each observed death time up to the horizon (Xiang 2012, section 3.2.6)."""
    curves = [kaplan_meier(np.minimum(death, horizon), death <= horizon) for death in imputations.death]
    times = np.unique(cohort.follow_up[cohort.died & (cohort.follow_up <= horizon)])
    return pool_curves(curves, times, complete_df=len(cohort) - 1)
