"""Who is at risk at each event time, and sums over them.

The risk sets form a matrix W, with a row for each (start, stop] row and a column for each event time, that holds the
row's weight while it is at risk. It is never stored: a Cox fit needs only its products with other matrices.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from waitmark.stats.arrays import Bools, Floats, Ints, group_sums, ints
from waitmark.stats.compiled import kernel


@dataclass(frozen=True)
class EventGrid:
    """The event times, and the stretch of them at which each row is at risk.

    `times` holds the distinct event times of each stratum, one stratum after another. Row i is at risk at
    `times[first[i]:last[i]]`.
    """

    times: Floats
    offsets: Ints  # stratum s owns times[offsets[s]:offsets[s + 1]]
    first: Ints
    last: Ints
    events: Ints  # the rows that end in an event

    @property
    def event_slot(self) -> Ints:
        """Where in `times` each of `events` falls."""
        return self.last[self.events] - 1


def event_grid(start: Floats, stop: Floats, event: Bools, stratum: Ints | None = None) -> EventGrid:
    """Find the distinct event times of each stratum, and those at which each row is at risk.

    Intervals are (start, stop], so a row is not at risk at its own start. `event` marks the rows that end in an event.
    Strata are numbered from 0.
    """
    if stratum is None:
        stratum = np.zeros(len(stop), np.int64)
    events = ints(np.flatnonzero(event))
    order = events[np.lexsort((stop[events], stratum[events]))]
    times, owner = stop[order], stratum[order]
    is_new = np.ones(len(order), bool)
    is_new[1:] = (times[1:] != times[:-1]) | (owner[1:] != owner[:-1])
    times = times[is_new]
    offsets = ints(np.searchsorted(owner[is_new], np.arange(stratum.max(initial=0) + 2)))
    first, last = _locate(start, stop, stratum, times, offsets)
    return EventGrid(times, offsets, first, last, events)


def number_at_risk(times: Floats, stop: Floats, entry: Floats | None = None) -> Ints:
    """How many rows are at risk at each of `times`: from just after their `entry`, if any is given, to their `stop`.

    >>> number_at_risk(np.array([1.0, 2, 3]), stop=np.array([2.0, 5]), entry=np.array([0.0, 1])).tolist()
    [1, 2, 1]
    """
    entered = len(stop) if entry is None else np.searchsorted(np.sort(entry), times)
    return ints(entered - np.searchsorted(np.sort(stop), times))


class RiskSets(Protocol):
    """What a Cox fit needs of the weighted risk sets: the event times, and products with the matrix W of weights."""

    @property
    def grid(self) -> EventGrid: ...

    @property
    def event_weight(self) -> Floats:
        """The weight of each of `grid.events` at its own event time."""

    def by_time(self, risk: Floats, x: Floats) -> Floats:
        """For each event time, the weighted sums of `risk` and `risk * x` over those at risk: W' [risk, risk * x]."""

    def by_row(self, values: Floats) -> Floats:
        """For each row, the weighted sum of `values` over the event times at which it is at risk: W values.

        `values` has one row for each event time.
        """

    def by_cluster(self, values: Floats, cluster: Ints, risk: Floats) -> Floats:
        """For each cluster, the sum over its rows of their `risk` times their result in `by_row`."""


@dataclass(frozen=True)
class FixedWeights:
    """Risk sets in which each row keeps one weight throughout.

    Sums go through a segment tree, which only ever adds. The usual running total, which adds a row on entry and
    subtracts it on exit, loses the small risks that remain after a very large one has left.
    """

    grid: EventGrid
    weight: Floats

    @property
    def event_weight(self) -> Floats:
        return self.weight[self.grid.events]

    def by_time(self, risk: Floats, x: Floats, source: Ints | None = None) -> Floats:
        """As in `RiskSets`. With `source`, row i has the covariates `x[source[i]]`."""
        source = np.arange(len(x)) if source is None else source
        return _spread(self.grid.first, self.grid.last, self.weight * risk, x, source, len(self.grid.times))

    def by_row(self, values: Floats) -> Floats:
        return _collect(self.grid.first, self.grid.last, self.weight, values)

    def by_cluster(self, values: Floats, cluster: Ints, risk: Floats) -> Floats:
        return group_sums(self.by_row(values), cluster, weight=risk)


@kernel
def count_up_to(values: Floats, low: int, high: int, bound: float, inclusive: bool) -> int:
    """Find the first index in `low:high` at which the sorted `values` exceed `bound`, or `high` if they never do.

    Unless `inclusive`, a value equal to `bound` stops the search too. The search doubles its stride from `low`, so it
    is quick when the answer is near there.
    """
    step = 1
    while low + step <= high:
        value = values[low + step - 1]
        if value > bound or (value == bound and not inclusive):
            high = low + step - 1
            break
        low += step
        step *= 2
    while low < high:
        middle = (low + high) >> 1
        if values[middle] < bound or (inclusive and values[middle] == bound):
            low = middle + 1
        else:
            high = middle
    return low


@kernel
def _locate(start: Floats, stop: Floats, stratum: Ints, times: Floats, offsets: Ints) -> tuple[Ints, Ints]:
    first = np.empty(len(stop), np.int64)
    last = np.empty(len(stop), np.int64)
    for i in range(len(stop)):
        end = offsets[stratum[i] + 1]
        if i > 0 and start[i] == stop[i - 1] and stratum[i] == stratum[i - 1]:
            first[i] = last[i - 1]
        else:
            first[i] = count_up_to(times, offsets[stratum[i]], end, start[i], True)
        last[i] = count_up_to(times, first[i], end, stop[i], True)
    return first, last


@kernel
def _spread(first: Ints, last: Ints, risk: Floats, x: Floats, source: Ints, size: int) -> Floats:
    """Compute `FixedWeights.by_time`. Each row is added to the tree's nodes that cover its times, then passed down."""
    width = x.shape[1]
    tree = np.zeros((2 * size, width + 1))
    for i in range(len(risk)):
        left, right, r, row = first[i] + size, last[i] + size, risk[i], source[i]
        while left < right:
            if left & 1:
                node = left
                left += 1
            elif right & 1:
                right -= 1
                node = right
            else:
                left >>= 1
                right >>= 1
                continue
            tree[node, 0] += r
            for j in range(width):
                tree[node, j + 1] += r * x[row, j]
    for node in range(2, 2 * size):
        for j in range(width + 1):
            tree[node, j] += tree[node >> 1, j]
    return tree[size:]


@kernel
def _collect(first: Ints, last: Ints, weight: Floats, values: Floats) -> Floats:
    """Compute `FixedWeights.by_row`. `values` is summed up the tree, and each row takes the nodes over its times."""
    size, width = values.shape
    tree = np.zeros((2 * size, width))
    for node in range(2 * size - 1, 0, -1):
        for j in range(width):
            tree[node, j] = values[node - size, j] if node >= size else tree[2 * node, j] + tree[2 * node + 1, j]
    sums = np.zeros((len(weight), width))
    for i in range(len(weight)):
        left, right = first[i] + size, last[i] + size
        while left < right:
            if left & 1:
                node = left
                left += 1
            elif right & 1:
                right -= 1
                node = right
            else:
                left >>= 1
                right >>= 1
                continue
            for j in range(width):
                sums[i, j] += weight[i] * tree[node, j]
    return sums
