"""Exact jackknife pseudo-observations of a restricted mean, without refits."""

from typing import Literal

import numpy as np

from waitmark.stats.arrays import Bools, Floats, Ints, floats
from waitmark.stats.compiled import kernel
from waitmark.stats.risk_sets import event_grid
from waitmark.stats.weights import ChangingWeights, HazardPaths, fill_weights, require_finite, unit_weights

Scale = Literal["log", "days", "logit"]


def on_scale(days: Floats, scale: Scale) -> Floats:
    """The outcome whose mean is modelled. The logit scale transforms that mean, so its outcome is in days."""
    return np.log(days) if scale == "log" else days


def restricted_mean_pseudo(
    time: Floats,
    died: Bools,
    *,
    horizon: float,
    start: float = 0.0,
    scale: Scale = "log",
    weights: tuple[HazardPaths, Ints] | None = None,
) -> Floats:
    """Pseudo-observations of the mean of min(T - start, horizon), or of its log, for patients followed beyond `start`.

    With `weights` (the paths, and each row's patient in them) survival is exp(-weighted Nelson-Aalen), and the weights
    restart at `start`. Without, it is the product limit. See Xiang (2012), section 2.2.
    """
    return jackknife(
        time,
        died & (time <= start + horizon),
        start=start,
        value_of_death=on_scale(np.minimum(time - start, horizon), scale),
        value_of_survival=float(on_scale(floats([horizon]), scale)[0]),
        weights=weights,
    )


def jackknife(
    time: Floats,
    died: Bools,
    *,
    start: float,
    value_of_death: Floats,
    value_of_survival: float,
    weights: tuple[HazardPaths, Ints] | None = None,
) -> Floats:
    """n m - (n - 1) m(-i), where m sums each death time's value times the drop in survival, plus the value of the rest.

    This is the exact jackknife with the weights held fixed, not the infinitesimal one: leaving i out subtracts i's
    weight from the deaths and the risk set at each time. Memory grows with patients plus death times.
    """
    n = len(time)
    since = np.full(n, float(start))
    paths, candidate = weights or (unit_weights(1), np.zeros(n, np.int64))
    grid = event_grid(since, time, died)
    sets = ChangingWeights.restarting(grid, paths, candidate, since)
    size = len(grid.times)
    value = np.empty(size)
    value[grid.event_slot] = value_of_death[grid.events]
    at_risk = require_finite(floats(sets.by_time(np.ones(n), np.empty((n, 0)))[:, 0]))
    deaths = floats(np.bincount(grid.event_slot, sets.event_weight, size))
    mean, left_out = _leave_one_out(
        paths,
        candidate,
        float(start),
        grid.times,
        grid.last,
        died,
        at_risk,
        deaths,
        value,
        value_of_survival,
        not weights,
    )
    return mean + (n - 1) * (mean - left_out)


@kernel
def _surviving(hazard: float, product_limit: bool) -> float:
    return 1 - hazard if product_limit else float(np.exp(-hazard))


@kernel
def _leave_one_out(
    paths: HazardPaths,
    candidate: Ints,
    start: float,
    times: Floats,
    last: Ints,
    died: Bools,
    at_risk: Floats,
    deaths: Floats,
    value: Floats,
    value_of_survival: float,
    product_limit: bool,
) -> tuple[float, Floats]:
    tail = np.full(len(times) + 1, value_of_survival)  # the mean for those alive just before each death time
    for k in range(len(times) - 1, -1, -1):
        stay = _surviving(deaths[k] / at_risk[k], product_limit)
        tail[k] = (1 - stay) * value[k] + stay * tail[k + 1]
    left_out = np.empty(len(last))
    weight = np.empty(len(times))
    for i in range(len(last)):
        fill_weights(paths, candidate[i], start, times, 0, last[i], weight)
        mean, survival = 0.0, 1.0
        for k in range(last[i]):
            others = deaths[k] - weight[k] if died[i] and k == last[i] - 1 else deaths[k]
            if others > 0:  # a lone death leaves exactly 0, so 0/0 counts as 0
                stay = _surviving(others / max(at_risk[k] - weight[k], others), product_limit)
                mean += survival * (1 - stay) * value[k]
                survival *= stay
        left_out[i] = mean + survival * tail[last[i]]
    return tail[0], left_out
