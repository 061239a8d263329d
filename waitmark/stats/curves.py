"""Survival curves with pointwise intervals."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from waitmark.stats.arrays import Bools, Floats, Ints, floats, ints
from waitmark.stats.compiled import kernel
from waitmark.stats.estimate import critical_value
from waitmark.stats.pooling import rubin
from waitmark.stats.risk_sets import event_grid
from waitmark.stats.weights import ChangingWeights, HazardPaths, fill_weights, require_finite


@dataclass(frozen=True)
class Curve:
    """A right-continuous step function that starts at 1 and is known up to `end`."""

    times: Floats
    survival: Floats
    se: Floats
    end: float
    df: Floats | float = np.inf

    def at(self, times: Floats) -> "Curve":
        """The same curve, tabulated at other times."""
        step = np.searchsorted(self.times, times, side="right")

        def pick(values: Floats | float, initial: float) -> Floats:
            return floats(np.concatenate([[initial], np.broadcast_to(values, self.times.shape)])[step])

        return Curve(times, pick(self.survival, 1.0), pick(self.se, 0.0), self.end, pick(self.df, np.inf))

    def interval(self, level: float = 0.95) -> tuple[Floats, Floats]:
        """On the log(-log) scale, so that it stays within 0 and 1. At 0 or 1 it has no width."""
        inside = (self.survival > 0) & (self.survival < 1)
        s = np.where(inside, self.survival, 0.5)
        power = np.exp(np.minimum(critical_value(self.df, level) * self.se / (s * -np.log(s)), 500))
        return np.where(inside, s**power, self.survival), np.where(inside, s ** (1 / power), self.survival)


def kaplan_meier(time: Floats, died: Bools) -> Curve:
    """The product limit, with Greenwood's variance. It assumes that censoring says nothing about the risk of death."""
    times, deaths = np.unique(time[died], return_counts=True)
    at_risk = floats(len(time) - np.searchsorted(np.sort(time), times, side="left"))
    survival = floats(np.cumprod(1 - deaths / at_risk))
    greenwood = np.cumsum(deaths / (at_risk * np.maximum(at_risk - deaths, 1)))
    return Curve(times, survival, survival * np.sqrt(greenwood), float(time.max(initial=0)))


def weighted_kaplan_meier(time: Floats, died: Bools, stratum: Ints) -> Curve:
    """The strata's product limits, averaged by their sizes (Hsu et al. 2006, section 3.1).

    It is defined until the first stratum ends censored, which is `end`; beyond, each keeps its last value. The
    variance adds the spread between strata, since their sizes are random.
    """
    times, end = np.unique(time[died]), float(time.max())
    mean, square, within = np.zeros((3, len(times)))
    for label in np.unique(stratum):
        own = stratum == label
        share, curve = own.mean(), kaplan_meier(time[own], died[own])
        if not len(curve.times) or curve.survival[-1] > 0:
            end = min(end, curve.end)
        curve = curve.at(times)
        mean += share * curve.survival
        square += share * curve.survival**2
        within += (share * curve.se) ** 2
    return Curve(times, mean, np.sqrt(within + np.maximum(square - mean**2, 0) / len(time)), end)


def ipcw_survival(time: Floats, died: Bools, paths: HazardPaths) -> Curve:
    """exp(-weighted Nelson-Aalen), with weights from listing (Tayob & Murray 2017, section 2.6.1).

    The variance is the sum of the patients' squared influences. It treats the weights as known, which errs on the wide
    side when the censoring model is right.
    """
    zeros = np.zeros(len(time))
    grid = event_grid(zeros, time, died)
    sets = ChangingWeights.restarting(grid, paths, ints(np.arange(len(time))), zeros)
    at_risk = require_finite(sets.by_time(zeros + 1, np.empty((len(time), 0)))[:, 0].copy())
    hazard = np.bincount(grid.event_slot, sets.event_weight, len(grid.times)) / at_risk
    survival = np.exp(-np.cumsum(hazard))
    variance = _hazard_variance(paths, grid.times, grid.last, died, at_risk, hazard)
    return Curve(grid.times, survival, survival * np.sqrt(variance), float(time.max()))


@kernel
def _hazard_variance(
    paths: HazardPaths, times: Floats, last: Ints, died: Bools, at_risk: Floats, hazard: Floats
) -> Floats:
    variance = np.zeros(len(times))
    settled = np.zeros(len(times) + 1)  # an influence stays as it is once its patient has left
    weight = np.empty(len(times))
    for i in range(len(last)):
        fill_weights(paths, i, 0.0, times, 0, last[i], weight)
        influence = 0.0
        for k in range(last[i]):
            death = 1.0 if died[i] and k == last[i] - 1 else 0.0
            influence += weight[k] * (death - hazard[k]) / at_risk[k]
            variance[k] += influence**2
        settled[last[i]] += influence**2
    total = 0.0
    for k in range(len(times)):
        total += settled[k]
        variance[k] += total
    return variance


def pool_curves(curves: Sequence[Curve], times: Floats, *, complete_df: float = np.inf) -> Curve:
    """Rubin's rules at each time, over the curves of the completed data sets."""
    tabulated = [curve.at(times) for curve in curves]
    pooled = rubin(
        np.array([curve.survival for curve in tabulated]), np.array([curve.se**2 for curve in tabulated]), complete_df
    )
    return Curve(times, pooled.estimate, np.sqrt(pooled.variance), min(curve.end for curve in curves), pooled.df)
