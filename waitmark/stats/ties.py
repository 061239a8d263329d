"""Makes ties of times that differ only by rounding."""

import numpy as np

from waitmark.stats.arrays import Floats, floats


def merge_near_ties(times: Floats, tolerance: float) -> Floats:
    """Give each run of times that lie within `tolerance` of the next one the earliest time of the run.

    >>> merge_near_ties(np.array([0.4 - 0.1, 0.3, 0.5]), 1e-9).tolist()
    [0.3, 0.3, 0.5]
    """
    distinct = np.unique(times)
    firsts = distinct[np.diff(distinct, prepend=-np.inf) > tolerance]
    return floats(times if len(firsts) == len(distinct) else firsts[np.searchsorted(firsts, times, side="right") - 1])
