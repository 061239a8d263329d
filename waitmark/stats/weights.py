"""Inverse probability of censoring weights that change with time (Robins 1993).

With L(a, b) a candidate's fitted censoring hazard summed over times strictly between a and b, the weight at u for
follow-up that starts at s is min(exp(L(s, u)), cap). Weights are computed where they are needed, and never stored for
every candidate and time.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from waitmark.errors import ModelError
from waitmark.stats.arrays import Floats, Ints, floats, ints
from waitmark.stats.compiled import kernel
from waitmark.stats.cox import Baseline
from waitmark.stats.risk_sets import EventGrid, count_up_to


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
            low = last if i > offsets[candidate] and s == stratum[i - 1] else edges[s]
            first[i] = count_up_to(times, low, edges[s + 1], start[i], True)
            last = count_up_to(times, first[i], edges[s + 1], stop[i], True)
            before[i] = hazard
            for cause in range(rate.shape[1]):
                hazard += rate[i, cause] * (total[last + s, cause] - total[first[i] + s, cause])
    return first, before


@kernel
def hazard_through(paths: HazardPaths, candidate: int, time: float) -> float:
    """The candidate's cumulative hazard of censoring up to and including `time`."""
    i = count_up_to(paths.stop, paths.offsets[candidate], paths.offsets[candidate + 1] - 1, time, False)
    s = paths.stratum[i]
    k = count_up_to(paths.times, paths.first[i], paths.stratum_offsets[s + 1], time, True)
    hazard, cumulative = paths.before[i], paths.cumulative
    for cause in range(cumulative.shape[1]):
        hazard += paths.rate[i, cause] * (cumulative[k + s, cause] - cumulative[paths.first[i] + s, cause])
    return float(hazard)


@kernel
def fill_hazard(
    paths: HazardPaths, candidate: int, shift: float, times: Floats, low: int, high: int, out: Floats
) -> None:
    """Set `out[k]`, for k in low:high, to the candidate's cumulative hazard strictly before `shift + times[k]`.

    The times must ascend.
    """
    stop, jumps, cumulative = paths.stop, paths.times, paths.cumulative
    i, final = paths.offsets[candidate], paths.offsets[candidate + 1] - 1
    jump = paths.first[i]
    for k in range(low, high):
        time = shift + times[k]
        if stop[i] < time and i < final:
            i = count_up_to(stop, i + 1, final, time, False)
            jump = paths.first[i]
        s = paths.stratum[i]
        jump = count_up_to(jumps, jump, paths.stratum_offsets[s + 1], time, False)
        hazard = paths.before[i]
        for cause in range(cumulative.shape[1]):
            hazard += paths.rate[i, cause] * (cumulative[jump + s, cause] - cumulative[paths.first[i] + s, cause])
        out[k] = hazard


@kernel
def fill_weights(
    paths: HazardPaths, patient: int, since: float, times: Floats, low: int, high: int, out: Floats
) -> None:
    """Compute one candidate's censoring weights at several times, in place.

    A weight is one over the candidate's fitted chance of staying uncensored from `since` until just before the time:

        weight at u = min(exp(L(since, u)), cap),

    where L(a, b) is their fitted censoring hazard summed over times strictly between a and b. The weights correct for
    censoring if the censoring model is right and holds everything that drives both censoring and death. A cap gives up
    some of that correction for a smaller variance.

    Parameters
    ----------
    paths : HazardPaths
        The candidates' fitted censoring hazards, and the cap.
    patient : int
        The candidate's number in `paths`.
    since : float
        When the weight restarts from 1, such as 0 for listing or the start of a window.
    times : float array, shape (times,)
        Times since listing. Those that are used must ascend, and lie beyond `since`.
    low, high : int
        Only `times[low:high]` are used.
    out : float array, shape (high,) or longer
        The output. `out[k]` is set to the weight at `times[k]` for k in low:high, and the rest is left alone.

    Returns
    -------
    None
        The weights are written to `out`. `weights_at` returns an array instead.

    References
    ----------
    Xiang (2012), section 2.2.3. Tayob & Murray (2017), section 2.6.1, which misprints the exponent as negative, and
    section 2.6.4 for the restart.

    Examples
    --------
    The chance of staying uncensored is 1/2 on day 1 and 1/3 on day 3. Each counts only after its own day.

    >>> baseline = Baseline(times=floats([1, 3]), hazard=np.log([2, 3]), offsets=ints([0, 2]), center=floats([]))
    >>> paths = hazard_paths(ints([0, 1]), floats([0]), floats([4]), floats([1]), ints([0]), baseline, cap=np.inf)
    >>> out = np.empty(4)
    >>> fill_weights(paths, 0, 0.0, floats([1, 2, 3, 4]), 0, 4, out)
    >>> out.round(4).tolist()
    [1.0, 2.0, 2.0, 6.0]
    """
    fill_hazard(paths, patient, 0.0, times, low, high, out)
    spent = hazard_through(paths, patient, since)
    for k in range(low, high):
        out[k] = min(np.exp(out[k] - spent), paths.cap)


@kernel
def _weights_at(paths: HazardPaths, candidate: Ints, since: Floats, at: Floats) -> Floats:
    weights = np.empty(len(candidate))
    for i in range(len(candidate)):
        fill_weights(paths, candidate[i], since[i], at, i, i + 1, weights)
    return weights


def weights_at(paths: HazardPaths, candidate: Ints, at: Floats, since: Floats | float = 0.0) -> Floats:
    """The weight of `candidate[i]` at time `at[i]`, for each i, for follow-up that starts at `since`."""
    return require_finite(_weights_at(paths, candidate, floats(np.broadcast_to(since, at.shape)), at))


def require_finite(weights: Floats) -> Floats:
    """Return the weights unchanged, or raise `ModelError` if any is NaN or too large to square."""
    if not (weights < 1e150).all():  # their squares must be finite too
        raise ModelError("a censoring weight overflows. Set a weight_cap, or simplify the censoring formula.")
    return weights


class WeightedRows(NamedTuple):
    """What is needed to compute the weight of each row of a Cox fit at each of its event times.

    Row i is at risk at `times[first[i]:last[i]]`. With H the cumulative hazard of `candidate[i]` strictly before
    `shift[i] + times[k]`, its weight at event time k is

        min(exp(H - spent[i] - ratio[i] * stabiliser[k]), cap).

    The last term is 0 unless the weights are stabilised. Then `ratio` is the row's hazard ratio in the stabilising
    model, and `stabiliser` is that model's cumulative baseline.
    """

    candidate: Ints
    shift: Floats  # added to a time on the row's clock to give the time since listing
    spent: Floats  # the candidate's cumulative hazard when the row's weight restarts
    ratio: Floats
    stabiliser: Floats
    times: Floats
    first: Ints
    last: Ints


@kernel
def hazards_through(paths: HazardPaths, candidate: Ints, time: Floats) -> Floats:
    """The cumulative hazard of `candidate[i]` up to and including `time[i]`, for each i."""
    spent = np.empty(len(candidate))
    for i in range(len(candidate)):
        spent[i] = hazard_through(paths, candidate[i], time[i])
    return spent


@kernel
def fill_row(paths: HazardPaths, rows: WeightedRows, i: int, low: int, out: Floats) -> None:
    """Set `out[k]` to row i's weight at each of its event times from `low` on."""
    fill_hazard(paths, rows.candidate[i], rows.shift[i], rows.times, low, rows.last[i], out)
    spent, ratio, stabiliser = rows.spent[i], rows.ratio[i], rows.stabiliser
    for k in range(low, rows.last[i]):
        out[k] = min(np.exp(out[k] - spent - ratio * stabiliser[k]), paths.cap)


@dataclass(frozen=True)
class ChangingWeights:
    """Risk sets in which each row carries a censoring weight that changes with time.

    Passing them to `fit_cox` gives the inverse probability of censoring weighted Cox model. A row whose follow-up
    starts at s, and which is at risk at the event time u, weighs

        min(exp(L(s, u)), cap),

    where L is its candidate's fitted censoring hazard summed strictly between the two. The assumptions about censoring
    are those of `fill_weights`. The weights are computed afresh for each sum, and never stored.

    Make one with `ChangingWeights.restarting`, or with `landmark_weights`. Its methods are those of `RiskSets`.

    Parameters
    ----------
    grid : EventGrid
        The event times, and those at which each row is at risk.
    paths : HazardPaths
        The candidates' fitted censoring hazards, and the cap.
    rows : WeightedRows
        Each row's candidate, and where its weight restarts.

    References
    ----------
    Xiang (2012), section 3.4.1; Gong & Schaubel (2013), equation (5).

    Examples
    --------
    Two candidates die on days 1 and 3. The second had a chance of 1/2 of a transplant on day 2, so weighs 2 after it.

    >>> from waitmark.stats.risk_sets import event_grid
    >>> zeros, time = np.zeros(2), floats([1, 3])
    >>> baseline = Baseline(times=floats([2]), hazard=np.log([2]), offsets=ints([0, 1]), center=floats([]))
    >>> paths = hazard_paths(ints([0, 1, 2]), zeros, time, np.ones(2), ints(zeros), baseline, cap=np.inf)
    >>> sets = ChangingWeights.restarting(event_grid(zeros, time, np.ones(2, bool)), paths, ints([0, 1]), since=zeros)
    >>> sets.by_row(np.eye(2)).round(4).tolist()  # a row for each candidate, and a column for each death time
    [[1.0, 0.0], [1.0, 2.0]]
    """

    grid: EventGrid
    paths: HazardPaths
    rows: WeightedRows

    @classmethod
    def restarting(
        cls,
        grid: EventGrid,
        paths: HazardPaths,
        patient: Ints,
        since: Floats,
        *,
        shifted: bool = False,
        tolerance: float = 0.0,
    ) -> "ChangingWeights":
        """Make risk sets in which each row's weight restarts from 1 at its own time.

        Parameters
        ----------
        grid : EventGrid
            The event times, and those at which each row is at risk.
        paths : HazardPaths
            The candidates' fitted censoring hazards, and the cap.
        patient : int array, shape (rows,)
            Each row's candidate in `paths`.
        since : float array, shape (rows,)
            The time since listing at which each row's weight restarts.
        shifted : bool
            Whether the times of `grid` count from each row's `since`. Otherwise they count from listing.
        tolerance : float
            How much earlier than each event time its weight is taken. A weight holds the hazard strictly before its
            time. A shifted time is a sum, so rounding could otherwise carry it past a censoring at the same moment.
        """
        zeros, spent, times = np.zeros(len(patient)), hazards_through(paths, patient, since), grid.times - tolerance
        rows = WeightedRows(patient, since if shifted else zeros, spent, zeros, 0 * times, times, grid.first, grid.last)
        return cls(grid, paths, rows)

    @property
    def event_weight(self) -> Floats:
        return require_finite(_final_weights(self.paths, self.rows, self.grid.events))

    def by_time(self, risk: Floats, x: Floats) -> Floats:
        return _by_time(self.paths, self.rows, risk, x)

    def by_row(self, values: Floats) -> Floats:
        return _by_row(self.paths, self.rows, values)


@kernel
def _final_weights(paths: HazardPaths, rows: WeightedRows, chosen: Ints) -> Floats:
    final, weight = np.empty(len(chosen)), np.empty(len(rows.times))
    for position, i in enumerate(chosen):
        fill_row(paths, rows, i, rows.last[i] - 1, weight)
        final[position] = weight[rows.last[i] - 1]
    return final


@kernel
def _by_time(paths: HazardPaths, rows: WeightedRows, risk: Floats, x: Floats) -> Floats:
    first, last = rows.first, rows.last
    sums = np.zeros((len(rows.times), x.shape[1] + 1))
    weight = np.empty(len(rows.times))
    for i in range(len(risk)):
        if first[i] < last[i]:
            fill_row(paths, rows, i, first[i], weight)
        for k in range(first[i], last[i]):
            r = weight[k] * risk[i]
            sums[k, 0] += r
            for j in range(x.shape[1]):
                sums[k, j + 1] += r * x[i, j]
    return sums


@kernel
def _by_row(paths: HazardPaths, rows: WeightedRows, values: Floats) -> Floats:
    first, last = rows.first, rows.last
    sums = np.zeros((len(first), values.shape[1]))
    weight = np.empty(len(rows.times))
    for i in range(len(first)):
        if first[i] < last[i]:
            fill_row(paths, rows, i, first[i], weight)
        for k in range(first[i], last[i]):
            for j in range(values.shape[1]):
                sums[i, j] += weight[k] * values[k, j]
    return sums
