"""Harrell's concordance on weighted lifetimes, with each row's influence on it, in n log n steps."""

import numpy as np

from waitmark.stats.arrays import Bools, Floats, Ints, floats, ints
from waitmark.stats.compiled import kernel
from waitmark.stats.lifetimes import Lifetimes
from waitmark.stats.measures import Measure

_TIED = 1e-12  # equal rows can differ in the last bits of a matrix product


def concordance(lifetimes: Lifetimes, urgency: Floats, stratum: Ints) -> Measure:
    """The share of pairs in which whoever dies first, within the horizon, has the higher `urgency`.

    Equal scores count half, and two deaths at the same time make no pair. The influences are those of the infinitesimal
    jackknife, as in the function `concordance` of R's survival package.

    Parameters
    ----------
    lifetimes : Lifetimes
        The rows' lifetimes.
    urgency : float array, shape (rows,)
        The score, on which higher is sicker.
    stratum : int array, shape (rows,)
        Pairs are formed within each stratum. A row whose stratum is negative is left out.

    Returns
    -------
    Measure
        Its estimate is NaN if there is no pair.

    Examples
    --------
    >>> from waitmark.stats.lifetimes import known_lifetimes
    >>> lifetimes = known_lifetimes(floats([10, 20, 30, 400]), 365)
    >>> round(concordance(lifetimes, floats([4, 2, 3, 1]), ints([0, 0, 0, 0])).estimate, 3)  # 5 of 6 pairs
    0.833
    """
    row, weight = lifetimes.row, lifetimes.weight
    agreeing, pairs = _pairs_by_point(row, lifetimes.days, weight, lifetimes.is_spread, *_places(urgency, stratum))
    total = weight @ pairs
    if not total > 1e-9:
        return Measure(np.nan, np.zeros(len(stratum)))
    estimate = weight @ agreeing / total
    by_point = 2 * (agreeing - estimate * pairs) / total  # each pair was counted from both its points
    through_model = lifetimes.model_influence @ (lifetimes.slopes @ by_point)
    return Measure(float(estimate), floats(np.bincount(row, weight * by_point, len(stratum)) + through_model))


def _places(urgency: Floats, stratum: Ints) -> tuple[Ints, Ints, Ints]:
    """Give each distinct score in each stratum a place, in rising order.

    Returns each row's place, which is -1 if it is left out, and the first place of its stratum and of the next.
    """
    used = np.flatnonzero(stratum >= 0)
    order = used[np.lexsort((urgency[used], stratum[used]))]
    opens = np.diff(stratum[order], prepend=-1) != 0
    rises = np.diff(urgency[order], prepend=-np.inf) > _TIED * np.abs(urgency[order])
    ordered = np.cumsum(opens | rises) - 1
    edges, number = np.append(ordered[opens], ordered.max(initial=-1) + 1), np.cumsum(opens) - 1
    place, low, high = np.full((3, len(stratum)), -1)
    place[order], low[order], high[order] = ordered, edges[number], edges[number + 1]
    return ints(place), ints(low), ints(high)


@kernel
def _pairs_by_point(
    row: Ints, days: Floats, weight: Floats, is_spread: Bools, place: Ints, low: Ints, high: Ints
) -> tuple[Floats, Floats]:
    """For each point, the weight of the other rows' points with which it makes a concordant pair, and any pair.

    The points are swept twice: backwards, to pair each with those that come later, and forwards for those earlier.
    """
    size, rows = len(row), len(place)
    agreeing, pairs = np.zeros(size), np.zeros(size)
    for is_forward in (False, True):
        tree, level, total, own = np.zeros(rows), np.zeros(rows), np.zeros(rows), np.zeros(rows)  # of the points swept
        first = 0
        while first < size:
            lead, last = first if is_forward else size - 1 - first, first
            while last < size:
                k = last if is_forward else size - 1 - last
                if days[k] != days[lead] or is_spread[k] != is_spread[lead]:
                    break
                last += 1
            start, stop = (first, last) if is_forward else (size - last, size - first)
            for k in range(start, stop):
                i = row[k]
                if place[i] >= 0:
                    lower = _sum_below(tree, low[i], place[i]) + (level[place[i]] - own[i]) / 2
                    others = total[low[i]] - own[i]
                    agreeing[k] += others - lower if is_forward else lower
                    pairs[k] += others
                    if is_spread[k] and is_forward:  # with the addition below, this leaves the others in its period
                        agreeing[k] -= others / 2
                        pairs[k] -= others
            for k in range(start, stop):
                i = row[k]
                if place[i] >= 0:
                    _add(tree, low[i], high[i], place[i], weight[k])
                    level[place[i]] += weight[k]
                    total[low[i]] += weight[k]
                    own[i] += weight[k]
            for k in range(start, stop if is_spread[lead] and is_forward else start):
                i = row[k]
                if place[i] >= 0:  # within a period, either may come first
                    agreeing[k] += (total[low[i]] - own[i]) / 2
                    pairs[k] += total[low[i]] - own[i]
            first = last
    return agreeing, pairs


@kernel
def _sum_below(tree: Floats, low: int, place: int) -> float:
    """The weight at the places from `low` up to `place`, in the Fenwick tree that starts at `low`."""
    total, node = 0.0, place - low
    while node > 0:
        total += tree[low + node - 1]
        node -= node & -node
    return total


@kernel
def _add(tree: Floats, low: int, high: int, place: int, weight: float) -> None:
    node = place - low + 1
    while node <= high - low:
        tree[low + node - 1] += weight
        node += node & -node
