"""Round numbers, for values that must not be one patient's."""

import math
from typing import Any

import numpy as np

from waitmark.stats.arrays import Floats, floats


def significant(value: float, digits: int) -> float:
    """A number to so many significant figures.

    >>> significant(49.794, 3), significant(1234.5, 2)
    (49.8, 1200.0)
    """
    return float(f"{value:.{digits}g}")


def round_step(size: float) -> float:
    """The largest of 1, 2 and 5 times a power of ten that does not exceed a positive size.

    >>> round_step(5.2), round_step(0.3)
    (5.0, 0.2)
    """
    power = 10.0 ** math.floor(math.log10(size))
    return significant(power * max(factor for factor in (1, 2, 5) if factor == 1 or factor * power <= size), 1)


def multiples(step: float, which: Any) -> Floats:
    """These multiples of a step, without the error of binary fractions."""
    return floats([significant(step * each, 12) + 0.0 for each in np.atleast_1d(which)])


def round_mean(mean: float, spread: float, people: int, threshold: int) -> float:
    """Round the mean of a column whose range is `spread`, so that it cannot give a small count.

    Giving `threshold` of the people the other extreme moves the mean by no more than half the step, unless they are so
    large a part that the step is the whole range.

    >>> round_mean(3 / 700, 1, 700, 11), round_mean(54.321, 70, 700, 11)
    (0.0, 50.0)
    """
    step = 10.0 ** math.ceil(math.log10((spread or 1.0) * min(2 * max(threshold, 1) / max(people, 1), 1.0)))
    return float(multiples(step, round(mean / step))[0])
