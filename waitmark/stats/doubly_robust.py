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
from waitmark.stats.donors import Steps
from waitmark.stats.pseudo import Scale, on_scale
from waitmark.stats.risk_sets import count_up_to
from waitmark.stats.weights import HazardPaths, fill_weights, require_finite

_DAYS, _RISKS = 129, 161  # the table's size


class Expectation(NamedTuple):
    """m, tabulated. Rows are evenly spaced in the predictor, and columns in the square root of the days survived."""

    table: Floats
    lowest: float
    step: float
    horizon: float


def tabulate(baseline: Baseline, predictor: Floats, *, horizon: float, scale: Scale) -> Expectation:
    """What remains of life after any moment follows the baseline from its start, with the covariates of that moment."""
    lowest, highest = max(predictor.min(), -12.0), min(max(predictor.max(), -12.0), 12.0)
    step = max(highest - lowest, 1e-6) / (_RISKS - 1)
    survival = np.exp(-np.outer(np.exp(lowest + step * np.arange(_RISKS)), np.cumsum(np.append(0, baseline.hazard))))
    chance = np.column_stack([-np.diff(survival, axis=1), survival[:, -1]])
    days = horizon * np.linspace(0, 1, _DAYS) ** 2
    outcome = on_scale(np.minimum(np.add.outer(np.append(baseline.times, np.inf), days), horizon), scale)
    return Expectation(floats(chance @ outcome), float(lowest), float(step), float(horizon))


def other_exits(time: Floats, is_other: Bools) -> tuple[Floats, Floats]:
    """The times of the exits that the censoring model leaves out, and their Nelson-Aalen jumps."""
    times, exits = np.unique(time[is_other], return_counts=True)
    return times, floats(exits / (len(time) - np.searchsorted(np.sort(time), times)))


def doubly_robust_response(
    time: Floats,
    died: Bools,
    patient: Ints,
    start: Floats,
    predictor: Steps,
    expected: Expectation,
    paths: HazardPaths,
    other: tuple[Floats, Floats],
    *,
    scale: Scale,
) -> Floats:
    """One for each (patient, window start). `predictor` is the working model's, over each patient's follow-up.

    The weights also cover the `other` exits, taken as independent. Without them, the working model alone would stand
    in for everyone whom the end of the study cuts off. With no censoring the response is the outcome, exactly.
    """
    end = start + expected.horizon
    exit_time = np.minimum(time[patient], end)
    days = np.where(time[patient] < end, np.minimum(time[patient] - start, expected.horizon), expected.horizon)
    known = np.where(died[patient] | (time[patient] >= end), on_scale(days, scale), np.nan)
    jumps = np.union1d(paths.times, other[0])
    before = np.append(0, np.cumsum(other[1]))[np.searchsorted(other[0], np.append(jumps, np.inf))]
    steps = (predictor.offsets, predictor.stop, predictor.value)
    response = _respond(paths, patient, start, exit_time, known, steps, expected, jumps, before)
    return require_finite(np.abs(response)) * np.sign(response)


@kernel
def _expect(expected: Expectation, days: float, predictor: float) -> float:
    table = expected.table
    row = min(max((predictor - expected.lowest) / expected.step, 0.0), _RISKS - 1.0)
    column = np.sqrt(days / expected.horizon) * (_DAYS - 1)
    i, j = min(int(row), _RISKS - 2), min(int(column), _DAYS - 2)
    lower = table[i, j] + (column - j) * (table[i, j + 1] - table[i, j])
    upper = table[i + 1, j] + (column - j) * (table[i + 1, j + 1] - table[i + 1, j])
    return float(lower + (row - i) * (upper - lower))


@kernel
def _respond(
    paths: HazardPaths,
    patient: Ints,
    start: Floats,
    exit_time: Floats,
    known: Floats,
    predictor: tuple[Ints, Floats, Floats],
    expected: Expectation,
    jumps: Floats,
    other_before: Floats,
) -> Floats:
    """Summed by parts: the last weight times the last m, less each rise in the weight times m at that moment."""
    offsets, stop, value = predictor
    response, times, weight = np.empty(len(patient)), np.append(jumps, np.inf), np.empty(len(jumps) + 1)
    for row, who in enumerate(patient):
        low = count_up_to(jumps, 0, len(jumps), start[row], True)
        high = count_up_to(jumps, low, len(jumps), exit_time[row], False)
        kept, times[high] = times[high], exit_time[row]
        fill_weights(paths, who, start[row], times, low, high + 1, weight)
        times[high] = kept
        for k in range(low, high + 1):
            weight[k] = min(weight[k] * np.exp(other_before[k] - other_before[low]), paths.cap)
        spell, total = offsets[who], 0.0
        for k in range(low, high):
            while stop[spell] < jumps[k]:
                spell += 1
            if weight[k + 1] != weight[k]:
                total -= (weight[k + 1] - weight[k]) * _expect(expected, jumps[k] - start[row], value[spell])
        last = known[row]
        if np.isnan(last):
            last = _expect(expected, exit_time[row] - start[row], value[offsets[who + 1] - 1])
        response[row] = total + weight[high] * last
    return response
