"""Survival curves with pointwise intervals."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from waitmark.stats.arrays import Bools, Floats, Ints, floats, ints
from waitmark.stats.compiled import kernel
from waitmark.stats.estimate import critical_value
from waitmark.stats.pooling import rubin
from waitmark.stats.risk_sets import event_grid, number_at_risk
from waitmark.stats.weights import ChangingWeights, HazardPaths, require_finite


@dataclass(frozen=True)
class Curve:
    """A survival curve with pointwise standard errors.

    It is a right-continuous step function that starts at 1, takes the value `survival[k]` at `times[k]`, and is known
    up to `end`. `df` holds the degrees of freedom of its intervals, and is infinite for normal theory.
    """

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
        """The lower and upper pointwise confidence limits at each time.

        They are formed on the log(-log) scale, so they stay within 0 and 1. Where the curve is not strictly between 0
        and 1, the interval has no width.
        """
        inside = (self.survival > 0) & (self.survival < 1)
        s = np.where(inside, self.survival, 0.5)
        power = np.exp(np.minimum(critical_value(self.df, level) * self.se / (s * -np.log(s)), 500))
        return np.where(inside, s**power, self.survival), np.where(inside, s ** (1 / power), self.survival)


def kaplan_meier(time: Floats, died: Bools, entry: Floats | None = None) -> Curve:
    """The Kaplan-Meier (product-limit) estimate of survival, with Greenwood's variance.

    With d deaths among the r at risk at each death time up to and including t,

        S(t) = product of (1 - d / r),    Var S(t) = S(t)^2 x sum of d / (r (r - d)).

    A candidate censored at a death time is at risk at it. The variance is 0 once the curve reaches 0.

    It assumes that censoring says nothing about the risk of death. Where the sickest are transplanted first, it
    overstates survival without a transplant; `ipcw_survival` corrects for that.

    Parameters
    ----------
    time : float array, shape (candidates,)
        Each candidate's time of death or censoring.
    died : bool array, shape (candidates,)
        Whether follow-up ended in death.
    entry : float array, shape (candidates,), optional
        The time after which each candidate is at risk, which must be before their `time`. By default it is 0.

    Returns
    -------
    Curve
        Tabulated at the distinct death times, and known up to the longest follow-up.

    References
    ----------
    Hsu et al. (2006), section 2.3, apply it to each completed data set. Tayob & Murray (2017), section 4 and Figure 2,
    compare it with the weighted curve.

    Examples
    --------
    One of four dies on day 1, and one of the two still at risk dies on day 3.

    >>> curve = kaplan_meier(floats([1, 2, 3, 4]), np.array([True, False, True, False]))
    >>> curve.times.tolist(), curve.survival.tolist()
    ([1.0, 3.0], [0.75, 0.375])
    >>> curve.se.round(4).tolist()  # 0.75 sqrt(1/12) and 0.375 sqrt(1/12 + 1/2)
    [0.2165, 0.2864]
    """
    times, deaths = np.unique(time[died], return_counts=True)
    at_risk = floats(number_at_risk(times, time, entry))
    survival = floats(np.cumprod(1 - deaths / at_risk))
    greenwood = np.cumsum(deaths / (at_risk * np.maximum(at_risk - deaths, 1)))
    return Curve(times, survival, survival * np.sqrt(greenwood), float(time.max(initial=0)))


def weighted_kaplan_meier(time: Floats, died: Bools, stratum: Ints) -> Curve:
    """The average of the strata's Kaplan-Meier curves, each weighted by its share of the candidates (WKM).

    With p[k] the share of the n candidates in stratum k, S[k] its curve and V[k] that curve's Greenwood variance,

        S = sum of p[k] S[k],    Var S = sum of p[k]^2 V[k] + sum of p[k] (S[k] - S)^2 / n.

    The second term of the variance is the spread between strata, which counts because their sizes are random. Censoring
    may differ between strata, but must be independent of death within each.

    Parameters
    ----------
    time : float array, shape (candidates,)
        Each candidate's time of death or censoring.
    died : bool array, shape (candidates,)
        Whether follow-up ended in death.
    stratum : int array, shape (candidates,)
        Each candidate's stratum, which is fixed at listing.

    Returns
    -------
    Curve
        Tabulated at the distinct death times. The estimate is defined only until the first time at which a stratum's
        longest follow-up ends in censoring, which is `end`. Beyond its own follow-up, each stratum keeps its last
        value.

    References
    ----------
    Hsu et al. (2006), section 3.1, which does not print the variance.

    Examples
    --------
    On day 2 the first stratum's curve falls to 0 and the second is still at 1. The plain Kaplan-Meier gives 2/3.

    >>> died = np.array([False, True, True, True])
    >>> curve = weighted_kaplan_meier(floats([1, 2, 3, 4]), died, stratum=ints([0, 0, 1, 1]))
    >>> curve.times.tolist(), curve.survival.tolist()
    ([2.0, 3.0, 4.0], [0.5, 0.25, 0.0])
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


def ipcw_survival(time: Floats, died: Bools, paths: HazardPaths, entry: Floats | None = None) -> Curve:
    """Survival without a transplant, by inverse probability of censoring weighting (IPCW).

    Each candidate is weighted by one over their fitted chance of still being uncensored, counted from entry, so that
    those who stay stand in for like candidates who left. Over the death times u up to and including t,

        S(t) = exp(-sum of (weight of those who die at u) / (weight of those at risk at u)).

    Censoring may depend on the covariates of the censoring model, which must be right, but not otherwise on the risk of
    death. Exits that the model leaves out must be independent of death.

    The variance is the sum of the candidates' squared influences. It treats the weights as known, which errs on the
    wide side when the censoring model is right.

    Parameters
    ----------
    time : float array, shape (candidates,)
        Each candidate's time of death or censoring, above 0.
    died : bool array, shape (candidates,)
        Whether follow-up ended in death.
    paths : HazardPaths
        The same candidates' fitted censoring hazards, and the cap on the weights.
    entry : float array, shape (candidates,), optional
        The time after which each candidate is at risk, which must be before their `time`. By default it is 0.

    Returns
    -------
    Curve
        Tabulated at the distinct death times, and known up to the longest follow-up.

    References
    ----------
    Tayob & Murray (2017), section 2.6.1; Xiang (2012), section 2.2.3.

    Examples
    --------
    Candidates 0 and 1 each had a chance of 1/2 of a transplant on day 1, and candidate 0 had one. So candidate 1 dies
    with weight 2, beside candidate 2 with weight 1, and survival is exp(-2/3).

    >>> from waitmark.stats.cox_fit import Baseline
    >>> from waitmark.stats.weights import hazard_paths
    >>> time, rate = floats([1, 2, 3]), floats([1, 1, 0])
    >>> baseline = Baseline(times=floats([1]), hazard=np.log([2]), offsets=ints([0, 1]), center=floats([]))
    >>> paths = hazard_paths(ints([0, 1, 2, 3]), np.zeros(3), time, rate, ints([0, 0, 0]), baseline, cap=np.inf)
    >>> ipcw_survival(time, np.array([False, True, False]), paths).survival.round(4).tolist()
    [0.5134]
    """
    zeros = np.zeros(len(time))
    entry = zeros if entry is None else entry
    grid = event_grid(entry, time, died)
    sets = ChangingWeights.restarting(grid, paths, ints(np.arange(len(time))), entry)
    at_risk = require_finite(sets.by_time(zeros + 1, np.empty((len(time), 0)))[:, 0].copy())
    hazard = np.bincount(grid.event_slot, sets.event_weight, len(grid.times)) / at_risk
    survival = np.exp(-np.cumsum(hazard))
    variance = _hazard_variance(sets, died, at_risk, hazard)
    return Curve(grid.times, survival, survival * np.sqrt(variance), float(time.max()))


def _hazard_variance(sets: ChangingWeights, died: Bools, at_risk: Floats, hazard: Floats) -> Floats:
    """The variance of the weighted cumulative hazard at each death time: the sum of the squared influences on it."""
    variance, death = np.zeros(len(hazard)), np.where(died, sets.grid.last - 1, -1)
    per_weight = 1 / at_risk
    for chosen, times, weight in sets.blocks:
        _add_squared_influences(weight, death[chosen] - times.start, per_weight[times], hazard[times], variance[times])
        variance[times.stop :] += weight[:, -1] @ weight[:, -1]  # an influence no longer changes after follow-up
    return variance


@kernel
def _add_squared_influences(weight: Floats, death: Ints, per_weight: Floats, hazard: Floats, variance: Floats) -> None:
    """Replace each row's weights by its influences so far, and add their squares to `variance`."""
    for b in range(len(weight)):
        influence, own = 0.0, death[b]
        for k in range(weight.shape[1]):
            influence += weight[b, k] * ((1.0 if k == own else 0.0) - hazard[k]) * per_weight[k]
            weight[b, k] = influence
            variance[k] += influence * influence


def pool_curves(curves: Sequence[Curve], times: Floats, *, complete_df: float = np.inf) -> Curve:
    """Combine the survival curves of M imputed data sets by Rubin's rules, separately at each time.

    The estimate is the mean of the M curves. With W the mean of their variances and B the variance between them,

        Var S = W + (1 + 1/M) B.

    Pooling adds no assumption about censoring to those of the imputation.

    Parameters
    ----------
    curves : sequence of Curve, length M
        One curve for each completed data set. M must be at least 2.
    times : float array, shape (times,)
        Where to tabulate the pooled curve, in ascending order.
    complete_df : float
        The degrees of freedom that one curve would have if nothing had been imputed. By default they are infinite.

    Returns
    -------
    Curve
        With the degrees of freedom of Barnard & Rubin (1999) at each time. It is known up to the earliest `end`.

    References
    ----------
    Xiang (2012), sections 3.2.6 and 4.2.7; Hsu et al. (2006), section 2.3.

    Examples
    --------
    The estimates are 0.5 and 0.7, so B = 0.02. With W = 0.01, the variance is 0.01 + 1.5 x 0.02 = 0.2^2.

    >>> curves = [Curve(floats([1]), survival=floats([s]), se=floats([0.1]), end=2.0) for s in (0.5, 0.7)]
    >>> pooled = pool_curves(curves, floats([1]))
    >>> pooled.survival.round(4).tolist(), pooled.se.round(4).tolist()
    ([0.6], [0.2])
    """
    tabulated = [curve.at(times) for curve in curves]
    pooled = rubin(
        np.array([curve.survival for curve in tabulated]), np.array([curve.se**2 for curve in tabulated]), complete_df
    )
    return Curve(times, pooled.estimate, np.sqrt(pooled.variance), min(curve.end for curve in curves), pooled.df)
