"""Exact jackknife pseudo-observations of a restricted mean, without refits."""

from typing import Literal

import numpy as np

from waitmark.stats.arrays import Bools, Floats, Ints, floats
from waitmark.stats.compiled import kernel
from waitmark.stats.risk_sets import event_grid
from waitmark.stats.weights import ChangingWeights, HazardPaths, fill_weights, require_finite, unit_weights

Scale = Literal["log", "days", "logit"]


def on_scale(days: Floats, scale: Scale) -> Floats:
    """Convert days to the outcome whose mean is modelled: their log on the log scale, and otherwise the days.

    The logit scale transforms the mean and not the outcome, so its outcome stays in days.
    """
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
    """Pseudo-observations of the days lived up to a horizon, or of their log.

    A pseudo-observation is a number for each candidate, censored or not, that can be regressed in place of the outcome
    min(T - start, horizon). With m the mean outcome under the survival curve of all n candidates, and m(-i) that
    without candidate i,

        pseudo[i] = n m - (n - 1) m(-i).

    This is the exact jackknife, with any weights held fixed. A value may lie outside the outcome's range, and must not
    be clipped.

    Without `weights` the curve is the product limit, and censoring must be independent of both death and the
    covariates. With them it is exp(-weighted Nelson-Aalen), and censoring may depend on the covariates of the censoring
    model, which must be right.

    Parameters
    ----------
    time : float array, shape (n,)
        Each candidate's time of death or censoring, from listing. All must be beyond `start`.
    died : bool array, shape (n,)
        Whether follow-up ended in death.
    horizon : float
        The length of the window.
    start : float
        When the window opens. The weights restart then.
    scale : {"log", "days", "logit"}
        With "log" the outcome is the log of the days. With either of the others it is the days.
    weights : (HazardPaths, int array of shape (n,)), optional
        The fitted censoring hazards, and the number that each of these candidates has in them.

    Returns
    -------
    float array, shape (n,)
        The pseudo-observations.

    References
    ----------
    Xiang (2012), equations (2.1) and (2.5) and section 2.2; Tayob & Murray (2017), section 2.6.2 and equation (2), who
    keep the weights from listing.

    Examples
    --------
    The area under the curve up to day 4 is 2.875. Without the candidate censored on day 2 it is (1 + 3 + 4) / 3, so
    that candidate's value is 4 x 2.875 - 8 = 3.5.

    >>> died = np.array([True, False, True, False])
    >>> restricted_mean_pseudo(floats([1, 2, 3, 5]), died, horizon=4.0, scale="days").round(4).tolist()
    [1.0, 3.5, 2.5, 4.5]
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
    """The pseudo-observations n m - (n - 1) m(-i) of a mean m that is computed from a survival curve.

    m sums `value_of_death` at each death time multiplied by the drop in survival there, and adds `value_of_survival`
    multiplied by what is left. `start` and `weights` are as in `restricted_mean_pseudo`.

    This is the exact jackknife with the weights held fixed, not the infinitesimal one: leaving i out subtracts i's
    weight from the deaths and the risk set at each time. Memory grows with the number of candidates plus the number of
    death times.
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
    """The mean under everyone's survival curve, and the mean with each candidate left out in turn."""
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
