"""A doubly robust response for the restricted mean in each window.

Throughout, m(a) is the outcome that a working Cox model for death expects of a candidate who is alive a days into a
window. Once the outcome is known, m is the outcome itself. `doubly_robust_response` gives the formula.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from waitmark.stats.arrays import Bools, Floats, Ints, floats, ints
from waitmark.stats.compiled import kernel
from waitmark.stats.cox_fit import Baseline
from waitmark.stats.donors import StepFunctions
from waitmark.stats.estimate import Scale
from waitmark.stats.paths import hazards_through
from waitmark.stats.pseudo import on_scale
from waitmark.stats.risk_sets import count_up_to, number_at_risk
from waitmark.stats.weight_blocks import WeightBlocks, WeightedRows
from waitmark.stats.weights import HazardPaths, require_finite, weights_after

_DAYS, _RISKS = 129, 161  # the numbers of columns and of rows in the table of m
_ONE = np.uint64(1)  # the kernels' indices are unsigned, since numba's allowance for negative ones doubles their time
_MAX_PREDICTOR = 12.0  # a linear predictor above this, or below its negative, is treated as equal to the bound


class ExpectedOutcomes(NamedTuple):
    """A table of m, the working model's expected outcome, which is read by linear interpolation.

    Row i is for the linear predictor `lowest + i * step`. The columns are evenly spaced in the square root of the days
    survived, from 0 to the horizon.
    """

    table: Floats
    lowest: float
    step: float
    horizon: float


class FollowedWindows(NamedTuple):
    """One row for each window that a candidate entered, with all that is needed to compute its weights and its m.

    `start` is when the window opened. `exit_time` is the end of the window or of follow-up, whichever came first.
    """

    candidate: Ints
    start: Floats
    exit_time: Floats
    known: Floats  # the outcome, or NaN if the window was censored
    offsets: Ints  # with `stop` and `predictor`, the working model's linear predictor as `StepFunctions`
    stop: Floats
    predictor: Floats
    jumps: Floats  # every time at which a weight can rise
    other_before: Floats  # the cumulative hazard of the other exits before each of `jumps`, and after the last

    def only(self, chosen: Bools) -> "FollowedWindows":
        """The chosen rows."""
        return self._replace(**{x: getattr(self, x)[chosen] for x in ("candidate", "start", "exit_time", "known")})


def tabulate(baseline: Baseline, predictor: Floats, *, horizon: float, scale: Scale) -> ExpectedOutcomes:
    """Tabulate m from the working model's baseline, over the range of the linear predictors in `predictor`.

    The life that remains after any moment is taken to follow the baseline from its start, with the covariates of that
    moment.
    """
    lowest, highest = max(predictor.min(), -_MAX_PREDICTOR), np.clip(predictor.max(), -_MAX_PREDICTOR, _MAX_PREDICTOR)
    step = max(highest - lowest, 1e-6) / (_RISKS - 1)
    survival = np.exp(-np.outer(np.exp(lowest + step * np.arange(_RISKS)), np.cumsum(np.append(0, baseline.hazard))))
    chance = np.column_stack([-np.diff(survival, axis=1), survival[:, -1]])
    return ExpectedOutcomes(
        floats(chance @ _outcomes(baseline, horizon, scale)), float(lowest), float(step), float(horizon)
    )


def _outcomes(baseline: Baseline, horizon: float, scale: Scale) -> Floats:
    """The outcome for each remaining lifetime (rows) and each number of days already survived (the table's columns).

    The remaining lifetimes are the baseline's jump times, and then survival to the horizon.
    """
    days = horizon * np.linspace(0, 1, _DAYS) ** 2
    return on_scale(np.minimum(np.add.outer(np.append(baseline.times, np.inf), days), horizon), scale)


def other_exits(time: Floats, is_other: Bools, start: Floats | None = None) -> tuple[Floats, Floats]:
    """The times of the exits that the censoring model leaves out, and their Nelson-Aalen jumps.

    With `start`, a row is at risk only after that time.
    """
    times, exits = np.unique(time[is_other], return_counts=True)
    return times, floats(exits / number_at_risk(times, time, start))


def follow_windows(
    time: Floats,
    died: Bools,
    windows: tuple[Ints, Floats, Floats],
    predictor: StepFunctions,
    paths: HazardPaths,
    other: tuple[Floats, Floats],
    *,
    horizon: float,
    scale: Scale,
) -> FollowedWindows:
    """Gather the follow-up of each window, for `doubly_robust_response`.

    `windows` holds each row's candidate, start and end. `predictor` is the working model's linear predictor, and
    `other` is the result of `other_exits`.

    The weights also cover those other exits, which are taken as independent of death. Without that, the working model
    alone would stand in for everyone whom the end of the study cuts off.
    """
    candidate, start, end = windows
    days = np.where(time[candidate] < end, np.minimum(time[candidate] - start, horizon), horizon)
    known = np.where(died[candidate] | (time[candidate] >= end), on_scale(days, scale), np.nan)
    jumps = np.union1d(paths.times, other[0])
    before = np.append(0, np.cumsum(other[1]))[np.searchsorted(other[0], np.append(jumps, np.inf))]
    steps = (predictor.offsets, predictor.stop, predictor.value)
    return FollowedWindows(candidate, start, np.minimum(time[candidate], end), known, *steps, jumps, before)


def doubly_robust_response(rows: FollowedWindows, expected: ExpectedOutcomes, paths: HazardPaths) -> Floats:
    """A response for each window, censored or not, whose regression estimates that of the uncensored outcome.

    The outcome is the days lived in the window, or their log. Let m(a) be the outcome that the working model expects of
    a candidate alive a days into the window, and the outcome itself once that is known. Then

        response = m(0) + sum, over steps up to the candidate's exit, of weight x the change in m,

    with censoring weights that restart when the window opens. With no censoring the response is the outcome, exactly.
    Otherwise it may lie outside the outcome's range, and must not be clipped.

    Its mean is right if the weights are right, whatever m is, and nearly right if m is. Either way, censoring must not
    depend on the risk of death beyond what the covariates record.

    Parameters
    ----------
    rows : FollowedWindows
        One row for each window that a candidate entered, from `follow_windows`.
    expected : ExpectedOutcomes
        The table of m, from `tabulate`, with the same horizon and scale as `rows`.
    paths : HazardPaths
        The candidates' fitted censoring hazards. The cap applies after the weight for the other exits is multiplied in.

    Returns
    -------
    float array, shape (rows,)
        The responses.

    References
    ----------
    The method is in none of the papers; see "Beyond the papers" in docs/methods.md. Tayob & Murray (2017), section 5,
    name doubly robust weighting as a possible improvement.

    Examples
    --------
    The horizon is 10. The working model gives an even chance of dying 4 days on, so m(2) = (6 + 10) / 2 = 8. Candidate
    0 is transplanted on day 2, and gets 8. The other two then weigh 2. One dies on day 5, and gets 8 + 2 (5 - 8). One
    survives, and gets 8 + 2 (10 - 8).

    >>> from waitmark.stats.weights import hazard_paths
    >>> time, died, zeros = floats([2, 5, 10]), np.array([False, True, False]), np.zeros(3)
    >>> transplant = Baseline(times=floats([2]), hazard=np.log([2]), offsets=ints([0, 1]), center=floats([]))
    >>> death = Baseline(times=floats([4]), hazard=np.log([2]), offsets=ints([0, 1]), center=floats([]))
    >>> paths = hazard_paths(ints([0, 1, 2, 3]), zeros, time, np.ones(3), ints(zeros), transplant, cap=np.inf)
    >>> windows, other = (ints([0, 1, 2]), zeros, zeros + 10), other_exits(time, np.zeros(3, bool))
    >>> predictor = StepFunctions.constant(zeros)
    >>> rows = follow_windows(time, died, windows, predictor, paths, other, horizon=10.0, scale="days")
    >>> expected = tabulate(death, predictor.value, horizon=10.0, scale="days")
    >>> doubly_robust_response(rows, expected, paths).round(2).tolist()
    [8.0, 2.0, 12.0]
    """
    response = np.empty(len(rows.candidate))
    for terms in terms_of(rows, paths):
        _respond(terms, rows.predictor, expected, response)
    return require_finite(np.abs(response)) * np.sign(response)


def working_model_slopes(
    rows: FollowedWindows,
    expected: ExpectedOutcomes,
    paths: HazardPaths,
    baseline: Baseline,
    x: Floats,
    directions: Floats,
    *,
    scale: Scale,
) -> tuple[Floats, Floats]:
    """The derivatives of weighted sums of the responses in the working model's baseline jumps and coefficients.

    `directions` has a row for each response, and each of its columns holds the weights of one sum. `x` is the working
    model's centred design, with a row for each step of the predictor. The first result has a row for each jump and the
    second a row for each coefficient; both have a column for each sum.

    The derivatives are near 0 where the censoring weights are right and moderate. They are not where the sickest all
    leave, or their weights are capped, since there m stands in for the outcome.
    """
    by_cell, by_coefficient = np.zeros((_RISKS, directions.shape[1], _DAYS)), np.zeros((len(directions), x.shape[1]))
    for terms in terms_of(rows, paths):
        _differentiate(terms, rows.predictor, expected, x, directions, by_cell, by_coefficient, np.zeros(_DAYS))
    gains, cumulative = np.diff(_outcomes(baseline, expected.horizon, scale), axis=0), np.cumsum(baseline.hazard)
    by_cumulative = np.zeros((len(cumulative), directions.shape[1]))
    for ratio, cells in zip(np.exp(expected.lowest + expected.step * np.arange(_RISKS)), by_cell, strict=True):
        by_cumulative -= (ratio * np.exp(-ratio * cumulative))[:, None] * (gains @ cells.T)
    return floats(np.cumsum(by_cumulative[::-1], axis=0)[::-1]), floats(by_coefficient.T @ directions)


def last_weights(rows: FollowedWindows, paths: HazardPaths) -> Floats:
    """Each row's weight at its exit, which is its largest."""
    first, last = _jumps_within(rows)
    spent = hazards_through(paths, rows.candidate, rows.start) - (rows.other_before[last] - rows.other_before[first])
    return weights_after(paths, rows.candidate, np.maximum(rows.exit_time, np.nextafter(rows.start, np.inf)), spent)


def _jumps_within(rows: FollowedWindows) -> tuple[Ints, Ints]:
    """The limits of the jumps that lie strictly between each row's start and its exit."""
    first = np.searchsorted(rows.jumps, rows.start, "right")
    return ints(first), ints(np.maximum(first, np.searchsorted(rows.jumps, rows.exit_time)))


class Terms(NamedTuple):
    """The responses of some rows, as sums of terms.

    Summed by parts, a response is the last weight times the last m, less each rise in the weight times m at that
    moment. Row `rows[b]` has the terms `offsets[b]:offsets[b + 1]`. Term k is `factor[k]` x m(`days[k]`), where m takes
    the predictor of step `spell[k]`. `outcome` is a row's last weight times its outcome if that is known, and else 0.
    """

    rows: Ints
    offsets: Ints
    factor: Floats
    days: Floats
    spell: Ints
    outcome: Floats


def terms_of(rows: FollowedWindows, paths: HazardPaths) -> Iterator[Terms]:
    """The terms of every row's response, a block of rows at a time."""
    (first, last), ones = _jumps_within(rows), np.ones(len(rows.start))
    # The other exits' hazard is the same for everyone, so it enters as a stabiliser does, with the opposite sign. No
    # weight rises between a row's exit and the next jump, so the last weight is taken there.
    spent = hazards_through(paths, rows.candidate, rows.start) + rows.other_before[first]
    times = np.append(rows.jumps, np.inf)
    weighted = WeightedRows(rows.candidate, 0 * ones, spent, -ones, rows.other_before, times, first, last + 1)
    for chosen, own, weight in WeightBlocks(paths, weighted):
        room = (np.empty(weight.size), np.empty(weight.size), np.empty(weight.size, np.int64))
        terms = Terms(chosen, np.zeros(len(chosen) + 1, np.int64), *room, np.zeros(len(chosen)))
        _fill_terms(rows, first, last, int(own.start), weight, terms)
        yield terms


@kernel
def _fill_terms(rows: FollowedWindows, first: Ints, last: Ints, low: int, weight: Floats, terms: Terms) -> None:
    """Write the terms of a block of weights, whose columns are the jumps from `low` on."""
    candidate, starts, exit_time, known, steps, stop, _, jumps, _ = rows
    chosen, offsets, factor, days, spells, outcome = terms
    count = 0
    for b in range(len(chosen)):
        row = chosen[b]
        start, spell = starts[row], steps[candidate[row]]
        begin = first[row]
        while begin < last[row]:  # the jumps in `begin:end` fall in one step of the predictor
            while stop[spell] < jumps[begin]:
                spell += 1
            end = count_up_to(jumps, begin, last[row], stop[spell], True)
            if weight[b, end - low] != weight[b, begin - low]:
                term, column, jump = np.uint64(count), np.uint64(begin - low), np.uint64(begin)
                for k in range(np.uint64(0), np.uint64(end - begin)):
                    factor[term + k] = weight[b, column + k] - weight[b, column + k + _ONE]
                    days[term + k], spells[term + k] = jumps[jump + k] - start, spell
                count += end - begin
            begin = end
        final = weight[b, last[row] - low]
        if known[row] == known[row]:  # it is not NaN
            outcome[b] = final * known[row]
        else:
            factor[count], days[count], spells[count] = final, exit_time[row] - start, steps[candidate[row] + 1] - 1
            count += 1
        offsets[b + 1] = count


@kernel
def _row(steps: float) -> tuple[np.uint64, float]:
    """The table's row at or before this many steps from its lowest, and how far that lies towards the next."""
    row = min(max(steps, 0.0), _RISKS - 1.0)
    i = min(int(row + 1e-9), _RISKS - 2)  # on a row, rounding must not choose between the slopes on its two sides
    return np.uint64(i), row - i


@kernel
def _column(share_survived: float) -> tuple[np.uint64, float]:
    """The same for the table's columns, from the share of the horizon that has been survived."""
    column = np.sqrt(share_survived) * (_DAYS - 1)
    j = min(int(column), _DAYS - 2)
    return np.uint64(j), column - j


@kernel
def _respond(terms: Terms, predictor: Floats, expected: ExpectedOutcomes, response: Floats) -> None:
    """Set the `response` of each row of these terms."""
    table, lowest, step, horizon = expected
    rows, offsets, factor, days, spell, outcome = terms
    for b in range(len(rows)):
        total, current, i, up = 0.0, -1, _ONE, 0.0
        for k in range(np.uint64(offsets[b]), np.uint64(offsets[b + 1])):
            if spell[k] != current:
                current = spell[k]
                i, up = _row((predictor[current] - lowest) / step)
            j, along = _column(days[k] * (1 / horizon))
            lower = table[i, j] + along * (table[i, j + _ONE] - table[i, j])
            upper = table[i + _ONE, j] + along * (table[i + _ONE, j + _ONE] - table[i + _ONE, j])
            total += factor[k] * (lower + up * (upper - lower))
        response[rows[b]] = total + outcome[b]


@kernel
def _differentiate(
    terms: Terms,
    predictor: Floats,
    expected: ExpectedOutcomes,
    x: Floats,
    directions: Floats,
    by_cell: Floats,
    by_coefficient: Floats,
    by_column: Floats,
) -> None:
    """Add these terms' part of the derivatives of each weighted sum of responses, which is a column of `directions`.

    `by_cell` has those in the table's cells. `by_coefficient` has each response's own derivatives in the coefficients.
    `by_column` is working space, which starts as zeros.
    """
    table, lowest, step, horizon = expected
    rows, offsets, factor, days, spell, _ = terms
    for b in range(len(rows)):
        row, begin = rows[b], offsets[b]
        while begin < offsets[b + 1]:  # terms on one step of the predictor use the same rows of the table
            own = spell[begin]
            begin, first, stop = _share_out(factor, days, spell, begin, offsets[b + 1], horizon, by_column)
            (i, up), slope = _row((predictor[own] - lowest) / step), 0.0
            for d in range(directions.shape[1]):
                lower, upper = (1 - up) * directions[row, d], up * directions[row, d]
                for j in range(first, stop):
                    by_cell[i, d, j] += lower * by_column[j]
                    by_cell[i + _ONE, d, j] += upper * by_column[j]
            for j in range(first, stop):
                slope += by_column[j] * (table[i + _ONE, j] - table[i, j])
                by_column[j] = 0.0
            for term in range(x.shape[1] if abs(predictor[own]) < _MAX_PREDICTOR else 0):
                by_coefficient[row, term] += slope / step * x[own, term]


@kernel
def _share_out(
    factor: Floats, days: Floats, spell: Ints, begin: int, end: int, horizon: float, by_column: Floats
) -> tuple[np.int64, np.uint64, np.uint64]:
    """Share the factors of the terms from `begin` that have one `spell` between the table's columns on their two sides.

    Returns the term that follows them, and the limits of the columns that got a share.
    """
    first = column = _column(days[begin] * (1 / horizon))[0]
    k, left, right = np.uint64(begin), 0.0, 0.0
    while k < np.uint64(end) and spell[k] == spell[begin]:
        j, along = _column(days[k] * (1 / horizon))
        if j != column:
            by_column[column] += left
            by_column[column + _ONE] += right
            column, left, right = j, 0.0, 0.0
        left, right, k = left + factor[k] * (1 - along), right + factor[k] * along, k + _ONE
    by_column[column] += left
    by_column[column + _ONE] += right
    return np.int64(k), first, column + _ONE + _ONE
