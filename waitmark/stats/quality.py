"""Quality-adjusted survival by the estimator of Zhao & Tsiatis (1997), and its pseudo-observations (Xiang 2012)."""

from typing import NamedTuple

import numpy as np

from waitmark.stats.arrays import Bools, Floats, Ints, floats, ints
from waitmark.stats.censoring_curve import CensoringCurve, censoring_curve
from waitmark.stats.compiled import kernel
from waitmark.stats.curves import Curve
from waitmark.stats.estimate import Scale

TIE = 1e-12  # quality-adjusted times that differ by less than this share of the horizon are equal


class QualityPaths(NamedTuple):
    """How each candidate accrues quality-adjusted time, which is time multiplied by the utility of their health.

    Candidate i has rows `offsets[i]:offsets[i + 1]`, which cover their follow-up up to the horizon. Row k begins at
    `start[k]` and has one `utility`, from 0 (as bad as death) to 1 (full health).
    """

    offsets: Ints
    start: Floats
    utility: Floats
    accrued: Floats  # quality-adjusted time by the end of each row
    follow_up: Floats  # cut at the horizon
    censored: Bools  # last seen alive, before the horizon
    horizon: float

    @property
    def total(self) -> Floats:
        """The quality-adjusted time that each candidate was seen to accrue."""
        return self.accrued[self.offsets[1:] - 1]

    @property
    def everyone(self) -> Ints:
        return ints(np.arange(len(self.follow_up)))


@kernel
def censorings_outlasted(paths: QualityPaths, members: Ints, times: Floats, level: float, out: Ints) -> None:
    """Count the censoring `times` that each candidate in `members` had reached when their accrued time passed `level`.

    The counts are written to `out`, with -1 for a candidate who was not seen to pass it.
    """
    offsets, accrued, start, utility = paths.offsets, paths.accrued, paths.start, paths.utility
    level += TIE * paths.horizon
    for position, candidate in enumerate(members):
        first, last = offsets[candidate], offsets[candidate + 1]
        out[position] = -1
        if accrued[last - 1] > level:
            row = first + np.searchsorted(accrued[first:last], level, side="right")
            passed = start[row] + (level - (accrued[row - 1] if row > first else 0.0)) / utility[row]
            reached = np.searchsorted(times, passed, side="right")
            if reached and times[reached - 1] >= paths.follow_up[candidate]:  # only rounding can cause this
                reached = np.searchsorted(times, paths.follow_up[candidate])
            out[position] = reached


def zhao_tsiatis(paths: QualityPaths, members: Ints, levels: Floats) -> Curve:
    """The Zhao-Tsiatis estimate of the share of candidates whose quality-adjusted time exceeds each level.

    A Kaplan-Meier curve of quality-adjusted times is biased, because a candidate in poor health accrues slowly and so
    is censored at a lower level. This estimator weights on the ordinary clock instead. Among n candidates,

        S(q) = (1 / n) x sum, over those seen to accrue more than q, of 1 / G(D(q)),

    where D(q) is the time at which the candidate passed q, and G is the Kaplan-Meier curve of the chance of being
    uncensored. S need not be monotone, and can exceed 1. Censoring must be independent of both death and health.

    The variance sums the candidates' squared influences, including their influence through G. If every utility is 1, it
    is Greenwood's.

    Parameters
    ----------
    paths : QualityPaths
        Each candidate's utilities and follow-up, up to the horizon.
    members : int array, shape (n,)
        The candidates of the group to estimate for; `paths.everyone` for all. G is estimated among them.
    levels : float array, shape (levels,)
        The quality-adjusted times q, in ascending order.

    Returns
    -------
    Curve
        Its `times` are `levels`.

    References
    ----------
    Xiang (2012), section 4.2.3 and equation (4.1), after Zhao & Tsiatis (1997). There D(q) is the time of reaching q,
    which is wrong over a stretch of utility 0.

    Examples
    --------
    Candidate 0 is censored on day 1, so 1 / G is 1.5 from then on. Candidate 1 has utility 0.5 and dies on day 3, and
    candidate 2 reaches the horizon. They pass 0.75 with weights 1, 1.5 and 1. Only candidate 2 passes 2, with weight
    1.5.

    >>> time, utility, censored = floats([1, 3, 4]), floats([1, 0.5, 1]), np.array([True, False, False])
    >>> paths = QualityPaths(ints([0, 1, 2, 3]), np.zeros(3), utility, utility * time, time, censored, horizon=4.0)
    >>> zhao_tsiatis(paths, paths.everyone, floats([0.25, 0.75, 2])).survival.round(4).tolist()
    [1.0, 1.1667, 0.5]
    """
    lost, size = paths.censored[members], len(members)
    law = censoring_curve(paths.follow_up[members], lost)
    before = np.searchsorted(law.times, paths.follow_up[members])
    later = np.maximum(law.going, 1)
    survival, se, reached = np.empty(len(levels)), np.empty(len(levels)), np.empty(size, np.int64)
    for j, level in enumerate(levels):
        censorings_outlasted(paths, members, law.times, float(level), reached)
        weight = np.where(reached >= 0, law.weight[reached], 0.0)
        resting = np.cumsum(np.bincount(reached + 1, weight, len(later) + 2)[:1:-1])[::-1] / later
        expected = np.concatenate([[0], np.cumsum(resting * law.censored / (law.going + law.censored))])
        survival[j] = weight.mean()
        influence = weight - survival[j] + lost * np.append(resting, 0)[before] - expected[before + lost]
        se[j] = np.sqrt(influence @ influence) / size
    return Curve(levels, survival, se, paths.horizon)


def mean_and_pseudo(paths: QualityPaths, members: Ints, scale: Scale) -> tuple[float, Floats]:
    """The mean quality-adjusted time up to the horizon, or the mean of its log, and the pseudo-observations of that.

    The mean is that of the raw Zhao-Tsiatis curve, which is not made monotone. Cut follow-up at the censoring times,
    and let gain[k] be all that the n candidates add to their outcomes between the k-th and the next. Then

        m = (1 / n) x sum of gain[k] / G[k],    pseudo[i] = n m - (n - 1) m(-i),

    where G[k] is the chance of being uncensored after the first k of those times. Terms where it is 0 are dropped. The
    jackknife is exact: m(-i) leaves candidate i out of G too. Censoring must be independent of death and health and,
    for a regression, of the covariates.

    Parameters
    ----------
    paths : QualityPaths
        Each candidate's utilities and follow-up, up to the horizon.
    members : int array, shape (n,)
        The candidates of the group to estimate for; `paths.everyone` for all.
    scale : {"log", "days", "logit"}
        With "log" the outcome is the log of the quality-adjusted time, and everyone must start with a utility above 0.
        With either of the others it is that time itself.

    Returns
    -------
    mean : float
        The estimate m.
    pseudo : float array, shape (n,)
        The pseudo-observations, in the order of `members`.

    References
    ----------
    Xiang (2012), section 4.2.4 and model (4.2). The thesis does not print these pseudo-observations, so they are built
    as in its equation (2.5), on the curve of its equation (4.1).

    Examples
    --------
    Three candidates accrue 2.5 before the first is censored on day 1, and the other two accrue 4 afterwards, with
    weight 1.5. So n m is 8.5. Without candidate 0, (n - 1) m(-0) is 1.5 + 4, and that candidate's value is 3.

    >>> time, utility, censored = floats([1, 3, 4]), floats([1, 0.5, 1]), np.array([True, False, False])
    >>> paths = QualityPaths(ints([0, 1, 2, 3]), np.zeros(3), utility, utility * time, time, censored, horizon=4.0)
    >>> mean, pseudo = mean_and_pseudo(paths, paths.everyone, "days")
    >>> round(mean, 4), pseudo.round(4).tolist()
    (2.8333, [3.0, 0.5, 5.0])
    """
    law = censoring_curve(paths.follow_up[members], paths.censored[members])
    return _jackknife(paths, members, law, scale == "log")


@kernel
def _gains(paths: QualityPaths, candidate: int, times: Floats, log_scale: bool, gain: Floats) -> int:
    """Set `gain` to what a candidate's outcome gains up to the first of `times`, and then from each to the next.

    Returns how many of `times` the candidate was followed beyond.
    """
    accrued, start, utility = paths.accrued, paths.start, paths.utility
    first, last = paths.offsets[candidate], paths.offsets[candidate + 1] - 1
    outlasted = np.searchsorted(times, paths.follow_up[candidate])
    row, previous = first, 0.0
    for k in range(outlasted + 1):
        value = accrued[last]
        if k < outlasted:
            while row < last and start[row + 1] < times[k]:
                row += 1
            value = (accrued[row - 1] if row > first else 0.0) + utility[row] * (times[k] - start[row])
        value = np.log(value) if log_scale else value
        gain[k], previous = value - previous, value
    return int(outlasted)


@kernel
def _jackknife(paths: QualityPaths, members: Ints, law: CensoringCurve, log_scale: bool) -> tuple[float, Floats]:
    """Compute the mean and the pseudo-observations of `mean_and_pseudo`, without refits.

    n times the mean is the sum over k of everyone's k-th gain, divided by G. Leaving a candidate out changes both the
    gains and G.
    """
    times, count, going, _, weight = law
    gain, gains, pseudo = np.empty(len(weight)), np.zeros(len(weight)), np.empty(len(members))
    for candidate in members:
        for k in range(_gains(paths, candidate, times, log_scale, gain) + 1):
            gains[k] += gain[k]
    for position, candidate in enumerate(members):
        outlasted = _gains(paths, candidate, times, log_scale, gain)
        value, without, is_lost = gain[0], 1.0, paths.censored[candidate]
        for k in range(len(times)):
            later = going[k] - (k < outlasted)
            risk = going[k] + count[k] - (k < outlasted + is_lost)
            without = without * risk / later if later > 0 else 0.0
            value += gains[k + 1] * (weight[k + 1] - without) + (gain[k + 1] * without if k < outlasted else 0.0)
        pseudo[position] = value
    return float((gains * weight).sum() / len(members)), pseudo


def curve_levels(paths: QualityPaths, most: int = 1000) -> Floats:
    """Choose the levels at which to tabulate a quality-adjusted curve.

    They are each hundredth of the horizon, and up to `most` of the totals of the uncensored candidates.
    """
    seen = np.unique(paths.total[~paths.censored & (paths.total < paths.horizon * (1 - TIE))])
    if len(seen) > most:
        seen = seen[np.linspace(0, len(seen) - 1, most).astype(int)]
    levels = np.union1d(seen, paths.horizon * np.arange(100) / 100)
    return floats(levels[np.diff(levels, prepend=-np.inf) > TIE * paths.horizon])
