"""The matrix of weights, with a row for each row of a fit and a column for each event time, a block at a time.

A national list has a billion such weights, so they are not stored. A block is computed into one buffer that fits in
the processor's cache, and is used there by a matrix product or a short kernel. A small list's blocks are kept between
the products of one fit.
"""

from collections.abc import Iterable, Iterator
from copy import deepcopy
from functools import cached_property
from typing import NamedTuple

import numpy as np

from waitmark.stats.arrays import Floats, Ints, group_sums, ints, narrow
from waitmark.stats.compiled import kernel
from waitmark.stats.paths import HazardPaths
from waitmark.stats.risk_sets import count_up_to

_CELLS = 2**18  # the most weights in a block, unless one row alone has more
_KEPT_CELLS = 2**22  # the most weights that are kept, which take 32 MB


class WeightedRows(NamedTuple):
    """What is needed to compute the weight of each row of a Cox fit at each of its event times.

    Row i is at risk at `times[first[i]:last[i]]`. With H the cumulative hazard of `candidate[i]` strictly before
    `shift[i] + times[k]`, its weight at event time k is

        min(exp(H - spent[i] - ratio[i] * stabiliser[k]), cap).

    The last term is 0 unless the weights are stabilised. Then `ratio` is the row's hazard ratio in the stabilising
    model, and `stabiliser` is that model's cumulative baseline.
    """

    candidate: Ints
    shift: Floats  # added to a time on the row's clock to give the time since listing
    spent: Floats  # the candidate's cumulative hazard when the row's weight restarts
    ratio: Floats
    stabiliser: Floats
    times: Floats
    first: Ints
    last: Ints


class Block(NamedTuple):
    """The weights of some rows at a stretch of the event times. A row weighs 0 where it is not at risk."""

    rows: Ints
    times: slice
    weight: Floats  # the caller may alter it; the next block overwrites it


class WeightBlocks:
    """The weights of every row that is ever at risk. Each iteration computes them afresh, as one `Block` after another.

    The rows come in the given `order`. By default, those with the same clock and times come together, since they can
    share the search for the baseline hazard.
    """

    def __init__(self, paths: HazardPaths, rows: WeightedRows, order: Ints | None = None) -> None:
        if order is None:
            keys = (rows.last, np.searchsorted(np.unique(rows.shift), rows.shift), rows.first)
            order = np.lexsort([narrow(key) for key in keys])
        self._paths, self._rows, self._order = paths, rows, ints(order[(rows.first < rows.last)[order]])
        self._extents = _extents(rows.first[self._order], rows.last[self._order], _CELLS).tolist()

    def __iter__(self) -> Iterator[Block]:
        return (block for block, _, _ in self._blocks(merge=False))

    def by_time(self, risk: Floats, x: Floats) -> Floats:
        """W' [risk, risk * x], where W is the matrix of weights."""
        sums = np.zeros((len(self._rows.times), x.shape[1] + 1))
        for (chosen, times, weight), _, column in self._merged():
            own = np.empty((len(chosen), x.shape[1] + 1))
            own[:, 0] = risk[chosen]
            np.multiply(x.take(chosen, axis=0), own[:, :1], out=own[:, 1:])
            sums[times] += (weight.T @ own).take(column, axis=0)
        return sums

    def by_row(self, values: Floats) -> Floats:
        """W values."""
        sums = np.zeros((len(self._rows.first), values.shape[1]))
        for chosen, own in self._products(values):
            sums[chosen] = own
        return sums

    def by_cluster(self, values: Floats, cluster: Ints, risk: Floats) -> Floats:
        """The rows of W values, each times its `risk`, summed in each cluster. The rows are never all held."""
        sums = np.zeros((int(cluster.max()) + 1, values.shape[1]))
        for chosen, own in self._products(values):
            present, position = np.unique(cluster[chosen], return_inverse=True)
            sums[present] += group_sums(own, position, weight=risk[chosen])
        return sums

    def _products(self, values: Floats) -> Iterator[tuple[Ints, Floats]]:
        """Each block's rows, with their part of W values."""
        for (chosen, times, weight), opens, column in self._merged():
            yield (
                chosen,
                weight @ (values[times] if len(opens) == len(column) else np.add.reduceat(values[times], opens)),
            )

    def _merged(self) -> Iterable[tuple[Block, Ints, Ints]]:
        cells = sum((end - begin) * (high - low) for begin, end, low, high in self._extents)
        return self._kept if cells <= _KEPT_CELLS else self._blocks(merge=True)

    @cached_property
    def _kept(self) -> list[tuple[Block, Ints, Ints]]:
        return [deepcopy(each) for each in self._blocks(merge=True)]

    def _blocks(self, *, merge: bool) -> Iterator[tuple[Block, Ints, Ints]]:
        """Yield each block, with the first of its times that each column stands for, and the column of each time.

        With `merge`, one column stands for a run of times at which every row of the block keeps its weight. That halves
        the work for windows that open every 182.5 days, whose deaths fall on half days as well as whole ones.
        """
        paths, widest = self._paths, max((high - low for _, _, low, high in self._extents), default=0)
        buffer, jumps = np.empty(max(_CELLS, widest)), np.sort(paths.times)
        baseline = np.empty((len(paths.stratum_offsets) - 1, paths.rate.shape[1], widest))
        space = (np.empty(widest), np.empty(widest), baseline, np.empty(len(baseline), np.int64))
        opens, column = np.empty(widest, np.int64), np.empty(widest + 1, np.int64)
        for begin, end, low, high in self._extents:
            chosen = self._order[begin:end]
            width = _columns(self._rows, chosen, low, high, jumps, merge, opens, column)
            weight = buffer[: len(chosen) * width].reshape(-1, width)
            _fill(paths, self._rows, chosen, low, opens, column, space, weight)
            yield Block(chosen, slice(low, high), weight), opens[:width], column[: high - low]


@kernel
def _extents(first: Ints, last: Ints, cells: int) -> Ints:
    """Divide rows into blocks. Each line of the result has the limits of a block's rows, and then of its times.

    A row joins a block only if their times overlap, so a block never spans two strata.
    """
    extents, count, begin = np.empty((len(first), 4), np.int64), 0, 0
    while begin < len(first):
        end, low, high = begin + 1, first[begin], last[begin]
        while end < len(first) and first[end] < high and last[end] > low:
            if (end + 1 - begin) * (max(high, last[end]) - min(low, first[end])) > cells:
                break
            end, low, high = end + 1, min(low, first[end]), max(high, last[end])
        extents[count, 0], extents[count, 1], extents[count, 2], extents[count, 3] = begin, end, low, high
        count, begin = count + 1, end
    return extents[:count]


@kernel
def _columns(
    rows: WeightedRows, chosen: Ints, low: int, high: int, jumps: Floats, merge: bool, opens: Ints, column: Ints
) -> int:
    """Give each of a block's times a `column`, note the first time of each in `opens`, and return their number.

    With `merge`, a time shares the column before it unless a weight could change there: because the rows have different
    shifts, one of them enters or leaves, the stabiliser moves, or one of the sorted `jumps` has been passed.
    """
    _, shift, _, _, stabiliser, times, first, last = rows
    for k in range(high - low):
        column[k] = 0
    for i in chosen:
        merge &= shift[i] == shift[chosen[0]]
        column[first[i] - low] = column[last[i] - low] = 1
    width = passed = low - low  # for a literal 0, numba would compile the search a second time
    for k in range(high - low):
        earlier = passed
        if merge:
            passed = count_up_to(jumps, passed, len(jumps), shift[chosen[0]] + times[low + k], False)
        if not merge or column[k] or passed > earlier or stabiliser[low + k] != stabiliser[low + k - 1]:
            opens[width] = k
            width += 1
        column[k] = width - 1
    column[high - low] = width
    return width


@kernel
def _fill(
    paths: HazardPaths,
    rows: WeightedRows,
    chosen: Ints,
    low: int,
    opens: Ints,
    column: Ints,
    space: tuple[Floats, Floats, Floats, Ints],
    out: Floats,
) -> None:
    """Set `out[b, k]` to the weight of row `chosen[b]` at the event time `low + opens[k]`.

    `space` holds what rows with one shift share: the columns' `moments` since listing, their stabiliser, and in
    `baseline[s, cause, :found[s]]` stratum s's cumulative baseline just before each. The inner loops have unsigned
    indices, since numba's allowance for negative ones would keep them from being vectorised.
    """
    offsets, stop, rate, before, stratum, opening, jumps, edges, cumulative, cap = paths
    candidate, shift, spent, ratio, stabiliser, times, first, last = rows
    (moments, steady, baseline, found), width, causes = space, out.shape[1], rate.shape[1]
    for b in range(len(chosen)):
        i = chosen[b]
        if b == 0 or shift[i] != shift[chosen[b - 1]]:
            for k in range(width):
                moments[k], steady[k] = shift[i] + times[low + opens[k]], stabiliser[low + opens[k]]
            for s in range(len(found)):
                found[s] = 0
        v, final = offsets[candidate[i]], offsets[candidate[i] + 1] - 1
        begin, size, own_ratio = column[first[i] - low], column[last[i] - low], ratio[i]
        for k in range(begin):
            out[b, k] = 0.0
        for at in range(np.uint64(size), np.uint64(width)):
            out[b, at] = 0.0
        while begin < size:  # the times in `begin:end` fall in the candidate's interval v
            v = count_up_to(stop, v, final, moments[begin], False)
            end, s = size if v == final else count_up_to(moments, begin, size, stop[v], True), stratum[v]
            jump = edges[s]
            for k in range(found[s], size):
                jump = count_up_to(jumps, jump, edges[s + 1], moments[k], False)
                for cause in range(causes):
                    baseline[s, cause, k] = cumulative[jump + s, cause]
            found[s], earlier = max(found[s], size), before[v] - spent[i]
            for cause in range(1, causes):  # any further causes are summed in `out`
                own_rate, opened = rate[v, cause], cumulative[opening[v] + s, cause]
                for at in range(np.uint64(begin), np.uint64(end)):
                    out[b, at] = (out[b, at] if cause > 1 else 0.0) + own_rate * (baseline[s, cause, at] - opened)
            own_rate, opened = rate[v, 0], cumulative[opening[v] + s, 0]
            if causes == 1 and own_rate == 0 and own_ratio == 0:  # as while inactive, the weight stands still
                weight = exponential(earlier)
                for at in range(np.uint64(begin), np.uint64(end)):
                    out[b, at] = cap if weight > cap else weight
            else:
                for at in range(np.uint64(begin), np.uint64(end)):
                    hazard = earlier + own_rate * (baseline[s, 0, at] - opened) - own_ratio * steady[at]
                    weight = exponential(hazard + out[b, at] if causes > 1 else hazard)
                    out[b, at] = cap if weight > cap else weight
            begin = end


@kernel
def exponential(x: float) -> float:
    """exp(x) to within two units in the last place, with x held between -708 and 709.

    The C library's takes about eight times as long, since a loop that calls it cannot be vectorised. This writes
    x = n log(2) + r, and multiplies the Taylor series of exp(r) by a power of 2 that is made from the bits of n.
    """
    x = 709.0 if x > 709 else -708.0 if x < -708 else x
    rounded = x * 1.4426950408889634 + 1.5 * 2.0**52  # the sum has no bits for a fraction, and n in its last ones
    n = rounded - 1.5 * 2.0**52
    r = x - n * 0.6931471803691238 - n * 1.9082149292705877e-10  # log(2) in two parts
    r2 = r * r
    r4 = r2 * r2
    rest = (1 / 24 + r * (1 / 120)) + r2 * (1 / 720 + r * (1 / 5040))
    rest += r4 * ((1 / 40320 + r * (1 / 362880)) + r2 * (1 / 3628800 + r * (1 / 39916800)))
    rest += r4 * r4 * (1 / 479001600 + r * (1 / 6227020800))
    power = np.int64((np.float64(rounded).view(np.int64) + 1023) << 52).view(np.float64)
    return float((1 + (r + (r2 * (1 / 2 + r * (1 / 6)) + r4 * rest))) * power)
