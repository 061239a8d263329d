"""Cut-points that give predicted days the distribution of a score in whole points."""

import math

import numpy as np

from waitmark.errors import ModelError
from waitmark.stats.arrays import Floats, Ints, floats, ints
from waitmark.stats.rounding import multiples

_LEEWAY = 0.05  # to be a round number, a cut-point may pass this share of the rows in the smaller step beside it
_FAR = 99_999  # days. A regression on the log scale can predict any number, and those beyond this count as equal


def cut_points(days: Floats, scale: Floats, person: Ints, *, fewest: int) -> tuple[Ints, Floats]:
    """The points in falling order, and the days at which each but the last gives way to the next.

    As many rows get each number of points as have it on the `scale`, whose whole numbers are higher for the sicker.
    Rows with equal days get equal points: those of their middle rank. At least `fewest` people have the top points,
    both on the scale and by their days, and as many the bottom ones. Rarer points beyond those are not given.
    Every cut-point is a round number, and is nobody's days. Raises `ModelError` if there can be none.

    >>> cut_points(floats([12.3, 47.1, 55.8, 81.6]), floats([20, 6, 30, 6]), np.arange(4), fewest=1)
    (array([30, 20,  6]), array([30., 50.]))
    """
    if len(np.unique(person)) < 2 * fewest:
        raise ModelError("Too few candidates were waiting and active with a value on that scale.")
    order = np.argsort(scale, kind="stable")
    low, high = _inner(person[order], fewest)
    levels, counts = (x[::-1] for x in np.unique(scale.clip(scale[order[low]], scale[order[high]]), return_counts=True))

    # Days are rounded since equal rows can differ in their last bits.
    order = np.argsort(days, kind="stable")
    ordered, (low, high) = days[order].clip(-_FAR, _FAR).round(6), _inner(person[order], fewest)
    gaps = np.flatnonzero(np.diff(ordered) > 0) + 1  # the rows that can lie below a cut-point, counted
    gaps = np.concatenate([[0], gaps[(gaps > low) & (gaps <= high)], [len(days)]])
    ends = gaps[np.searchsorted((gaps[1:] + gaps[:-1]) / 2, np.cumsum(counts))]  # the nearest to each level's end
    sizes = np.diff(ends, prepend=0)
    levels, ends, sizes = (x[sizes > 0] for x in (levels, ends, sizes))
    if len(levels) < 2:
        raise ModelError("Nearly everyone would have the same points, since the scale or the score hardly varies.")
    leeway = ints(np.floor(_LEEWAY * np.minimum(sizes[:-1], sizes[1:])))
    below, above = np.maximum(ends[:-1] - 1 - leeway, low), np.minimum(ends[:-1] + leeway, high)
    return ints(levels), floats([_roundest(ordered[a : b + 1]) for a, b in zip(below, above, strict=True)])


def _inner(person: Ints, fewest: int) -> tuple[int, int]:
    """The position at which `fewest` people have been met, coming from the start and coming from the end."""
    first, last = (int(np.sort(np.unique(x, return_index=True)[1])[fewest - 1]) for x in (person, person[::-1]))
    return first, len(person) - 1 - last


def _roundest(values: Floats) -> float:
    """Of the numbers that lie among these sorted values and are none of them, one with the fewest digits."""
    low, high = values[0], values[-1]
    step = 10.0 ** math.ceil(math.log10(high - low))
    while True:
        which = np.arange(math.floor(low / step), math.ceil(high / step) + 1)
        round_numbers = multiples(step, which)
        free = round_numbers[(round_numbers > low) & (round_numbers < high) & ~np.isin(round_numbers, values)]
        if len(free):
            return float(free[np.abs(free - (low + high) / 2).argmin()])
        step /= 10
