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
from waitmark.stats.weights import HazardPaths, require_finite

PERIODS = 16  # the equal parts of the horizon over which the working model's chances are spread
_MAX_PREDICTOR = 30.0


class Lifetimes(NamedTuple):
    """Each row's lifetime as a set of weighted points, listed in order of time.

    A row's weights sum to 1, and some may be negative. A row that no weight corrects has one point, its own lifetime.
    `days` is infinite for surviving the horizon. `is_spread` marks a point that stands for a whole period.
    """

    row: Ints
    days: Floats
    weight: Floats
    is_spread: Bools
    rows: int
    horizon: float

    def moment(self, power: int) -> Floats:
        """Each row's stand-in for this power of the days lived up to the horizon."""
        return floats(np.bincount(self.row, self.weight * np.minimum(self.days, self.horizon) ** power, self.rows))


def known_lifetimes(days: Floats, horizon: float) -> Lifetimes:
    """The lifetimes of rows whose days to death are all known, at least up to the horizon."""
    return _in_order(floats(np.where(days <= horizon, days, np.inf)), np.ones(len(days)), np.zeros((0, 0)), horizon)


def robust_lifetimes(
    rows: FollowedWindows, days: Floats, paths: HazardPaths, baseline: Baseline, horizon: float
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
    >>> robust_lifetimes(rows, floats([4, np.inf]), paths, baseline, 16).moment(1).tolist()
    [4.0, 10.75]
    """
    to_ends = baseline.cumulative((np.arange(PERIODS) + 0.5) * horizon / PERIODS, 0)
    counted = rows._replace(known=np.where(np.isnan(rows.known), np.nan, 1.0))
    known, spread = _weights(counted, paths, floats(to_ends), float(horizon))
    require_finite(np.abs(known))
    return _in_order(days, known, spread, horizon)


@kernel
def _weights(rows: FollowedWindows, paths: HazardPaths, to_ends: Floats, horizon: float) -> tuple[Floats, Floats]:
    """The weight of each row's known outcome, and of each period and of surviving them all (a row for each of those).

    The working model takes anyone who is alive in a period to be at its middle. `to_ends` is its cumulative baseline
    from there to the end of that period, and of each later one.
    """
    periods, size = len(to_ends), len(rows.candidate)
    known, spread = np.empty(size), np.zeros((periods + 1, size))
    terms, survival = room_for_terms(rows.jumps), np.empty(periods)
    factor, days, spell, _, _ = terms
    for row in range(size):
        count, known[row] = fill_terms(rows, paths, row, terms)
        total, tabulated = 0.0, -1
        for k in range(count):
            period = min(int(days[k] * periods / horizon), periods - 1)
            total += factor[k]
            if k + 1 < count and spell[k + 1] == spell[k] and days[k + 1] * periods < (period + 1) * horizon:
                continue  # terms that share a period and a predictor are added together
            if spell[k] != tabulated:
                tabulated, ratio = spell[k], np.exp(min(rows.predictor[spell[k]], _MAX_PREDICTOR))
                for later in range(periods - period):
                    survival[later] = np.exp(-ratio * to_ends[later])
            alive = 1.0
            for later in range(periods - period):
                spread[period + later, row] += total * (alive - survival[later])
                alive = survival[later]
            spread[periods, row] += total * alive
            total = 0.0
    return known, spread


def _in_order(days: Floats, known: Floats, spread: Floats, horizon: float) -> Lifetimes:
    """List the points that have any weight. The last row of `spread`, if it has rows, is for surviving."""
    dead = np.flatnonzero(np.isfinite(days))
    surviving = np.where(np.isfinite(days), 0, known) + (spread[-1] if len(spread) else 0)
    alive, (period, spread_row) = np.flatnonzero(surviving), np.nonzero(spread[:-1])
    row = np.concatenate([dead, spread_row, alive])
    time = np.concatenate([days[dead], (period + 0.5) * horizon / PERIODS, np.full(len(alive), np.inf)])
    weight = np.concatenate([known[dead], spread[period, spread_row], surviving[alive]])
    is_spread = np.repeat([False, True, False], [len(dead), len(period), len(alive)])
    order = np.argsort(time, kind="stable")
    return Lifetimes(
        ints(row[order]), floats(time[order]), floats(weight[order]), bools(is_spread[order]), len(days), float(horizon)
    )
