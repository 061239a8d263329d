"""Finds each censored candidate's donors: those followed for longer who are most alike at the censoring time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from waitmark import progress
from waitmark.stats.arrays import Floats, Ints, floats, ints
from waitmark.stats.compiled import kernel
from waitmark.stats.streams import Stream, uniform

_BATCH = 2_000_000  # about the most donors that one batch holds; ties can make a single set as large as the cohort


@dataclass(frozen=True)
class StepFunctions:
    """A quantity that changes in steps over each candidate's follow-up.

    Candidate i owns steps `offsets[i]:offsets[i + 1]`, and `value[k]` holds up to and including `stop[k]`.
    """

    offsets: Ints
    stop: Floats
    value: Floats

    @classmethod
    def constant(cls, value: Floats) -> "StepFunctions":
        """A quantity that keeps one value for each candidate throughout."""
        return cls(ints(np.arange(len(value) + 1)), np.full(len(value), np.inf), floats(value))

    def with_value(self, value: Floats) -> "StepFunctions":
        """Another quantity on the same steps."""
        return StepFunctions(self.offsets, self.stop, floats(value))


Steps = StepFunctions  # another name for it, kept for programs that call `find_donors`


@dataclass(frozen=True)
class Likeness:
    """The rule for which candidates are alike at a given time.

    Distance is Euclidean over `scores`, which the caller has scaled. Each of `limits` is a quantity and a tolerance: a
    donor's value must lie within that tolerance of the censored candidate's, so a tolerance of 0 is an exact match.

    Without `caliper`, the donors are the `neighbours` nearest. With it, they are everyone within the smallest multiple
    of `caliper` that holds at least `neighbours`.
    """

    scores: Sequence[StepFunctions]
    limits: Sequence[tuple[StepFunctions, float]]
    neighbours: int
    caliper: float | None = None
    may_relax: bool = True  # whether the limits are dropped when nobody meets them


class DonorSets(NamedTuple):
    """The donors of a batch of censored candidates.

    `recipient[r]` is a censored candidate, whose possible donors are `donors[offsets[r]:offsets[r + 1]]`. The first
    `certain[r]` of those are always used. The others are tied at the greatest distance, and `choose_donors` picks among
    them at random to fill the set up to `size[r]`.
    """

    recipient: Ints
    offsets: Ints
    donors: Ints
    certain: Ints
    size: Ints
    relaxed: Ints  # 1 where nobody met the limits, so they were dropped


def find_donors(
    follow_up: Floats, recipients: Ints, likeness: Likeness, pool: Ints | None = None
) -> Iterator[DonorSets]:
    """Find the donors from whom each censored candidate's time can be imputed.

    The donors of a candidate i censored at C are followed strictly beyond C, meet the limits of `likeness`, and are the
    nearest by

        distance(i, d) = sqrt(sum over the scores s of (s[i](C) - s[d](C))^2),

    where s(C) is the value in force at C. If too few qualify, all are taken. If nobody meets the limits, the limits are
    dropped, unless `likeness` forbids that. Ties in distance are kept, so that each data set can break them at random.

    Imputing from these donors assumes that censoring says nothing about the time of death among candidates so alike.

    Parameters
    ----------
    follow_up : float array, shape (candidates,)
        Each candidate's time of death or censoring.
    recipients : int array, shape (censored candidates,)
        The censored candidates who need donors. The name does not mean that they had a transplant.
    likeness : Likeness
        The scores, the limits and the number of donors.
    pool : int array, shape (possible donors,), optional
        The candidates who may be donors; by default, everyone. It may repeat a candidate, as a bootstrap resample does.

    Yields
    ------
    DonorSets
        One batch of the censored candidates at a time, in order of censoring time. Batches keep the memory bounded.

    References
    ----------
    Tayob & Murray (2017), section 2.6.3; Hsu et al. (2006), section 2.2 and equation (1); Xiang (2012), sections 3.2.3
    and 4.2.4. The papers call the donors a risk set.

    Examples
    --------
    Candidate 1 is censored on day 2. Candidate 0 has the same score but left earlier, and candidate 2 is too far away.

    >>> score = StepFunctions.constant(floats([0, 0, 5, 1, 2]))
    >>> (sets,) = find_donors(floats([1, 2, 3, 4, 5]), ints([1]), Likeness([score], limits=[], neighbours=2))
    >>> sets.recipient.tolist(), sets.donors.tolist()
    ([1], [3, 4])
    """
    pool = ints(np.arange(len(follow_up))) if pool is None else pool
    pool = pool[np.lexsort((pool, -follow_up[pool]))]  # those still followed are always a prefix
    recipients = recipients[np.argsort(follow_up[recipients], kind="stable")]
    followed = ints(np.searchsorted(-follow_up[pool], -follow_up[recipients], side="left"))
    features = [*likeness.scores, *(steps for steps, _ in likeness.limits)] or [StepFunctions.constant(0 * follow_up)]
    tolerance = floats([tolerance for _, tolerance in likeness.limits])
    bases = np.cumsum([0, *(len(steps.stop) for steps in features)])
    cursor = ints([steps.offsets[:-1] + base for steps, base in zip(features, bases, strict=False)])
    stop = np.concatenate([_open_ended(steps) for steps in features])
    value = np.concatenate([steps.value for steps in features])
    sweep = _Sweep(
        cursor, ints(cursor[:, pool]), floats(stop[cursor[:, pool]]), floats(value[cursor[:, pool]]), stop, value
    )
    rule = (
        len(likeness.scores),
        tolerance,
        min(likeness.neighbours, len(pool)),
        likeness.caliper or 0.0,
        likeness.may_relax,
    )
    done = 0
    while done < len(recipients):
        sets = DonorSets(*_search(follow_up, recipients[done:], followed[done:], pool, sweep, *rule, _BATCH))
        done += len(sets.recipient)
        yield sets
        progress.report(done, len(recipients))


def _open_ended(steps: StepFunctions) -> Floats:
    """The steps' ends, with each candidate's last step extended for ever."""
    stop = steps.stop.copy()
    stop[steps.offsets[1:] - 1] = np.inf
    return stop


class _Sweep(NamedTuple):
    """The state of the search, which moves forwards through the censoring times.

    It holds the current value of every feature for everyone in the pool. A feature is a score or the quantity of a
    limit. `stop` and `value` hold the steps of all features, end to end.
    """

    first: Ints  # (features, candidates): the position of each candidate's first step in `stop` and `value`
    cursor: Ints  # (features, pool): the position of the step in force
    until: Floats  # (features, pool): when that step ends
    current: Floats  # (features, pool): the value of that step
    stop: Floats
    value: Floats


@kernel
def _move_to(sweep: _Sweep, time: float, followed: int) -> None:
    """Advance the first `followed` candidates of the pool to their steps in force at `time`."""
    cursor, until, current, stop, value = sweep.cursor, sweep.until, sweep.current, sweep.stop, sweep.value
    for f in range(len(cursor)):
        for d in range(followed):
            if until[f, d] < time:
                k = cursor[f, d] + 1
                while stop[k] < time:
                    k += 1
                cursor[f, d], until[f, d], current[f, d] = k, stop[k], value[k]


@kernel
def _measure(
    sweep: _Sweep, candidate: int, time: float, followed: int, scores: int, tolerance: Floats, distance: Floats
) -> None:
    """Set `distance[d]` to the squared distance from `candidate` to the pool's d-th, or infinity if outside a limit."""
    for d in range(followed):
        distance[d] = 0.0
    for f in range(scores + len(tolerance)):
        k = sweep.first[f, candidate]
        while sweep.stop[k] < time:
            k += 1
        own, current = sweep.value[k], sweep.current[f]
        if f < scores:
            for d in range(followed):
                distance[d] += (current[d] - own) ** 2
        else:
            limit = tolerance[f - scores] * (1 + 1e-9)
            for d in range(followed):
                distance[d] += 0.0 if abs(current[d] - own) <= limit else np.inf


@kernel
def _radius(distance: Floats, followed: int, best: Floats) -> float:
    """The squared distance of the `len(best)`-th nearest possible donor, or of the farthest if there are fewer.

    It is -1 if there is none. `best` is working space.
    """
    size, found, worst = len(best), 0, np.inf
    for d in range(followed):
        if distance[d] < worst:
            k = min(found, size - 1)
            while k > 0 and best[k - 1] > distance[d]:
                best[k] = best[k - 1]
                k -= 1
            best[k] = distance[d]
            found = min(found + 1, size)
            if found == size:
                worst = best[size - 1]
    return float(best[found - 1]) if found else -1.0


@kernel
def _search(
    follow_up: Floats,
    recipients: Ints,
    followed: Ints,
    pool: Ints,
    sweep: _Sweep,
    scores: int,
    tolerance: Floats,
    neighbours: int,
    caliper: float,
    may_relax: bool,
    batch: int,
) -> tuple[Ints, Ints, Ints, Ints, Ints, Ints]:
    """Find the donors of as many of `recipients` as fit in one batch, and return the fields of their `DonorSets`."""
    count = min(len(recipients), 2000)
    offsets, certain = np.zeros(count + 1, np.int64), np.zeros(count, np.int64)
    size, relaxed = np.zeros(count, np.int64), np.zeros(count, np.int64)
    donors, tied = np.empty(min(batch, count * len(pool)) + len(pool), np.int64), np.empty(len(pool), np.int64)
    distance, best = np.empty(len(pool)), np.empty(neighbours)
    r = used = 0
    while r < count and used <= batch:
        time = follow_up[recipients[r]]
        if r == 0 or time > follow_up[recipients[r - 1]]:
            _move_to(sweep, time, followed[r])
        _measure(sweep, recipients[r], time, followed[r], scores, tolerance, distance)
        radius = _radius(distance, followed[r], best)
        if radius < 0 and followed[r] > 0 and may_relax:
            relaxed[r] = 1
            _measure(sweep, recipients[r], time, followed[r], scores, tolerance[:0], distance)
            radius = _radius(distance, followed[r], best)
        if caliper > 0 and radius >= 0:
            radius = (max(np.ceil(np.sqrt(radius) / caliper - 1e-9), 1.0) * caliper) ** 2
        slack = 1e-9 * abs(radius) + 1e-24  # distances that differ by rounding alone are ties
        ties = 0
        for d in range(followed[r]):
            if distance[d] <= radius + slack:
                if caliper > 0 or distance[d] < radius - slack:
                    donors[used] = pool[d]
                    used += 1
                else:
                    tied[ties] = pool[d]
                    ties += 1
        certain[r] = used - offsets[r]
        size[r] = certain[r] if caliper > 0 else min(neighbours, certain[r] + ties)
        for k in range(ties):
            donors[used + k] = tied[k]
        used += ties
        r += 1
        offsets[r] = used
    return recipients[:r], offsets[: r + 1], donors[:used], certain[:r], size[:r], relaxed[:r]


@kernel
def has_ties(sets: DonorSets, r: int) -> bool:
    """Whether set r has more tied donors than places for them, so that its donors can differ between data sets."""
    return bool(sets.offsets[r + 1] - sets.offsets[r] > sets.size[r])


@kernel
def choose_donors(sets: DonorSets, r: int, stream: Stream, out: Ints) -> int:
    """Write the donors of set r to `out`, breaking any ties at random, and return how many there are.

    The certain donors come first and then the tied ones. Within each part, the longest followed come first.
    """
    first, size = sets.offsets[r], sets.size[r]
    if not has_ties(sets, r):
        for k in range(size):
            out[k] = sets.donors[first + k]
        return int(size)
    certain = sets.certain[r]
    tied = sets.offsets[r + 1] - first - certain
    for k in range(certain, size):  # Floyd's sampling without replacement; positions are kept in order
        top = tied - (size - k)
        pick = int(uniform(stream) * (top + 1))
        for j in range(certain, k):
            if out[j] == pick:
                pick = top
        j = k
        while j > certain and out[j - 1] > pick:
            out[j] = out[j - 1]
            j -= 1
        out[j] = pick
    for k in range(size):
        out[k] = sets.donors[first + (k if k < certain else certain + out[k])]
    return int(size)
