"""Finds each censored candidate's donors: those followed for longer who are most alike at the censoring time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from waitmark import progress
from waitmark.stats.arrays import Floats, Ints, floats, ints
from waitmark.stats.compiled import kernel
from waitmark.stats.moving_search import Features, MovingSearch, Rule
from waitmark.stats.streams import Stream, uniform

_RECIPIENTS = 2000  # the most censored candidates in one batch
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
    times, moment = np.unique(follow_up[recipients], return_inverse=True)
    followed = ints(np.searchsorted(-follow_up[pool], -times, side="left"))
    features = [*likeness.scores, *(steps for steps, _ in likeness.limits)] or [StepFunctions.constant(0 * follow_up)]
    bases = np.cumsum([0, *(len(steps.stop) for steps in features)])
    first = ints(np.transpose([steps.offsets[:-1] + base for steps, base in zip(features, bases, strict=False)]))
    stop = np.concatenate([_open_ended(steps) for steps in features])
    value = np.concatenate([steps.value for steps in features])
    tolerance = floats([tolerance for _, tolerance in likeness.limits]) * (1 + 1e-9)
    rule = Rule(len(likeness.scores), tolerance, float(likeness.caliper or 0), likeness.may_relax)
    search = MovingSearch(Features(first, stop, value), pool, floats(times), followed, rule)
    neighbours, done = min(likeness.neighbours, len(pool)), 0
    while done < len(recipients):
        own = slice(done, done + _RECIPIENTS)
        offsets, members, certain, relaxed = search.nearest(recipients[own], ints(moment[own]), neighbours, _BATCH)
        size = certain if rule.caliper else np.minimum(neighbours, np.diff(offsets))
        yield DonorSets(recipients[done : (done := done + len(size))], offsets, pool[members], certain, size, relaxed)
        progress.report(done, len(recipients))


def _open_ended(steps: StepFunctions) -> Floats:
    """The steps' ends, with each candidate's last step extended for ever."""
    stop = steps.stop.copy()
    stop[steps.offsets[1:] - 1] = np.inf
    return stop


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
