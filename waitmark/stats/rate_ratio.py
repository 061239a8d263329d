"""The hazard ratio of a group against all others in the same risk sets, by Mantel and Haenszel's method."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from waitmark.stats.arrays import Ints
from waitmark.stats.estimate import critical_value
from waitmark.stats.risk_sets import EventGrid


class RateRatio(NamedTuple):
    """A group's events, those expected if its hazard were the others', and its hazard ratio with 95% limits."""

    events: int
    expected: float
    ratio: float
    lower: float
    upper: float
    p: float


def rate_ratios(grid: EventGrid, group: Ints) -> dict[int, RateRatio]:
    """Compare each group with all the others, in one pass over the rows.

    At each event time, let the group have d1 events among n1 at risk and the others d0 among n0, with sums d and n.
    With R, S and V the sums of d1 n0 / n, d0 n1 / n and d n1 n0 / n^2, the ratio is R / S. Its limits are the ratios r
    at which (R - r S)^2 = 1.96^2 r V, so a group with no events has them too. At r = 1 that is the log-rank test.

    Parameters
    ----------
    grid : EventGrid
        The event times of each stratum, and the rows at risk.
    group : int array, shape (rows,)
        Each row's group, numbered from 0.

    Returns
    -------
    dict of RateRatio
        By group. One that was never at risk at another's event is left out.

    Examples
    --------
    Two of each group are at risk. The first group has both its events, and the second one, all on the same day.

    >>> from waitmark.stats.risk_sets import event_grid
    >>> grid = event_grid(np.zeros(4), np.ones(4), np.array([True, True, True, False]))
    >>> rate_ratios(grid, np.array([0, 0, 1, 1]))[0].ratio
    2.0
    """
    groups, slots = int(group.max(initial=0)) + 1, len(grid.times) + 1

    def counts(who: Ints, slot: Ints) -> Ints:
        return np.bincount(who * slots + slot, minlength=groups * slots).reshape(groups, slots)

    at_risk = (counts(group, grid.first) - counts(group, grid.last)).cumsum(axis=1)
    events = counts(group[grid.events], grid.event_slot)
    shares, every, found = at_risk / np.maximum(at_risk.sum(axis=0), 1), events.sum(axis=0), {}
    for number, (own, share) in enumerate(zip(events, shares, strict=True)):
        r, s, v = float(own @ (1 - share)), float((every - own) @ share), float(every @ (share * (1 - share)))
        if s > 0:
            spread = float(critical_value(np.inf)) ** 2 * v
            upper = (2 * r * s + spread + (spread * (4 * r * s + spread)) ** 0.5) / (2 * s**2)
            p = float(2 * ndtr(-abs(r - s) / v**0.5))
            found[number] = RateRatio(int(own.sum()), float(every @ share), r / s, (r / s) ** 2 / upper, upper, p)
    return found
