"""Quality-adjusted survival by the estimator of Zhao & Tsiatis (1997), and its pseudo-observations (Xiang 2012)."""

from typing import NamedTuple

import numpy as np

from waitmark.stats.arrays import Bools, Floats, Ints, floats, ints
from waitmark.stats.compiled import kernel
from waitmark.stats.curves import Curve
from waitmark.stats.pseudo import Scale

TIE = 1e-12  # quality-adjusted times that differ by less than this share of the horizon are equal


class QualityPaths(NamedTuple):
    """Patient i has rows `offsets[i]:offsets[i + 1]`, which cover their follow-up up to the horizon."""

    offsets: Ints
    start: Floats
    utility: Floats
    accrued: Floats  # quality-adjusted time by the end of each row
    follow_up: Floats  # cut at the horizon
    censored: Bools  # last seen alive, before the horizon
    horizon: float

    @property
    def total(self) -> Floats:
        return self.accrued[self.offsets[1:] - 1]

    @property
    def everyone(self) -> Ints:
        return ints(np.arange(len(self.follow_up)))


class Censoring(NamedTuple):
    """The Kaplan-Meier curve G of the censoring times. Those who die at a censoring time are not at risk of it."""

    times: Floats
    censored: Floats
    at_risk: Floats
    weight: Floats  # 1 / G after the first k times, for k from 0; 0 where G is 0


@kernel
def censoring_of(paths: QualityPaths, members: Ints) -> Censoring:
    ends = paths.follow_up[members]
    lost = ends[paths.censored[members]]
    times = np.unique(lost)
    count, weight = np.zeros(len(times)), np.ones(len(times) + 1)
    for k in np.searchsorted(times, lost):
        count[k] += 1
    later = len(ends) - np.searchsorted(np.sort(ends), times, side="right")
    for k in range(len(times)):
        weight[k + 1] = weight[k] * (later[k] + count[k]) / later[k] if later[k] else 0.0
    return Censoring(times, count, later + count, weight)


@kernel
def censorings_outlasted(paths: QualityPaths, members: Ints, times: Floats, level: float, out: Ints) -> None:
    """How many of `times` each member had reached when they passed `level`; -1 if they were not seen to pass it."""
    offsets, accrued, start, utility = paths.offsets, paths.accrued, paths.start, paths.utility
    level += TIE * paths.horizon
    for position, candidate in enumerate(members):
        first, last = offsets[candidate], offsets[candidate + 1]
        out[position] = -1
        if accrued[last - 1] > level:
            row = first + np.searchsorted(accrued[first:last], level, side="right")
            passed = start[row] + (level - (accrued[row - 1] if row > first else 0.0)) / utility[row]
            reached = np.searchsorted(times, passed, side="right")
            if reached and times[reached - 1] >= paths.follow_up[candidate]:  # by rounding alone
                reached = np.searchsorted(times, paths.follow_up[candidate])
            out[position] = reached


def zhao_tsiatis(paths: QualityPaths, members: Ints, levels: Floats) -> Curve:
    """The share whose quality-adjusted time exceeds each level. It need not be monotone, and can exceed 1.

    The variance sums the patients' squared influences, that on G included. At utility 1 it is Greenwood's.
    """
    law, lost, size = censoring_of(paths, members), paths.censored[members], len(members)
    before = np.searchsorted(law.times, paths.follow_up[members])
    later = np.maximum(law.at_risk - law.censored, 1)
    survival, se, reached = np.empty(len(levels)), np.empty(len(levels)), np.empty(size, np.int64)
    for j, level in enumerate(levels):
        censorings_outlasted(paths, members, law.times, float(level), reached)
        weight = np.where(reached >= 0, law.weight[reached], 0.0)
        resting = np.cumsum(np.bincount(reached + 1, weight, len(later) + 2)[:1:-1])[::-1] / later
        expected = np.concatenate([[0], np.cumsum(resting * law.censored / law.at_risk)])
        survival[j] = weight.mean()
        influence = weight - survival[j] + lost * np.append(resting, 0)[before] - expected[before + lost]
        se[j] = np.sqrt(influence @ influence) / size
    return Curve(levels, survival, se, paths.horizon)


def mean_and_pseudo(paths: QualityPaths, members: Ints, scale: Scale) -> tuple[float, Floats]:
    """The members' mean quality-adjusted time, or mean log, under the raw Zhao-Tsiatis curve; and its exact jackknife.

    On the log scale everyone must start with a utility above 0.
    """
    return _jackknife(paths, members, censoring_of(paths, members), scale == "log")


@kernel
def _gains(paths: QualityPaths, candidate: int, times: Floats, log_scale: bool, gain: Floats) -> int:
    """What the outcome gains up to the first of `times`, and from each to the next. Returns how many they outlast."""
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
def _jackknife(paths: QualityPaths, members: Ints, law: Censoring, log_scale: bool) -> tuple[float, Floats]:
    """n times the mean is the sum over k of everyone's k-th gain, over G. Leaving one out changes both."""
    times, count, at_risk, weight = law
    gain, gains, pseudo = np.empty(len(weight)), np.zeros(len(weight)), np.empty(len(members))
    for candidate in members:
        for k in range(_gains(paths, candidate, times, log_scale, gain) + 1):
            gains[k] += gain[k]
    for position, candidate in enumerate(members):
        outlasted = _gains(paths, candidate, times, log_scale, gain)
        value, without, is_lost = gain[0], 1.0, paths.censored[candidate]
        for k in range(len(times)):
            later = at_risk[k] - count[k] - (k < outlasted)
            risk = at_risk[k] - (k < outlasted + is_lost)
            without = without * risk / later if later > 0 else 0.0
            value += gains[k + 1] * (weight[k + 1] - without) + (gain[k + 1] * without if k < outlasted else 0.0)
        pseudo[position] = value
    return float((gains * weight).sum() / len(members)), pseudo


def curve_levels(paths: QualityPaths, most: int = 1000) -> Floats:
    """Where to tabulate a curve: each hundredth of the horizon, and up to `most` of the complete patients' totals."""
    seen = np.unique(paths.total[~paths.censored & (paths.total < paths.horizon * (1 - TIE))])
    if len(seen) > most:
        seen = seen[np.linspace(0, len(seen) - 1, most).astype(int)]
    levels = np.union1d(seen, paths.horizon * np.arange(100) / 100)
    return floats(levels[np.diff(levels, prepend=-np.inf) > TIE * paths.horizon])
