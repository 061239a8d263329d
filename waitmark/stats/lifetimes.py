"""The days that each candidate would have lived without a transplant, as a doubly robust distribution.

The doubly robust response stands in for the days lived. The same sum, taken over the chance of dying at each time,
stands in for their whole distribution. Any measure of accuracy can then be computed as if nobody were censored.
"""

from typing import NamedTuple

import numpy as np

from waitmark.stats.arrays import Bools, Floats, Ints, bools, floats, ints
from waitmark.stats.compiled import kernel
from waitmark.stats.cox import Baseline
from waitmark.stats.doubly_robust import FollowedWindows, fill_terms, room_for_terms
from waitmark.stats.measures import Response
from waitmark.stats.weights import HazardPaths, require_finite

PERIODS = 16  # the equal parts of the horizon over which the working model's chances are spread
_MAX_PREDICTOR = 30.0


class Lifetimes(NamedTuple):
    """Each row's lifetime as a set of weighted points, listed in order of time.

    A row's weights sum to 1, and some may be negative. A row that no weight corrects has one point, its own lifetime.
    `days` is infinite for surviving the horizon. `is_spread` marks a point that stands for a whole period.

    The working model is itself an estimate. `slopes` says how each weight moves with its parameters: the log of its
    whole baseline, and then each coefficient. `model_influence` says how each row moves those.
    """

    row: Ints
    days: Floats
    weight: Floats
    is_spread: Bools
    slopes: Floats  # shape (parameters, points)
    model_influence: Floats  # shape (rows, parameters)
    horizon: float

    @property
    def rows(self) -> int:
        return len(self.model_influence)

    def lived(self) -> Response:
        """Each row's stand-in for the days lived up to the horizon."""
        return self._expected(np.minimum(self.days, self.horizon))

    def squared_error(self, predicted: Floats) -> Response:
        """Each row's stand-in for the square of the difference between its `predicted` days and the days lived."""
        return self._expected((np.minimum(self.days, self.horizon) - predicted[self.row]) ** 2)

    def _expected(self, values: Floats) -> Response:
        own, *slopes = (np.bincount(self.row, each * values, self.rows) for each in (self.weight, *self.slopes))
        return Response(floats(own), floats(slopes), self.model_influence)


def known_lifetimes(days: Floats, horizon: float) -> Lifetimes:
    """The lifetimes of rows whose days to death are all known, at least up to the horizon."""
    size, days = len(days), np.where(days <= horizon, days, np.inf)
    return _in_order(floats(days), np.ones(size), np.zeros((2, 1, size)), np.zeros((size, 1)), horizon)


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
    known, spread = _weights(counted, paths, floats(to_ends), floats(x), float(horizon))
    require_finite(np.abs(known))
    return _in_order(days, known, spread, model_influence, horizon)


@kernel
def _weights(
    rows: FollowedWindows, paths: HazardPaths, to_ends: Floats, x: Floats, horizon: float
) -> tuple[Floats, Floats]:
    """The weight of each row's known outcome; and the weights of the periods and of surviving, with their slopes.

    The working model takes anyone who is alive in a period to be at its middle. `to_ends` is its cumulative baseline
    from there to the end of that period, and of each later one.
    """
    periods, size, parts = len(to_ends), len(rows.candidate), 2 + x.shape[1]
    known, spread = np.empty(size), np.zeros((parts, periods + 1, size))
    terms, survival, own = room_for_terms(rows.jumps), np.zeros((2, periods + 1)), np.empty((parts, periods + 1))
    factor, days, spell, _, _ = terms
    survival[0, 0] = 1.0
    for row in range(size):
        count, known[row] = fill_terms(rows, paths, row, terms)
        total, tabulated, own[:] = 0.0, -1, 0.0
        for k in range(count):
            period = min(int(days[k] * periods / horizon), periods - 1)
            total += factor[k]
            if k + 1 < count and spell[k + 1] == spell[k] and days[k + 1] * periods < (period + 1) * horizon:
                continue  # terms that share a period and a predictor are added together
            if spell[k] != tabulated:
                tabulated, ratio = spell[k], np.exp(min(rows.predictor[spell[k]], _MAX_PREDICTOR))
                for later in range(periods - period):  # the chance of surviving, and its slope in the log hazard
                    survival[0, later + 1] = np.exp(-ratio * to_ends[later])
                    survival[1, later + 1] = -ratio * to_ends[later] * survival[0, later + 1]
            for part in range(parts):
                share, kind = total * (x[tabulated, part - 2] if part > 1 else 1.0), min(part, 1)
                for later in range(periods - period):
                    own[part, period + later] += share * (survival[kind, later] - survival[kind, later + 1])
                own[part, periods] += share * survival[kind, periods - period]
            total = 0.0
        for part in range(parts):
            for period in range(periods + 1):
                spread[part, period, row] = own[part, period]
    return known, spread


def _in_order(days: Floats, known: Floats, spread: Floats, model_influence: Floats, horizon: float) -> Lifetimes:
    """List the points that have any weight, in order of time. `spread` is as `_weights` gives it, and is altered."""
    dead = np.flatnonzero(np.isfinite(days))
    spread[0, -1] += np.where(np.isfinite(days), 0, known)
    period, spread_row = np.nonzero(spread[0])
    middles = np.append((np.arange(spread.shape[1] - 1) + 0.5) * horizon / PERIODS, np.inf)
    time = np.concatenate([days[dead], middles[period]])
    order = np.argsort(time, kind="stable")
    weight = np.concatenate([known[dead], spread[0, period, spread_row]])[order]
    slopes = np.pad(spread[1:, period, spread_row], ((0, 0), (len(dead), 0)))[:, order]
    row, is_spread = np.concatenate([dead, spread_row])[order], (order >= len(dead)) & np.isfinite(time[order])
    points = (ints(row), floats(time[order]), floats(weight), bools(is_spread), floats(slopes))
    return Lifetimes(*points, floats(model_influence), float(horizon))
