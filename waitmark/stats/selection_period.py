"""Who was transplanted within a period from listing, and for whom that can be judged yet."""

from dataclasses import dataclass

import numpy as np

from waitmark.errors import ModelError
from waitmark.stats.arrays import Bools, Floats, Ints, ints
from waitmark.stats.follow_up_weights import FollowUp, FollowUpWeights


@dataclass(frozen=True)
class Waits:
    """Each candidate's days on the list, and whether they were still waiting when follow-up ended.

    `potential` is the days from listing to the cut-off, or None if there is no calendar.
    """

    days: Floats
    is_waiting: Bools
    cluster: Ints
    potential: Floats | None = None

    def longest_period(self, within: float) -> float:
        """The longest period, up to `within`, for which at least half of the candidates could have been followed."""
        follow_up = FollowUp.of(self.days, self.is_waiting, self.cluster, within=within)
        if self.potential is not None and follow_up.is_cut.any():
            return min(within, float(np.sort(self.potential)[len(self.potential) // 2]))
        return float(follow_up.curve.times[follow_up.curve.chance[1:] < 0.5].min(initial=within))


@dataclass(frozen=True)
class Period:
    """How a period from listing divides the candidates. Each flag has an entry for each, and at most one is set.

    The selection model describes all who are not `is_recent`, and is fitted to those who are not `is_unknown` either.
    `weights` has a row for each of those, and is None if nobody is unknown.
    """

    within: float
    is_recent: Bools  # listed less than the period before the cut-off
    is_unknown: Bools  # not recent, but still waiting when follow-up ended within the period
    is_late: Bools  # not recent, and still on the list when the period ended
    weights: FollowUpWeights | None

    @property
    def is_judged(self) -> Bools:
        return ~(self.is_recent | self.is_unknown)


def selection_period(waits: Waits, within: float) -> Period:
    """Decide whose selection within a period from listing can be judged, and with what weight.

    For a candidate who has not yet waited that long, it is unknown. Dropping those alone would be biased, since it
    would keep the recent listings who left quickly. So with a calendar, all who were listed less than the period before
    the cut-off are left out, whatever became of them. That needs no assumption, even if the case mix changes.

    Anyone else who is unknown, which without a calendar means everyone who is, is stood for by `FollowUpWeights`. If
    nobody is unknown to begin with, nobody is left out.

    Parameters
    ----------
    waits : Waits
        The waits of all candidates.
    within : float
        The period. A transplant on its last day is within it.

    Returns
    -------
    Period
        The groups of candidates, and the weights.

    Raises
    ------
    ModelError
        If nobody could be followed for the whole period.

    Examples
    --------
    The last two were listed 3 days before the cut-off, so both are left out, though one has left the list.

    >>> days, potential = np.array([[2.0, 7, 1, 3], [9, 9, 3, 3]])
    >>> period = selection_period(Waits(days, days == potential, np.arange(4), potential), within=5)
    >>> period.is_recent.tolist(), period.is_late.tolist()
    ([False, False, True, True], [False, True, False, False])
    """
    is_cut = waits.is_waiting & (waits.days < within)
    is_recent = waits.potential < within if waits.potential is not None and is_cut.any() else np.zeros_like(is_cut)
    if is_recent.all():
        raise ModelError("nobody was listed that long before the cut-off. Use a shorter period.")
    kept, weights = ~is_recent, None
    if is_cut[kept].any():
        follow_up = FollowUp.of(waits.days[kept], waits.is_waiting[kept], waits.cluster[kept], within=within)
        weights = FollowUpWeights(follow_up, ints(np.flatnonzero(~follow_up.is_cut)))
    return Period(within, is_recent, kept & is_cut, kept & (waits.days > within), weights)
