"""The reverse Kaplan-Meier curve, which estimates the chance of still being followed."""

from typing import NamedTuple

import numpy as np

from waitmark.stats.arrays import Bools, Floats
from waitmark.stats.compiled import kernel


class CensoringCurve(NamedTuple):
    """The chance G of being uncensored, with the counts behind it at each censoring time.

    A candidate who dies or leaves the list at a censoring time has been seen to do so, and is in neither count.
    """

    times: Floats
    censored: Floats
    going: Floats  # those who are followed beyond the time
    chance: Floats  # G after the first k times, for k from 0
    weight: Floats  # 1 / G, and 0 where G is 0


@kernel
def censoring_curve(time: Floats, censored: Bools) -> CensoringCurve:
    """Estimate G from the end of each candidate's follow-up, and whether censoring ended it.

    Parameters
    ----------
    time : float array, shape (n,)
        The end of each candidate's follow-up.
    censored : bool array, shape (n,)
        Whether censoring ended it.

    Examples
    --------
    >>> censoring_curve(np.array([1.0, 2, 2, 3, 9]), np.array([False, True, False, False, False])).weight.tolist()
    [1.0, 1.5]
    """
    times = np.unique(time[censored])
    count, chance, weight = np.zeros(len(times)), np.ones(len(times) + 1), np.ones(len(times) + 1)
    for k in np.searchsorted(times, time[censored]):
        count[k] += 1
    going = (len(time) - np.searchsorted(np.sort(time), times, side="right")).astype(np.float64)
    for k in range(len(times)):
        chance[k + 1] = chance[k] * (going[k] / (going[k] + count[k]))
        weight[k + 1] = 1 / chance[k + 1] if going[k] else 0.0
    return CensoringCurve(times, count, going, chance, weight)
