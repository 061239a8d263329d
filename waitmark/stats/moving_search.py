"""An exact search for nearest neighbours among points that move and leave as time passes.

The points are the members of a pool of donors. They sit in the leaves of a k-d tree (Bentley 1975), and a search visits
only the leaves that could hold a neighbour. A library's tree would have to be built again at every censoring time. Here
the splits stay, and a member whose values change just moves to another leaf. The splits affect speed, never the result.
"""

from typing import NamedTuple

import numpy as np

from waitmark.stats.arrays import Floats, Ints, floats, ints, narrow
from waitmark.stats.compiled import kernel
from waitmark.stats.risk_sets import count_up_to

_LEAF = 16  # about the most members in an average leaf
_DEPTH = 64  # more levels than any tree has
_SAMPLED = 4  # the splits are chosen from one in this many members


class Features(NamedTuple):
    """The candidates' scores, and then the quantities that have limits, as steps over time.

    Candidate i's feature f starts with step `first[i, f]`, and `value[k]` holds up to and including `stop[k]`.
    """

    first: Ints
    stop: Floats
    value: Floats


class Rule(NamedTuple):
    """The numbers of a `Likeness`. The first `scores` features make the distance. A `caliper` of 0 means none."""

    scores: int
    tolerance: Floats
    caliper: float
    may_relax: bool


class _Tree(NamedTuple):
    """Node k has the children 2k and 2k + 1, and the second takes those whose `feature[k]` is above `split[k]`.

    With L leaves, the root is node 1 and the leaves are nodes L to 2L - 1. Each leaf's members form a ring, in which
    `ahead` and `behind` give the next and the previous. The leaf's own place in its ring is the number of members plus
    its number from 0.
    """

    feature: Ints
    split: Floats
    ahead: Ints
    behind: Ints


class _Members(NamedTuple):
    """The state of each member of the pool, and when it next needs attention.

    `due[m]` is a member who changes or leaves before moment m, or -1, and `also_due[d]` is the next such member after
    d. `counts` holds the number of moments that have been dealt with, and of moves since the splits were chosen.
    """

    position: Ints  # in the pool
    leaves: Ints  # the moment by which the member has left
    step: Ints  # (members, features): the step in force
    point: Floats  # (members, features): its value
    due: Ints
    also_due: Ints
    counts: Ints


class MovingSearch:
    """Searches a pool at each of the ascending `times`, called moments, when only its first `followed[m]` are left."""

    def __init__(self, features: Features, pool: Ints, times: Floats, followed: Ints, rule: Rule) -> None:
        self._features, self._times, self._followed, self._rule = features, times, followed, rule
        position, step = ints(np.arange(len(pool))), ints(features.first[pool])
        self._plant(position, ints(np.searchsorted(-followed, -position)), step, 0)

    def nearest(self, candidates: Ints, moments: Ints, neighbours: int, room: int) -> tuple[Ints, Ints, Ints, Ints]:
        """Find the neighbours of each candidate at their moment, for as many candidates as `room` neighbours allow.

        Returns the fields `offsets`, `donors`, `certain` and `relaxed` of their `DonorSets`. A donor is given by their
        position in the pool.
        """
        position, leaves, step, *_, counts = self._members
        if not 2 * self._followed[moments[0]] > len(position) > counts[1]:  # half have left, or each has moved
            self._plant(position, leaves, step, int(moments[0]))
        members, size = self._members, len(self._members.position)
        keys = np.empty(min(room, len(candidates) * size) + size, np.int64)
        offsets, certain, relaxed = np.zeros((3, len(candidates) + 1), np.int64)
        queries = (candidates, moments, self._times, self._followed)
        own, best = np.empty(members.point.shape[1]), np.empty(neighbours)
        space = (own, best, np.empty(size), np.empty(_DEPTH), np.empty(_DEPTH, np.int64))
        found = (keys, offsets, certain, relaxed)
        count = _search(self._features, members, self._tree, self._rule, queries, space, room, found)
        return offsets[: count + 1], np.sort(keys[: offsets[count]]) & (2**32 - 1), certain[:count], relaxed[:count]

    def _plant(self, position: Ints, leaves: Ints, step: Ints, moment: int) -> None:
        """Choose new splits for those of these members who are left at a moment, and make them all due to enter then.

        They are numbered leaf by leaf, so that a search reads neighbours from the same part of memory.
        """
        left = np.flatnonzero(leaves > moment)
        point = self._features.value[step[left]]
        feature, split = _splits(point[::_SAMPLED], self._rule)
        node, first = np.ones(len(left), np.int64), np.arange(len(left)) * point.shape[1]
        for _ in range(len(split).bit_length() - 1):
            node = 2 * node + (point.take(first + feature[node]) > split[node])
        order = np.argsort(narrow(node), kind="stable")
        rings, due, chosen = len(left) + len(split), np.full(len(self._times) + 1, -1), left[order]
        due[moment] = len(left) - 1
        state = (ints(step[chosen]), floats(point[order]), due, np.arange(-1, len(left) - 1), ints([moment, 0]))
        self._members = _Members(position[chosen], leaves[chosen], *state)
        self._tree = _Tree(feature, split, np.arange(rings), np.arange(rings))


def _splits(points: Floats, rule: Rule) -> tuple[Ints, Floats]:
    """Choose each node's split, at the mean of its points' most varied score.

    A limit goes before any score for as long as its quantity varies by more than its tolerance.
    """
    levels = (len(points) * _SAMPLED // _LEAF).bit_length()
    feature, split, node = np.zeros(2**levels, np.int64), np.zeros(2**levels), np.zeros(len(points), np.int64)
    columns, limits = np.nan_to_num(floats(points.T)), slice(rule.scores, rule.scores + len(rule.tolerance))
    for nodes in 2 ** np.arange(levels):
        count = np.maximum(np.bincount(node, minlength=nodes), 1)
        mean = np.array([np.bincount(node, own, nodes) for own in columns]) / count
        spread = np.array([np.bincount(node, own**2, nodes) for own in columns - mean[:, node]]) / count
        spread[limits] = np.where(spread[limits] > rule.tolerance[:, None] ** 2 + 1e-18, np.inf, -1)
        chosen = feature[nodes : 2 * nodes] = spread.argmax(axis=0)
        at = split[nodes : 2 * nodes] = mean[chosen, np.arange(nodes)]
        node = 2 * node + (columns[chosen[node], np.arange(len(node))] > at[node])
    return feature, split


@kernel
def _advance(features: Features, members: _Members, tree: _Tree, times: Floats, moment: int) -> None:
    """Bring the tree to a moment: take out each member who is due, and put them back if they are still followed."""
    _, stop, value = features
    _, leaves, step, point, due, also_due, counts = members
    feature, split, ahead, behind = tree
    while counts[0] <= moment:
        d = due[counts[0]]
        if d < 0:
            counts[0] += 1
            continue
        due[counts[0]] = also_due[d]
        counts[1] += ahead[d] != d
        behind[ahead[d]], ahead[behind[d]] = behind[d], ahead[d]
        if leaves[d] <= moment:
            continue
        until = np.inf
        for f in range(step.shape[1]):
            while stop[step[d, f]] < times[moment]:
                step[d, f] += 1
            point[d, f], until = value[step[d, f]], min(until, stop[step[d, f]])
        node = 1
        while node < len(split):
            node = 2 * node + (point[d, feature[node]] > split[node])
        ring = len(leaves) + node - len(split)
        ahead[d], behind[d] = ahead[ring], ring
        behind[ahead[ring]] = d
        ahead[ring] = d
        when = count_up_to(times, moment + 1, leaves[d], until, True)
        also_due[d], due[when] = due[when], d


@kernel
def _reach(radius: float, caliper: float) -> tuple[float, float]:
    """The squared distances below which a donor is certain, and up to which they count, given the last neighbour's."""
    if caliper > 0:
        radius = (max(np.ceil(np.sqrt(radius) / caliper - 1e-9), 1.0) * caliper) ** 2
    slack = 1e-9 * radius + 1e-24  # distances that differ by rounding alone are ties
    return np.inf if caliper > 0 else radius - slack, radius + slack


@kernel
def _search(
    features: Features,
    members: _Members,
    tree: _Tree,
    rule: Rule,
    queries: tuple[Ints, Ints, Floats, Ints],
    space: tuple[Floats, Floats, Floats, Floats, Ints],
    room: int,
    out: tuple[Ints, Ints, Ints, Ints],
) -> int:
    """Search for one candidate after another until there are more than `room` donors, and return for how many.

    `out` takes a key for each donor, and `offsets`, `certain` and `relaxed`. The keys sort by candidate, then
    put the certain donors before the tied, and end in the donor's position in the pool.

    `space` is for the candidate's point, the least squared distances so far, the distances of those who were near
    enough when they were met, the least squared distance that each node still to visit could hold, and those nodes.
    """
    candidates, moments, times, followed = queries
    own, best, distances, bounds, nodes = space
    (first, stop, value), (feature, split, ahead, _), (scores, tolerance, caliper, may_relax) = features, tree, rule
    point, size, (keys, offsets, certain, relaxed) = members.point, len(members.position), out
    position = members.position
    r = 0
    while r < len(candidates) and offsets[r] <= room:
        if r == 0 or moments[r] != moments[r - 1]:
            _advance(features, members, tree, times, moments[r])
        for f in range(len(own)):
            k = first[candidates[r], f]
            while stop[k] < times[moments[r]]:
                k += 1
            own[f] = value[k]
        limits = 0 if relaxed[r] else len(tolerance)
        met, found, reach, waiting = 0, 0, np.inf, 1
        nodes[0], bounds[0] = 1, 0.0
        while waiting:
            waiting -= 1
            node, bound = nodes[waiting], bounds[waiting]
            if bound > reach:
                continue
            while node < len(split):  # go down on the candidate's own side, and note the other for later
                f = feature[node]
                gap = own[f] - split[node]
                node = 2 * node + (gap > 0)
                if not (scores <= f < scores + limits and abs(gap) > tolerance[f - scores]):
                    nodes[waiting], bounds[waiting] = node ^ 1, max(bound, gap * gap) if f < scores else bound
                    waiting += 1
            d = ahead[size + node - len(split)]
            while d < size:
                distance = 0.0
                for f in range(scores):
                    distance += (point[d, f] - own[f]) ** 2
                for f in range(scores, scores + limits):
                    distance += 0.0 if abs(point[d, f] - own[f]) <= tolerance[f - scores] else np.inf
                if distance <= reach and distance < np.inf:
                    keys[offsets[r] + met], distances[met] = d, distance
                    met += 1
                    if found < len(best) or distance < best[found - 1]:
                        found = min(found + 1, len(best))
                        k = found - 1
                        while k > 0 and best[k - 1] > distance:
                            best[k] = best[k - 1]
                            k -= 1
                        best[k] = distance
                        if found == len(best):
                            reach = _reach(best[found - 1], caliper)[1]
                d = ahead[d]
        if not found and not relaxed[r] and may_relax and followed[moments[r]] > 0:
            relaxed[r] = 1
            continue
        sure, reach = _reach(best[found - 1] if found else 0.0, caliper)
        used = offsets[r]
        for k in range(met):
            if distances[k] <= reach:
                keys[used] = ((2 * r + (distances[k] >= sure)) << 32) + position[keys[offsets[r] + k]]
                certain[r] += distances[k] < sure
                used += 1
        r += 1
        offsets[r] = used
    return r
