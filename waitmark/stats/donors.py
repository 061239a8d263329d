"""Finds the donors of each censored patient: those followed for longer who are most alike at the censoring time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from waitmark import progress
from waitmark.stats.arrays import Floats, Ints, floats, ints
from waitmark.stats.compiled import kernel
from waitmark.stats.streams import Stream, uniform

_BATCH = 2_000_000  # donors held at once; ties can make the sets as large as the cohort


@dataclass(frozen=True)
class StepFunctions:
    """A quantity over each patient's follow-up: `value[k]` holds up to and including `stop[k]`."""

    offsets: Ints
    stop: Floats
    value: Floats

    @classmethod
    def constant(cls, value: Floats) -> "Steps":
        return cls(ints(np.arange(len(value) + 1)), np.full(len(value), np.inf), floats(value))

    def with_value(self, value: Floats) -> "Steps":
        return StepFunctions(self.offsets, self.stop, floats(value))


Steps = StepFunctions  # its name in release 0.1.0, which callers of `find_donors` use


@dataclass(frozen=True)
class Likeness:
    """What makes two patients alike at a time.

    Distance is Euclidean over `scores`, which the caller has scaled. A donor must also lie within each limit's
    tolerance; a tolerance of 0 is an exact match. Without `caliper` the `neighbours` nearest are taken. With it, all
    within the smallest multiple of it that holds at least `neighbours`.
    """

    scores: Sequence[StepFunctions]
    limits: Sequence[tuple[StepFunctions, float]]
    neighbours: int
    caliper: float | None = None
    may_relax: bool = True  # whether the limits are dropped when nobody meets them


class DonorSets(NamedTuple):
    """Recipient r has `donors[offsets[r]:offsets[r + 1]]`.

    The first `certain[r]` always count. The others are tied, and fill the set up to `size[r]` at random.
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
    """Yield the donor sets in batches. Donors come from `pool`, which may repeat a patient; by default, everyone."""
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
    stop = steps.stop.copy()
    stop[steps.offsets[1:] - 1] = np.inf
    return stop


class _Sweep(NamedTuple):
    """Every feature of every pool member at the time that the search has reached."""

    first: Ints  # feature x patient: the first step
    cursor: Ints  # feature x pool member: the step in force,
    until: Floats  # when it ends,
    current: Floats  # and its value
    stop: Floats
    value: Floats


@kernel
def _move_to(sweep: _Sweep, time: float, followed: int) -> None:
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
    """Squared distances from the patient; infinite for whoever is outside a limit."""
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
    """The squared distance of the `len(best)`-th nearest, or of the farthest if there are fewer; -1 with nobody."""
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
    return bool(sets.offsets[r + 1] - sets.offsets[r] > sets.size[r])


@kernel
def choose_donors(sets: DonorSets, r: int, stream: Stream, out: Ints) -> int:
    """Put recipient r's donors in `out`, longest followed first within the certain and the tied. Returns how many."""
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
