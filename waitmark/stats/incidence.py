"""How candidates leave the list: the cumulative incidence of competing exits, and the time at risk in each period."""

from dataclasses import dataclass

import numpy as np

from waitmark.stats.arrays import Bools, Floats, floats
from waitmark.stats.risk_sets import number_at_risk

_ROUNDING = 1e-12


@dataclass(frozen=True)
class Incidence:
    """The cumulative incidence of one exit, with pointwise standard errors.

    It is a right-continuous step function that starts at 0, takes the value `incidence[k]` at `times[k]`, and is known
    up to `end`.
    """

    times: Floats
    incidence: Floats
    se: Floats
    end: float

    def at(self, times: Floats) -> "Incidence":
        """The same curve, tabulated at other times."""
        step = np.searchsorted(self.times, times, side="right")
        return Incidence(times, np.append(0.0, self.incidence)[step], np.append(0.0, self.se)[step], self.end)

    @property
    def median(self) -> float | None:
        """The first time by which half have left by this exit, or None if the curve stays below a half."""
        reached = self.times[self.incidence >= 0.5 - _ROUNDING]
        return float(reached[0]) if len(reached) else None


def aalen_johansen(time: Floats, has_left: Bools, is_cause: Bools, entry: Floats | None = None) -> Incidence:
    """The Aalen-Johansen estimate of the share who have left by one cause, where other causes compete with it.

    At each exit time u, let r be the number at risk, d the exits by any cause, c those by this cause, and S(u-) the
    product-limit estimate of being still on the list just before u. With sums over u up to and including t,

        F(t) = sum of S(u-) c / r,
        Var F(t) = sum of (F(t) - F(u))^2 d / (r (r - d)) + S(u-)^2 c (r - c) / r^3 - 2 (F(t) - F(u)) S(u-) c / r^2.

    This is the delta method's variance. Without late entry it equals the infinitesimal jackknife's, which R's
    `survfit` reports. A candidate censored at an exit time is at risk at it. Candidates count as independent.

    It describes what happened on a list with transplants. One minus Kaplan-Meier, with the other exits censored, is
    larger, and estimates something else.

    Parameters
    ----------
    time : float array, shape (candidates,)
        Each candidate's time of first exit or censoring.
    has_left : bool array, shape (candidates,)
        Whether that time is an exit, by any cause.
    is_cause : bool array, shape (candidates,)
        Whether it is an exit by the cause of interest.
    entry : float array, shape (candidates,), optional
        The time after which each candidate is at risk, which must be before their `time`. By default it is 0.

    Returns
    -------
    Incidence
        Tabulated at the distinct exit times, and known up to the longest follow-up.

    References
    ----------
    Aalen & Johansen (1978), Scandinavian Journal of Statistics 5, 141-150.

    Examples
    --------
    Of four, one is transplanted on day 1, one is censored, one dies on day 3, and the last is transplanted on day 4.

    >>> left, transplanted = np.array([True, False, True, True]), np.array([True, False, False, True])
    >>> curve = aalen_johansen(floats([1, 2, 3, 4]), left, transplanted)
    >>> curve.incidence.tolist(), curve.median  # 1/4, and then the 3/8 who were still on the list
    ([0.25, 0.25, 0.625], 4.0)
    """
    times, slot, exits = np.unique(time[has_left], return_inverse=True, return_counts=True)
    own = np.bincount(slot, is_cause[has_left], len(times))
    at_risk = floats(number_at_risk(times, time, entry))
    waiting = np.append(1.0, np.cumprod(1 - exits / at_risk))[:-1]
    incidence = np.cumsum(waiting * own / at_risk)

    # The terms in F(t) - F(u) are built up from the steps of F, so that no large sums are subtracted.
    def before(values: Floats) -> Floats:
        return floats(np.append(0.0, np.cumsum(values))[:-1])

    step, greenwood = waiting * own / at_risk, before(exits / (at_risk * np.maximum(at_risk - exits, 1)))
    squared = step * (2 * before(step * greenwood) + step * greenwood)
    crossed = step * before(step / at_risk)
    variance = np.cumsum(squared + step * waiting * (at_risk - own) / at_risk**2 - 2 * crossed)
    se = np.sqrt(np.where(incidence < 1 - _ROUNDING, np.maximum(variance, 0), 0))
    return Incidence(times, floats(np.minimum(incidence, 1)), floats(se), float(time.max(initial=0)))


def time_in_periods(start: Floats, stop: Floats, edges: Floats) -> Floats:
    """Sum the time that the spells (start, stop] spend in each period (edges[k], edges[k + 1]].

    >>> time_in_periods(floats([0, 8]), floats([12, 9]), floats([0, 10, 20])).tolist()
    [11.0, 2.0]
    """
    return floats(np.diff([(np.clip(edge, start, stop) - start).sum() for edge in edges]))
