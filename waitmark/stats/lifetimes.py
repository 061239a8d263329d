"""The days that each candidate would have lived without a transplant, as a doubly robust distribution.

The doubly robust response stands in for the days lived. The same sum, taken over the chance of dying at each time,
stands in for their whole distribution. Any measure of accuracy can then be computed as if nobody were censored.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from waitmark.stats.arrays import Floats, floats
from waitmark.stats.compiled import kernel
from waitmark.stats.cox_fit import Baseline
from waitmark.stats.doubly_robust import FollowedWindows, Terms, terms_of
from waitmark.stats.measures import Response
from waitmark.stats.weight_blocks import exponential
from waitmark.stats.weights import HazardPaths, require_finite

Singles = NDArray[np.float32]

_BLOCK_ROWS = 2048
PERIODS = 16  # the equal parts of the horizon over which the working model's chances are spread
_MAX_PREDICTOR = 30.0


class Lifetimes(NamedTuple):
    """Each row's lifetime as weights, which sum to 1: on its own death, on each period, and on surviving the horizon.

    Some weights may be negative. A row that no weight corrects has all of it on its own lifetime.

    The working model is itself an estimate. `slopes` says how each weight in `spread` moves with its parameters: the
    log of its whole baseline, and then each coefficient. `model_influence` says how each row moves those. The slopes
    would be the largest array of a run, and enter only a part of a standard error, so they have single precision.
    """

    days: Floats  # to the row's own death, or infinity if none was seen within the horizon
    at_death: Floats
    middles: Floats  # of the periods
    spread: Floats  # shape (rows, periods + 1): the weights of the periods and of surviving
    slopes: Singles  # shape (rows, parameters, periods + 1)
    model_influence: Floats  # shape (rows, parameters)
    horizon: float

    def lived(self) -> Response:
        """Each row's stand-in for the days lived up to the horizon."""
        return self._expected(lambda days, _: days)

    def died(self) -> Response:
        """Each row's stand-in for dying within the horizon, which is 1 or 0 where no weight corrects it."""
        return Response(floats(1 - self.spread[:, -1]), floats(-self.slopes[:, :, -1].T), self.model_influence)

    def squared_error(self, predicted: Floats) -> Response:
        """Each row's stand-in for the square of the difference between its `predicted` days and the days lived."""
        return self._expected(lambda days, rows: (days - predicted[rows, None]) ** 2)

    def _expected(self, outcome: Callable[[Floats, slice], Floats]) -> Response:
        """Each row's weighted sum of an outcome, which is a function of the days lived by some rows."""
        values, slopes = np.empty(len(self.days)), np.empty(self.model_influence.shape[::-1])
        points = np.append(self.middles, self.horizon)[None]
        for rows in (slice(first, first + _BLOCK_ROWS) for first in range(0, len(values), _BLOCK_ROWS)):
            own, at_points = outcome(np.minimum(self.days[rows, None], self.horizon), rows), outcome(points, rows)
            values[rows] = self.at_death[rows] * own[:, 0] + np.einsum("ik,ik->i", self.spread[rows], at_points)
            slopes[:, rows] = np.einsum("ijk,ik->ji", floats(self.slopes[rows]), at_points)
        return Response(values, slopes, self.model_influence)


def known_lifetimes(days: Floats, horizon: float) -> Lifetimes:
    """The lifetimes of rows whose days to death are all known, at least up to the horizon."""
    size, days = len(days), np.where(days <= horizon, days, np.inf)
    nothing = (np.zeros((size, 1)), np.zeros((size, 1, 1), np.float32), np.zeros((size, 1)))
    return _with_known(floats(days), np.ones(size), *nothing, horizon)


def robust_lifetimes(
    rows: FollowedWindows,
    days: Floats,
    paths: HazardPaths,
    baseline: Baseline,
    x: Floats,
    model_influence: Floats,
    horizon: float,
) -> Lifetimes:
    """The doubly robust distribution of each row's lifetime.

    A row whose outcome is known has a point there, with its censoring weight. The working model's distribution is added
    where the row is censored, and subtracted wherever its weight rises. So the expected weight at each time is right if
    the censoring weights are, and nearly right if the working model is.

    Parameters
    ----------
    rows : FollowedWindows
        The rows' follow-up, from `follow_windows` on the scale of days.
    days : float array, shape (rows,)
        The days to each death within the horizon, and otherwise infinity.
    paths : HazardPaths
        The candidates' fitted censoring hazards, and the cap.
    baseline : Baseline
        The working model's baseline hazard, on the time since a row's start.
    x : float array, shape (steps, terms)
        The working model's centred design, with a row for each step of its predictor.
    model_influence : float array, shape (rows, 1 + terms)
        Each row's influence on the log of the working model's whole baseline, and on each of its coefficients.
    horizon : float
        The length of each row's window.

    Returns
    -------
    Lifetimes

    Examples
    --------
    The second candidate is censored on day 1, and the working model gives them an even chance of dying on day 5.

    >>> from waitmark.stats.arrays import ints
    >>> from waitmark.stats.donors import StepFunctions
    >>> from waitmark.stats.doubly_robust import follow_windows
    >>> from waitmark.stats.weights import unit_weights
    >>> time, died, paths, none = floats([4, 1]), np.array([True, False]), unit_weights(2), floats([])
    >>> spans, risk = (ints([0, 1]), np.zeros(2), floats([16, 16])), StepFunctions(ints([0, 1, 2]), time, np.zeros(2))
    >>> rows = follow_windows(time, died, spans, risk, paths, (none, none), horizon=16, scale="days")
    >>> baseline = Baseline(floats([4]), np.log([2]), ints([0, 1]), none)
    >>> x, influence = np.zeros((2, 1)), np.zeros((2, 2))
    >>> robust_lifetimes(rows, floats([4, np.inf]), paths, baseline, x, influence, 16).lived().values.tolist()
    [4.0, 10.75]
    """
    to_ends = baseline.cumulative((np.arange(PERIODS) + 0.5) * horizon / PERIODS, 0)
    counted = rows._replace(known=np.where(np.isnan(rows.known), np.nan, 1.0))
    known, spread = np.empty(len(days)), np.zeros((len(days), PERIODS + 1))
    slopes = np.zeros((len(days), 1 + x.shape[1], PERIODS + 1), np.float32)
    for terms in terms_of(counted, paths):
        known[terms.rows] = terms.outcome
        _spread(terms, rows.predictor, to_ends, floats(x), float(horizon), np.zeros((3, PERIODS + 1)), spread, slopes)
    require_finite(np.abs(known))
    return _with_known(days, known, spread, slopes, model_influence, horizon)


def _with_known(
    days: Floats, known: Floats, spread: Floats, slopes: Singles, model_influence: Floats, horizon: float
) -> Lifetimes:
    """Put the weight of each row's `known` outcome on its death, or else add it to that of surviving in `spread`."""
    died, periods = np.isfinite(days), spread.shape[1] - 1
    spread[:, -1] += np.where(died, 0, known)
    middles, at_death = (np.arange(periods) + 0.5) * horizon / PERIODS, floats(np.where(died, known, 0))
    return Lifetimes(days, at_death, floats(middles), spread, slopes, floats(model_influence), float(horizon))


@kernel
def _spread(
    terms: Terms,
    predictor: Floats,
    to_ends: Floats,
    x: Floats,
    horizon: float,
    room: Floats,
    spread: Floats,
    slopes: Singles,
) -> None:
    """Add these terms' part of the `spread` and `slopes` of `Lifetimes`.

    The working model takes anyone who is alive in a period to be at its middle. `to_ends` is its cumulative baseline
    from there to the end of that period, and of each later one. `room` is working space, which starts as zeros.
    """
    rows, offsets, factor, days, spell, _ = terms
    by_period, survival, falling = room[0], room[1], room[2]  # `falling` is the slope of survival in the log hazard
    survival[0] = 1.0
    for b in range(len(rows)):
        row, first = rows[b], PERIODS
        for k in range(offsets[b], offsets[b + 1]):
            period = min(int(days[k] * PERIODS / horizon), PERIODS - 1)
            by_period[period] += factor[k]
            first = min(first, period)
            if k + 1 < offsets[b + 1] and spell[k + 1] == spell[k]:
                continue  # terms that share a predictor are spread together
            ratio = np.exp(min(predictor[spell[k]], _MAX_PREDICTOR))
            for later in range(PERIODS - first):
                survival[later + 1] = exponential(-ratio * to_ends[later])
                falling[later + 1] = -ratio * to_ends[later] * survival[later + 1]
            for point in range(first, PERIODS + 1):
                weight = slope = 0.0
                for since in range(first, min(point, period) + 1):
                    later = point - since
                    weight += by_period[since] * (survival[later] - (survival[later + 1] if point < PERIODS else 0.0))
                    slope += by_period[since] * (falling[later] - (falling[later + 1] if point < PERIODS else 0.0))
                spread[row, point] += weight
                slopes[row, 0, point] += slope
                for term in range(x.shape[1]):
                    slopes[row, 1 + term, point] += slope * x[spell[k], term]
            for since in range(first, period + 1):
                by_period[since] = 0.0
            first = PERIODS
