"""Harrell's concordance on weighted lifetimes, with each row's influence on it, in n log n steps."""

import numpy as np

from waitmark.stats.arrays import Floats, Ints, floats, ints, narrow
from waitmark.stats.compiled import kernel
from waitmark.stats.lifetimes import Lifetimes, Singles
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
    order, place, opens = places(urgency, stratum)
    days, at_death, middles, spread, slopes, model_influence, _ = lifetimes
    # The weight of each row's concordant pairs and of all its pairs; and half the slopes of their totals.
    sums, moved, is_death = np.zeros((len(order), 2)), np.zeros((slopes.shape[1], 2)), np.isfinite(days[order])
    dead, after, room = order[is_death], np.zeros(len(order), np.int64), np.zeros((5, 2 * spread.shape[1]))
    after[is_death] = np.searchsorted(middles, days[dead])
    _pair_with_spread(order, place, opens, after, at_death[order], spread, slopes, room, sums, moved)
    sums[is_death] += _pairs_of_deaths(days[dead], at_death[dead], place[is_death], stratum[dead])
    agreeing, total = sums[:, 0].sum(), sums[:, 1].sum()
    if not total > 1e-9:
        return Measure(np.nan, np.zeros(len(stratum)))
    contrast = np.array([1, -agreeing / total]) * 2 / total  # each pair was counted from both its rows
    influence = model_influence @ (moved @ contrast)
    influence[order] += sums @ contrast
    return Measure(float(agreeing / total), floats(influence))


def places(urgency: Floats, stratum: Ints) -> tuple[Ints, Ints, Ints]:
    """Put the rows that are used in order of stratum and score, and give each distinct score in a stratum a place.

    Returns the rows in that order, their places, and where each stratum begins among them, followed by their number.
    """
    order = np.flatnonzero(stratum >= 0)
    order = order[np.argsort(urgency[order])]
    order = order[np.argsort(narrow(stratum[order]), kind="stable")]
    opens, ordered = np.diff(stratum[order], prepend=-1) != 0, urgency[order]
    rises = np.diff(ordered, prepend=-np.inf) > _TIED * np.abs(ordered)
    return ints(order), ints(np.cumsum(opens | rises)), ints(np.append(np.flatnonzero(opens), len(order)))


@kernel
def _pair_with_spread(
    order: Ints,
    place: Ints,
    opens: Ints,
    after: Ints,
    at_death: Floats,
    spread: Floats,
    slopes: Singles,
    room: Floats,
    sums: Floats,
    moved: Floats,
) -> None:
    """Add to `sums` and `moved` every pair but those of two seen deaths. `sums` and the vectors follow `order`.

    A death comes `after` that many periods' middles. So all lifetimes fall in a few classes, in order of time: class 2p
    has the deaths before the middle of period p, and class 2p + 1 has that period, or surviving. `room` holds, for each
    class, the weight in the stratum, below the current score and at it, and then the row's own two kinds of others.
    """
    total, below, level, others, lower = room[0], room[1], room[2], room[3], room[4]
    points = spread.shape[1]
    for s in range(len(opens) - 1):
        for c in range(2 * points):
            total[c] = below[c] = level[c] = 0.0
        for r in range(opens[s], opens[s + 1]):
            total[2 * after[r]] += at_death[r]
            for p in range(points):
                total[2 * p + 1] += spread[order[r], p]
        for r in range(opens[s], opens[s + 1]):
            row = order[r]
            if r == opens[s] or place[r] != place[r - 1]:
                for c in range(2 * points):
                    below[c], level[c] = below[c] + level[c], 0.0
                tied = r
                while tied < opens[s + 1] and place[tied] == place[r]:
                    level[2 * after[tied]] += at_death[tied]
                    for p in range(points):
                        level[2 * p + 1] += spread[order[tied], p]
                    tied += 1
            everyone = later = 0.0
            for c in range(2 * points):
                own = spread[row, c >> 1] if c & 1 else at_death[r] if c == 2 * after[r] else 0.0
                others[c], lower[c] = total[c] - own, below[c] + (level[c] - own) / 2
                everyone, later = everyone + others[c], later + lower[c]
            # A pair agrees if the other is later with a lower score, or earlier with a higher one.
            earlier = own_agreeing = own_pairs = 0.0
            for p in range(points):
                c = 2 * p + 1
                earlier += others[c - 1] - lower[c - 1]
                later -= lower[c - 1] + lower[c]
                agreeing, pairs = earlier + later + others[c] / 2, everyone  # within a period, either may come first
                if p == points - 1:  # but two survivors make no pair
                    agreeing, pairs = earlier, everyone - others[c]
                earlier += others[c] - lower[c]
                own_agreeing += lower[c] if p >= after[r] else others[c] - lower[c]
                own_pairs += others[c]
                others[c], lower[c] = pairs, agreeing
            agreeing, pairs = at_death[r] * own_agreeing, at_death[r] * own_pairs
            for p in range(points):
                agreeing += spread[row, p] * lower[2 * p + 1]
                pairs += spread[row, p] * others[2 * p + 1]
            sums[r, 0], sums[r, 1] = agreeing, pairs
            for j in range(len(moved)):
                agreeing = pairs = 0.0
                for p in range(points):
                    agreeing += slopes[row, j, p] * lower[2 * p + 1]
                    pairs += slopes[row, j, p] * others[2 * p + 1]
                moved[j, 0] += agreeing
                moved[j, 1] += pairs


def _pairs_of_deaths(days: Floats, weight: Floats, place: Ints, stratum: Ints) -> Floats:
    """For each seen death, the weight of its concordant pairs with other such deaths, and of all those pairs."""
    order, rank = np.lexsort((days, stratum)), np.cumsum(np.diff(place, prepend=-1) != 0) - 1
    is_new = (np.diff(days[order], prepend=-np.inf) != 0) | (np.diff(stratum[order], prepend=-1) != 0)
    moment, own = ints(np.cumsum(is_new)), weight[order]
    # Places rise from one stratum to the next. So going forwards in time, those of other strata who are already counted
    # all have lower scores, and going backwards they all have higher ones. Neither adds to the concordant pairs.
    top = int(rank.max(initial=0))
    earlier = _weight_below(moment, ints(top - rank[order]), own, np.zeros((2, top + 1)))
    later = _weight_below(ints(moment[::-1]), ints(rank[order][::-1]), floats(own[::-1]), np.zeros((2, top + 1)))[::-1]
    pairs = np.bincount(stratum, weight)[stratum[order]] - np.bincount(moment, own)[moment]
    sums = np.empty((len(days), 2))
    sums[order] = own[:, None] * np.column_stack([earlier + later, pairs])
    return sums


@kernel
def _weight_below(moment: Ints, rank: Ints, weight: Floats, room: Floats) -> Floats:
    """For each entry, the weight of those listed at earlier moments that have a lower rank, and half of the equal.

    `room` starts as zeros. It holds a Fenwick tree of the weights by rank, and the weight at each rank.
    """
    tree, level, found, added = room[0], room[1], np.empty(len(rank)), 0
    for k in range(len(rank)):
        while moment[added] != moment[k]:
            level[rank[added]] += weight[added]
            node = rank[added] + 1
            while node <= len(tree):
                tree[node - 1] += weight[added]
                node += node & -node
            added += 1
        total, node = level[rank[k]] / 2, rank[k]
        while node > 0:
            total += tree[node - 1]
            node -= node & -node
        found[k] = total
    return found
