"""Shifts the doubly robust response for an excess risk of death in recipients, which no record shows.

The weights assume that a recipient, had they stayed, would have fared like others with the same record. The excess risk
g is the ratio by which their hazard of death would really have been higher, from the day of transplant (Jackson et al.
2014). As in `doubly_robust.py`, m is the outcome that the working model expects.
"""

from dataclasses import replace

import numpy as np

from waitmark.stats.arrays import Bools, Floats, floats, ints
from waitmark.stats.cox_fit import Baseline
from waitmark.stats.doubly_robust import (
    ExpectedOutcomes,
    FollowedWindows,
    doubly_robust_response,
    last_weights,
    tabulate,
    working_model_slopes,
)
from waitmark.stats.estimate import Scale
from waitmark.stats.weights import HazardPaths, unit_weights


class Transplants:
    """The windows that ended in a transplant, and what an excess risk adds to their responses.

    A window that ends in a transplant after a days gets

        w [m(a, predictor + log g) - m(a, predictor)].

    The weight w covers the other exits alone, so that a recipient also stands for those who left in another way first.

    Parameters
    ----------
    rows : FollowedWindows
        All the windows, from `follow_windows`. Its weights must cover every exit but death and transplant.
    transplanted : bool array, shape (candidates,)
        Whether follow-up ended in a transplant.
    paths : HazardPaths
        The hazards that `rows` was made with, such as those of removal, and the cap.
    baseline : Baseline
        The working model's baseline hazard.
    horizon : float
        The length of a window.
    scale : {"log", "days", "logit"}
        The scale of the response.

    Examples
    --------
    A candidate is transplanted on day 2 of 10. The working model gives them an even chance of dying 4 days on, which
    twice the hazard makes 3 in 4. So they lose a further quarter of 4 days.

    >>> from waitmark.stats.donors import StepFunctions
    >>> from waitmark.stats.doubly_robust import follow_windows
    >>> time, none, paths, risk = floats([2]), floats([]), unit_weights(1), StepFunctions.constant(np.zeros(1))
    >>> spans = (ints([0]), np.zeros(1), floats([10]))
    >>> rows = follow_windows(time, np.array([False]), spans, risk, paths, (none, none), horizon=10.0, scale="days")
    >>> death = Baseline(floats([4]), np.log([2]), ints([0, 1]), none)
    >>> transplants = Transplants(rows, np.array([True]), paths, death, horizon=10.0, scale="days")
    >>> transplants.shift(2).round(2).tolist(), transplants.survival_shift(2).round(2).tolist()
    ([-1.0], [-0.25])
    """

    def __init__(
        self,
        rows: FollowedWindows,
        transplanted: Bools,
        paths: HazardPaths,
        baseline: Baseline,
        *,
        horizon: float,
        scale: Scale,
    ) -> None:
        self._baseline, self._predictor, self._horizon, self._scale = baseline, rows.predictor, horizon, scale
        self._chosen = transplanted[rows.candidate] & np.isnan(rows.known)
        own = rows.only(self._chosen)
        self._weight = last_weights(own, paths)
        # With no weights, the response is m at the exit.
        self._rows, self._unit = (
            own._replace(jumps=floats([]), other_before=np.zeros(1)),
            unit_weights(len(transplanted)),
        )
        self._main = doubly_robust_response(self._rows, self._expected(1), self._unit)

    def _raised(self, excess_risk: float) -> Baseline:
        return replace(self._baseline, hazard=self._baseline.hazard * excess_risk)

    def _expected(self, excess_risk: float) -> ExpectedOutcomes:
        return tabulate(self._raised(excess_risk), self._predictor, horizon=self._horizon, scale=self._scale)

    def _for_every_row(self, change: Floats) -> Floats:
        shift = np.zeros(len(self._chosen))
        shift[self._chosen] = self._weight * change
        return shift

    def shift(self, excess_risk: float) -> Floats:
        """What this excess risk adds to each window's response."""
        raised = doubly_robust_response(self._rows, self._expected(excess_risk), self._unit)
        return self._for_every_row(raised - self._main)

    def survival_shift(self, excess_risk: float) -> Floats:
        """What it adds to each window's chance of being alive at the horizon."""
        rows = self._rows
        ratio = np.exp(np.minimum(rows.predictor[ints(rows.offsets[rows.candidate + 1] - 1)], 600))
        hazard = ratio * self._baseline.cumulative(self._horizon - (rows.exit_time - rows.start))
        return self._for_every_row(np.exp(-excess_risk * hazard) - np.exp(-hazard))

    def slopes(self, excess_risk: float, x: Floats, directions: Floats) -> tuple[Floats, Floats]:
        """As `working_model_slopes`, for w m(a, predictor + log g). A shift's are these less those at g = 1."""
        own = floats(directions[self._chosen] * self._weight[:, None])
        model = (self._expected(excess_risk), self._unit, self._raised(excess_risk))
        by_jump, by_coefficient = working_model_slopes(self._rows, *model, x, own, scale=self._scale)
        return by_jump * excess_risk, by_coefficient
