"""Each candidate's fitted cumulative hazard of censoring over time, from which the weights follow."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from waitmark.stats.arrays import Floats, Ints, floats, ints
from waitmark.stats.compiled import kernel
from waitmark.stats.cox_fit import Baseline
from waitmark.stats.risk_sets import count_up_to


class HazardPaths(NamedTuple):
    """Each candidate's fitted cumulative hazard of censoring, from which their weight at any time follows.

    Candidate i owns intervals `offsets[i]:offsets[i + 1]`. Within an interval the cumulative hazard is `before` plus
    `rate * (baseline - baseline at its start)`, the second term summed over the causes of censoring. `rate` and
    `cumulative` have a column for each cause. No weight exceeds `cap`.
    """

    offsets: Ints
    stop: Floats
    rate: Floats  # the hazard ratio; 0 while the candidate cannot be censored
    before: Floats  # the candidate's cumulative hazard at the interval's start
    stratum: Ints
    first: Ints  # the position of the first of `times` after the interval's start
    times: Floats  # the baseline's jump times, stratum by stratum
    stratum_offsets: Ints  # stratum s owns times[stratum_offsets[s]:stratum_offsets[s + 1]]
    cumulative: Floats  # for stratum s, entry k + s is the baseline summed over its jumps before times[k]
    cap: float


def hazard_paths(
    offsets: Ints, start: Floats, stop: Floats, rate: Floats, stratum: Ints, baseline: Baseline, *, cap: float
) -> HazardPaths:
    """Build the candidates' cumulative hazards from one fitted Cox model of censoring.

    `start`, `stop`, `rate` and `stratum` have an entry for each interval, and `rate` is its hazard ratio against
    `baseline`. Candidate i owns intervals `offsets[i]:offsets[i + 1]`, which must be in order of time and cover their
    follow-up without a gap.
    """
    edges = ints(np.pad(baseline.offsets, (0, max(int(stratum.max(initial=0)) + 2 - len(baseline.offsets), 0)), "edge"))
    parts = np.split(baseline.hazard, edges[1:-1])
    cumulative = np.concatenate([np.concatenate([[0.0], np.cumsum(part)]) for part in parts])
    rate, cumulative = floats(rate[:, None]), floats(cumulative[:, None])
    first, before = _accumulate(offsets, start, stop, rate, stratum, baseline.times, edges, cumulative)
    return HazardPaths(offsets, stop, rate, before, stratum, first, baseline.times, edges, cumulative, float(cap))


def add_hazards(causes: Sequence[HazardPaths], start: Floats) -> HazardPaths:
    """The sum of several causes' hazards on the same intervals, so that their weights multiply before the cap."""
    shared = causes[0]
    combinations, stratum = np.unique(np.column_stack([each.stratum for each in causes]), axis=0, return_inverse=True)
    jumps, totals = [], []
    for strata in combinations:
        own = [_stratum_baseline(each, s) for each, s in zip(causes, strata, strict=True)]
        jumps.append(np.unique(np.concatenate([times for times, _ in own])))
        totals.append(np.hstack([total[np.searchsorted(times, np.append(jumps[-1], np.inf))] for times, total in own]))
    times, cumulative, edges = np.concatenate(jumps), floats(np.vstack(totals)), ints(np.cumsum([0, *map(len, jumps)]))
    rate, stratum = floats(np.hstack([each.rate for each in causes])), ints(stratum)
    first, before = _accumulate(shared.offsets, start, shared.stop, rate, stratum, times, edges, cumulative)
    return HazardPaths(shared.offsets, shared.stop, rate, before, stratum, first, times, edges, cumulative, shared.cap)


def _stratum_baseline(paths: HazardPaths, stratum: int) -> tuple[Floats, Floats]:
    """One stratum's jump times, and its baseline summed before each of them and after the last."""
    low, high = paths.stratum_offsets[stratum : stratum + 2]
    return paths.times[low:high], paths.cumulative[low + stratum : high + stratum + 1]


def unit_weights(candidates: int) -> HazardPaths:
    """Paths under which every weight is 1."""
    zeros, none = np.zeros(candidates), np.zeros(0)
    baseline = Baseline(none, none, ints([0, 0]), none)
    return hazard_paths(
        ints(np.arange(candidates + 1)), zeros, zeros + np.inf, zeros, ints(zeros), baseline, cap=np.inf
    )


@kernel
def _accumulate(
    offsets: Ints, start: Floats, stop: Floats, rate: Floats, stratum: Ints, times: Floats, edges: Ints, total: Floats
) -> tuple[Ints, Floats]:
    """Compute the fields `first` and `before` of `HazardPaths`."""
    first = np.empty(len(stop), np.int64)
    before = np.empty(len(stop))
    for candidate in range(len(offsets) - 1):
        hazard, last = 0.0, 0
        for i in range(offsets[candidate], offsets[candidate + 1]):
            s = stratum[i]
            if i == offsets[candidate] or s != stratum[i - 1]:
                last = edges[s]
            first[i] = count_up_to(times, last, edges[s + 1], start[i], True)
            last = count_up_to(times, first[i], edges[s + 1], stop[i], True)
            before[i] = hazard
            for cause in range(rate.shape[1]):
                hazard += rate[i, cause] * (total[last + s, cause] - total[first[i] + s, cause])
    return first, before


@kernel
def _hazard_in(paths: HazardPaths, interval: int, jump: int) -> float:
    """The cumulative hazard at a time in this interval, of which `paths.times[jump]` is the first jump yet to count."""
    hazard, s, cumulative = paths.before[interval], paths.stratum[interval], paths.cumulative
    for cause in range(cumulative.shape[1]):
        rise = cumulative[jump + s, cause] - cumulative[paths.first[interval] + s, cause]
        hazard += paths.rate[interval, cause] * rise
    return float(hazard)


@kernel
def hazard_through(paths: HazardPaths, candidate: int, time: float) -> float:
    """The candidate's cumulative hazard of censoring up to and including `time`."""
    i = count_up_to(paths.stop, paths.offsets[candidate], paths.offsets[candidate + 1] - 1, time, False)
    end = paths.stratum_offsets[paths.stratum[i] + 1]
    return _hazard_in(paths, i, count_up_to(paths.times, paths.first[i], end, time, True))


@kernel
def hazards_through(paths: HazardPaths, candidate: Ints, time: Floats) -> Floats:
    """The cumulative hazard of `candidate[i]` up to and including `time[i]`, for each i."""
    spent, jump, stratum = np.empty(len(candidate)), 0, -1
    for k in range(len(candidate)):
        i = count_up_to(paths.stop, paths.offsets[candidate[k]], paths.offsets[candidate[k] + 1] - 1, time[k], False)
        if paths.stratum[i] != stratum or time[k] != time[k - 1]:  # or else the last search serves
            stratum = paths.stratum[i]
            low, high = paths.stratum_offsets[stratum], paths.stratum_offsets[stratum + 1]
            jump = count_up_to(paths.times, low, high, time[k], True)
        spent[k] = _hazard_in(paths, i, max(jump, paths.first[i]))
    return spent


@kernel
def fill_hazard(
    paths: HazardPaths, candidate: int, shift: float, times: Floats, low: int, high: int, out: Floats
) -> None:
    """Set `out[k]`, for k in low:high, to the candidate's cumulative hazard strictly before `shift + times[k]`.

    The times must ascend.
    """
    stop, jumps = paths.stop, paths.times
    i, final = paths.offsets[candidate], paths.offsets[candidate + 1] - 1
    jump = paths.first[i]
    for k in range(low, high):
        time = shift + times[k]
        if stop[i] < time and i < final:
            i = count_up_to(stop, i + 1, final, time, False)
            jump = paths.first[i]
        jump = count_up_to(jumps, jump, paths.stratum_offsets[paths.stratum[i] + 1], time, False)
        out[k] = _hazard_in(paths, i, jump)
