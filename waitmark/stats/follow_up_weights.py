"""Weights for the end of follow-up, which let those whose selection is known stand for those still waiting."""

from dataclasses import dataclass, replace

import numpy as np

from waitmark.errors import ModelError
from waitmark.stats.arrays import Bools, Floats, Ints, floats, group_sums, ints
from waitmark.stats.censoring_curve import CensoringCurve, censoring_curve


@dataclass(frozen=True)
class FollowUp:
    """The estimate of G(t), the chance that follow-up lasts to day t, and where each candidate's wait ended on it."""

    curve: CensoringCurve
    passed: Ints  # how many of the curve's times came before the end of each candidate's wait
    is_cut: Bools  # of each candidate
    cluster: Ints  # of each candidate

    @classmethod
    def of(cls, days: Floats, is_waiting: Bools, cluster: Ints, *, within: float) -> "FollowUp":
        """Estimate G up to day `within`, from each candidate's days on the list and whether they were still waiting."""
        is_cut = is_waiting & (days < within)
        curve = censoring_curve(floats(days), is_cut)
        return cls(curve, ints(np.searchsorted(curve.times, days)), is_cut, cluster)


@dataclass(frozen=True)
class FollowUpWeights:
    """One over the chance that a candidate was followed until their selection was known.

    Selection within a period is known on the day t when the candidate leaves the list or the period ends, so the weight
    is 1 / G(t). This assumes that the end of follow-up is unrelated to the candidate's covariates and outcome.

    Parameters
    ----------
    follow_up : FollowUp
        The estimate of G, from all candidates.
    rows : int array, shape (rows,)
        The candidates who are weighted, none of whose waits was cut short.

    Raises
    ------
    ModelError
        If G falls to 0 within the period.

    Examples
    --------
    The wait that is cut short on day 2 passes its weight to the two that go on.

    >>> waiting = np.array([False, True, False, True])
    >>> follow_up = FollowUp.of(floats([1, 2, 3, 9]), waiting, np.arange(4), within=5)
    >>> FollowUpWeights(follow_up, np.flatnonzero(~follow_up.is_cut)).weight.tolist()
    [1.0, 1.5, 1.5]
    """

    follow_up: FollowUp
    rows: Ints

    def __post_init__(self) -> None:
        if not self.follow_up.curve.going.all():
            raise ModelError("nobody was followed to the end of the period. Use a shorter one.")

    @property
    def weight(self) -> Floats:
        return self.follow_up.curve.weight[self.follow_up.passed[self.rows]]

    @property
    def clusters(self) -> int:
        return int(self.follow_up.cluster.max()) + 1

    def take(self, rows: Ints) -> "FollowUpWeights":
        """The weights of some of the rows."""
        return replace(self, rows=self.rows[rows])

    def _slopes(self) -> tuple[Floats, Floats]:
        """At each time, the derivatives of a later log weight in the number cut short and the number going on."""
        cut, going = self.follow_up.curve.censored[:, None], self.follow_up.curve.going[:, None]
        return 1 / (cut + going), -cut / (going * (cut + going))

    def _beyond(self, values: Floats, passed: Ints) -> Floats:
        """At each time, the sum of `values` over the waits that went on."""
        sums = group_sums(values, passed, len(self.follow_up.curve.times) + 1)
        return floats(np.cumsum(sums[::-1], axis=0)[::-1][1:])

    def influence(self, derivative: Floats) -> Floats:
        """Each cluster's influence through G on some estimates, from their derivatives in each row's log weight."""
        passed, is_cut = self.follow_up.passed, self.follow_up.is_cut
        later, (if_cut, if_going) = self._beyond(derivative, passed[self.rows]), self._slopes()
        own = _running(later * if_going)[passed]
        own[is_cut] += (later * if_cut)[passed[is_cut]]
        return group_sums(own, self.follow_up.cluster, self.clusters)

    def perturbation(self, multipliers: Floats) -> Floats:
        """The change in each row's log weight when each cluster's case weight changes: the transpose of `influence`."""
        passed, is_cut = self.follow_up.passed, self.follow_up.is_cut
        own, (if_cut, if_going) = multipliers[self.follow_up.cluster], self._slopes()
        cut = group_sums(own[is_cut], passed[is_cut], len(self.follow_up.curve.times))
        return _running(if_cut * cut + if_going * self._beyond(own, passed))[passed[self.rows]]


def _running(values: Floats) -> Floats:
    """The sums of the first 0, 1, 2, ... rows."""
    return floats(np.concatenate([np.zeros((1, values.shape[1])), np.cumsum(values, axis=0)]))
