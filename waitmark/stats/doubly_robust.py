"""A doubly robust response for the restricted mean in each window.

Let m(a) be the outcome that a working model expects of a patient alive a days into a window, and the outcome itself
once that is known. The response is m(0) plus the sum, over steps up to the patient's exit, of weight x the change in m.
Its mean is right if the weights are right, whatever m is, and nearly right if m is.
"""

from typing import NamedTuple

import numpy as np

from waitmark.stats.arrays import Bools, Floats, Ints, floats
from waitmark.stats.compiled import kernel
from waitmark.stats.cox import Baseline
from waitmark.stats.donors import StepFunctions
from waitmark.stats.pseudo import Scale, on_scale
from waitmark.stats.risk_sets import count_up_to
from waitmark.stats.weights import HazardPaths, fill_weights, require_finite

_DAYS, _RISKS = 129, 161  # the table's size
_MAX_PREDICTOR = 12.0  # beyond this, either way, m no longer changes


class ExpectedOutcomes(NamedTuple):
    """m, tabulated. Rows are evenly spaced in the predictor, and columns in the square root of the days survived."""

    table: Floats
    lowest: float
    step: float
    horizon: float


class FollowedWindows(NamedTuple):
    """For each patient and window: where it was left, and all that its weights and its m need."""

    candidate: Ints
    start: Floats
    exit_time: Floats
    known: Floats  # the outcome, or NaN if the window was censored
    offsets: Ints  # this, `stop` and `predictor` are the working model's `Steps`
    stop: Floats
    predictor: Floats
    jumps: Floats  # every time at which a weight can rise
    other_before: Floats  # the hazard of the other exits before each of them, and after the last


def tabulate(baseline: Baseline, predictor: Floats, *, horizon: float, scale: Scale) -> ExpectedOutcomes:
    """What remains of life after any moment follows the baseline from its start, with the covariates of that moment."""
    lowest, highest = max(predictor.min(), -_MAX_PREDICTOR), np.clip(predictor.max(), -_MAX_PREDICTOR, _MAX_PREDICTOR)
    step = max(highest - lowest, 1e-6) / (_RISKS - 1)
    survival = np.exp(-np.outer(np.exp(lowest + step * np.arange(_RISKS)), np.cumsum(np.append(0, baseline.hazard))))
    chance = np.column_stack([-np.diff(survival, axis=1), survival[:, -1]])
    return ExpectedOutcomes(
        floats(chance @ _outcomes(baseline, horizon, scale)), float(lowest), float(step), float(horizon)
    )


def _outcomes(baseline: Baseline, horizon: float, scale: Scale) -> Floats:
    """The outcome of a death at each of the baseline's times, then of survival, from each of the table's columns."""
    days = horizon * np.linspace(0, 1, _DAYS) ** 2
    return on_scale(np.minimum(np.add.outer(np.append(baseline.times, np.inf), days), horizon), scale)


def other_exits(time: Floats, is_other: Bools) -> tuple[Floats, Floats]:
    """The times of the exits that the censoring model leaves out, and their Nelson-Aalen jumps."""
    times, exits = np.unique(time[is_other], return_counts=True)
    return times, floats(exits / (len(time) - np.searchsorted(np.sort(time), times)))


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
    """`windows` holds each row's patient, start and end. `predictor` is the working model's.

    The weights also cover the `other` exits, taken as independent. Without them, the working model alone would stand
    in for everyone whom the end of the study cuts off.
    """
    candidate, start, end = windows
    days = np.where(time[candidate] < end, np.minimum(time[candidate] - start, horizon), horizon)
    known = np.where(died[candidate] | (time[candidate] >= end), on_scale(days, scale), np.nan)
    jumps = np.union1d(paths.times, other[0])
    before = np.append(0, np.cumsum(other[1]))[np.searchsorted(other[0], np.append(jumps, np.inf))]
    steps = (predictor.offsets, predictor.stop, predictor.value)
    return FollowedWindows(candidate, start, np.minimum(time[candidate], end), known, *steps, jumps, before)


def doubly_robust_response(rows: FollowedWindows, expected: ExpectedOutcomes, paths: HazardPaths) -> Floats:
    """One for each row. With no censoring it is the outcome, exactly."""
    response = _respond(rows, expected, paths)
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
    """How `directions' response` moves with each jump of the working baseline, and with each working coefficient.

    `x` is the working model's centred design, with a row for each step of the predictor. Both results have a column for
    each of `directions`. They are near 0 where the weights are right and moderate. They are not where the sickest all
    leave, or their weights are capped, since there m stands in for the outcome.
    """
    by_cell, by_coefficient = _differentiate(rows, expected, paths, x, directions)
    gains, cumulative = np.diff(_outcomes(baseline, expected.horizon, scale), axis=0), np.cumsum(baseline.hazard)
    by_cumulative = np.zeros((len(cumulative), directions.shape[1]))
    for ratio, cells in zip(np.exp(expected.lowest + expected.step * np.arange(_RISKS)), by_cell, strict=True):
        by_cumulative -= (ratio * np.exp(-ratio * cumulative))[:, None] * (gains @ cells)
    return floats(np.cumsum(by_cumulative[::-1], axis=0)[::-1]), floats(by_coefficient.T @ directions)


class _Terms(NamedTuple):
    """Room for one row's response as a sum of `factor[k]` x m(`days[k]`), with the predictor of `spell[k]`."""

    factor: Floats
    days: Floats
    spell: Ints
    times: Floats
    weight: Floats


@kernel
def _room_for_terms(jumps: Floats) -> _Terms:
    size = len(jumps) + 1
    return _Terms(np.empty(size), np.empty(size), np.empty(size, np.int64), np.append(jumps, np.inf), np.empty(size))


@kernel
def _fill_terms(rows: FollowedWindows, paths: HazardPaths, row: int, terms: _Terms) -> tuple[int, float]:
    """Summed by parts: the last weight times the last m, less each rise in the weight times m at that moment.

    Returns the number of terms, and the last weight times the outcome if that is known.
    """
    factor, days, spells, times, weight = terms
    jumps, other_before, stop = rows.jumps, rows.other_before, rows.stop
    who, start, exit_time = rows.candidate[row], rows.start[row], rows.exit_time[row]
    low = count_up_to(jumps, 0, len(jumps), start, True)
    high = count_up_to(jumps, low, len(jumps), exit_time, False)
    kept, times[high] = times[high], exit_time
    fill_weights(paths, who, start, times, low, high + 1, weight)
    times[high] = kept
    for k in range(low, high + 1):
        weight[k] = min(weight[k] * np.exp(other_before[k] - other_before[low]), paths.cap)
    spell, count = rows.offsets[who], 0
    for k in range(low, high):
        while stop[spell] < jumps[k]:
            spell += 1
        if weight[k + 1] != weight[k]:
            factor[count], days[count], spells[count] = weight[k] - weight[k + 1], jumps[k] - start, spell
            count += 1
    if not np.isnan(rows.known[row]):
        return count, weight[high] * rows.known[row]
    factor[count], days[count], spells[count] = weight[high], exit_time - start, rows.offsets[who + 1] - 1
    return count + 1, 0.0


@kernel
def _cell(lowest: float, step: float, predictor: float, share_survived: float) -> tuple[int, int, float, float]:
    """The table's row and column at or before a point, and how far the point lies towards the next of each."""
    row = min(max((predictor - lowest) / step, 0.0), _RISKS - 1.0)
    column = np.sqrt(share_survived) * (_DAYS - 1)
    i, j = min(int(row), _RISKS - 2), min(int(column), _DAYS - 2)
    return i, j, row - i, column - j


@kernel
def _respond(rows: FollowedWindows, expected: ExpectedOutcomes, paths: HazardPaths) -> Floats:
    table, lowest, step, horizon = expected
    response, terms, predictor = np.empty(len(rows.candidate)), _room_for_terms(rows.jumps), rows.predictor
    factor, days, spell, _, _ = terms
    for row in range(len(response)):
        count, outcome = _fill_terms(rows, paths, row, terms)
        total = 0.0
        for k in range(count):
            i, j, up, along = _cell(lowest, step, predictor[spell[k]], days[k] / horizon)
            lower = table[i, j] + along * (table[i, j + 1] - table[i, j])
            upper = table[i + 1, j] + along * (table[i + 1, j + 1] - table[i + 1, j])
            total += factor[k] * (lower + up * (upper - lower))
        response[row] = total + outcome
    return response


@kernel
def _differentiate(
    rows: FollowedWindows, expected: ExpectedOutcomes, paths: HazardPaths, x: Floats, directions: Floats
) -> tuple[Floats, Floats]:
    """The slope of `directions' response` in each cell of the table, and of each response in each coefficient."""
    table, lowest, step, horizon = expected
    by_cell, by_coefficient = np.zeros((_RISKS, _DAYS, directions.shape[1])), np.zeros((len(directions), x.shape[1]))
    terms, predictor, by_column = _room_for_terms(rows.jumps), rows.predictor, np.zeros(_DAYS)
    factor, days, spell, _, _ = terms
    for row in range(len(directions)):
        count, first = _fill_terms(rows, paths, row, terms)[0], _DAYS
        for k in range(count):
            i, j, up, along = _cell(lowest, step, predictor[spell[k]], days[k] / horizon)
            by_column[j] += factor[k] * (1 - along)
            by_column[j + 1] += factor[k] * along
            first = min(first, j)
            if k + 1 < count and spell[k + 1] == spell[k]:
                continue
            slope = 0.0  # a spell's terms share their rows of the table, so they are carried over together
            for column in range(first, j + 2):
                share, by_column[column] = by_column[column], 0.0
                slope += share * (table[i + 1, column] - table[i, column]) / step
                for d in range(directions.shape[1]):
                    by_cell[i, column, d] += (1 - up) * share * directions[row, d]
                    by_cell[i + 1, column, d] += up * share * directions[row, d]
            for term in range(x.shape[1] if abs(predictor[spell[k]]) < _MAX_PREDICTOR else 0):
                by_coefficient[row, term] += slope * x[spell[k], term]
            first = _DAYS
    return by_cell, by_coefficient
