"""Exact jackknife pseudo-observations of a restricted mean, without refits."""

from typing import NamedTuple

import numpy as np

from waitmark.stats.arrays import Bools, Floats, Ints, floats
from waitmark.stats.compiled import kernel
from waitmark.stats.estimate import Scale
from waitmark.stats.risk_sets import EventGrid, event_grid
from waitmark.stats.weights import ChangingWeights, HazardPaths, require_finite


class Origins(NamedTuple):
    """For times that count from a different moment for each candidate: that moment, in days since listing.

    `tolerance` is as in `ChangingWeights.restarting`.
    """

    since: Floats
    tolerance: float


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
    origins: Origins | None = None,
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
    origins : Origins, optional
        If `time` counts from each candidate's own moment, such as their entry. `start` must then be 0.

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
        origins=origins,
    )


def jackknife(
    time: Floats,
    died: Bools,
    *,
    start: float,
    value_of_death: Floats,
    value_of_survival: float,
    weights: tuple[HazardPaths, Ints] | None = None,
    origins: Origins | None = None,
) -> Floats:
    """The pseudo-observations n m - (n - 1) m(-i) of a mean m that is computed from a survival curve.

    m sums `value_of_death` at each death time multiplied by the drop in survival there, and adds `value_of_survival`
    multiplied by what is left. `start`, `weights` and `origins` are as in `restricted_mean_pseudo`.

    This is the exact jackknife with the weights held fixed, not the infinitesimal one: leaving i out subtracts i's
    weight from the deaths and the risk set at each time. Memory grows with the number of candidates plus the number of
    death times.
    """
    n = len(time)
    since = np.full(n, float(start))
    grid = event_grid(since, time, died)
    size = len(grid.times)
    value = np.full(size + 1, value_of_survival)
    value[grid.event_slot] = value_of_death[grid.events]
    if weights is None:
        mean, loss = _product_limit_losses(grid, died, value)
    else:
        since, tolerance = origins or (since, 0.0)
        sets = ChangingWeights.restarting(grid, *weights, since, shifted=origins is not None, tolerance=tolerance)
        mean, loss = _weighted_losses(sets, value)
    return mean + (n - 1) * loss


def _tails(stay: Floats, value: Floats) -> Floats:
    """The mean for those alive just before each death time and after the last, given the chance of surviving each."""
    tail = value.tolist()
    for k, chance in reversed(list(enumerate(stay.tolist()))):
        tail[k] += chance * (tail[k + 1] - tail[k])
    return floats(tail)


def _product_limit_losses(grid: EventGrid, died: Bools, value: Floats) -> tuple[float, Floats]:
    """The mean under everyone's product limit, and how much lower it is with each candidate left out.

    With no weights, leaving out anyone who outlives a death time changes that time's hazard in the same way.
    """
    size = len(grid.times)
    deaths = np.bincount(grid.event_slot, minlength=size)
    at_risk = len(died) - np.cumsum(np.bincount(grid.last, minlength=size + 1))[:size]
    tail = _tails(1 - deaths / at_risk, value)
    survival = np.append(1, np.cumprod(1 - deaths / np.maximum(at_risk - 1, deaths)))
    so_far = np.append(0, np.cumsum(-np.diff(survival) * value[:-1]))
    left_out = (so_far + survival * tail)[grid.last]
    k = grid.event_slot
    hazard = (deaths[k] - 1) / np.maximum(at_risk[k] - 1, 1)
    left_out[grid.events] = so_far[k] + survival[k] * (hazard * value[k] + (1 - hazard) * tail[k + 1])
    return float(tail[0]), floats(tail[0] - left_out)


def _weighted_losses(sets: ChangingWeights, value: Floats) -> tuple[float, Floats]:
    """The same under exp(-weighted Nelson-Aalen).

    The mean is the first value, plus each later step in the value times the survival before that step. Leaving out a
    candidate multiplies that survival by exp(-rise), where the rise is what it adds to the cumulative hazard.
    """
    grid, n = sets.grid, len(sets.grid.last)
    at_risk = require_finite(floats(sets.by_time(np.ones(n), np.empty((n, 0)))[:, 0]))
    own, k = sets.event_weight, grid.event_slot
    deaths = floats(np.bincount(k, own, len(at_risk)))
    hazard, others = deaths / at_risk, deaths[k] - own  # a lone death leaves exactly 0, and 0/0 counts as 0
    at_death = np.full(n, np.nan)
    at_death[grid.events] = others / np.maximum(at_risk[k] - own, np.where(others > 0, others, 1))
    gain = np.exp(-np.cumsum(hazard)) * np.diff(value)
    later, loss = np.append(np.cumsum(gain[::-1])[::-1], 0), np.zeros(n)
    for chosen, times, rise in sets.blocks:
        _rises(rise, at_risk[times], deaths[times], hazard[times], grid.last[chosen] - times.start, at_death[chosen])
        change = np.expm1(rise, out=rise)
        loss[chosen] = -(change @ gain[times] + change[:, -1] * later[times.stop])
    return float(value[0] + later[0]), loss


@kernel
def _rises(weight: Floats, at_risk: Floats, deaths: Floats, hazard: Floats, last: Ints, at_death: Floats) -> None:
    """Replace each row's weights by minus the rise in the cumulative hazard when that row is left out.

    `at_death` is the hazard without a row at its own death time, `last - 1`, and NaN for a row that is no death.
    """
    rows, size = weight.shape
    for b in range(rows):
        for k in range(size):
            rest = at_risk[k] - weight[b, k]
            weight[b, k] = hazard[k] - deaths[k] / (rest if rest > deaths[k] else deaths[k])
        if at_death[b] >= 0:
            weight[b, last[b] - 1] = hazard[last[b] - 1] - at_death[b]
        total = 0.0
        for k in range(size):
            total += weight[b, k]
            weight[b, k] = total
