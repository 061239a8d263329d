"""Tests and intervals for a mean whose influences are skewed, as they are where deaths are few.

Use `skewed_inference`. `older_skewed_p` is frozen, so that the p-values in `group_gaps.csv` never change.
"""

import numpy as np
from scipy.special import ndtr

from waitmark.stats.arrays import Floats
from waitmark.stats.estimate import critical_value


def skewed_inference(estimate: Floats, variance: Floats, third: Floats, null: float) -> dict[str, Floats]:
    """The 95% limits `lower` and `upper` of some means, and the `p` of each against `null`, allowing for skew.

    `variance` and `third` are the sums of the squares and the cubes of the people's influences. A group that happens to
    lack its rare large values has both an extreme mean and a small variance. So on the side of the long tail the
    variance grows with the distance from the estimate, at the rate `third / variance`. For a Poisson count that gives
    the score interval's upper limit.

    >>> found = skewed_inference(*np.full((3, 1), 4.0), null=9)
    >>> found["lower"].round(2).tolist(), found["upper"].round(2).tolist(), found["p"].round(3).tolist()
    ([0.08], [10.29], [0.096])
    """
    variance, z = np.maximum(variance, 1e-18), float(critical_value(np.inf))
    rate = third / variance
    down, up = (z**2 * own / 2 + z * np.sqrt((z * own / 2) ** 2 + variance) for own in np.maximum([-rate, rate], 0))
    at_null = variance + np.maximum(rate * (null - estimate), 0)
    return {
        "lower": estimate - down,
        "upper": estimate + up,
        "p": 2 * ndtr(-np.abs(estimate - null) / np.sqrt(at_null)),
    }


def older_skewed_p(t: float, skew: float) -> float:
    """The two-sided p-value of a Wald statistic, or that with Hall's (1992) correction for skewness if it is larger."""
    corrected = t + skew * t**2 / 3 + skew**2 * t**3 / 27 + skew / 6
    return float(2 * ndtr(-min(abs(t), abs(corrected))))
