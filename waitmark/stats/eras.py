"""Finds the stretches of the calendar in which a column was not collected."""

import numpy as np
from scipy.special import bdtrc

from waitmark.stats.arrays import Bools, Floats, Ints, bools, ints

MIN_PEOPLE = 10
_BLANKS_PER_VALUE = 9  # an era is blank for at least nine people in ten
_MIN_DAYS = 90  # a shorter stretch is more likely a delay in reporting
_CHANCE = 0.001


def years_of(day: Floats) -> Ints:
    """The calendar year of each day, for days counted from 1970."""
    return ints(np.floor(day).astype("datetime64[D]").astype("datetime64[Y]").astype(np.int64) + 1970)


def blank_era(day: Floats, people: Ints, blank: Ints) -> Bools:
    """Mark the days that fall in an era in which a column is blank.

    An era is made of the calendar years in which the column is blank for at least 90%, if those years hold ten people
    or more. A column may stop or start in the middle of a year, so any other stretch of at least 90 days and ten people
    counts too, if it is as blank and the column's scattered blanks would not give such a stretch by chance.

    Parameters
    ----------
    day : float array, shape (days,)
        Distinct days in order, counted from 1970.
    people, blank : int arrays, shape (days,)
        The number of people on each day, and the number of them who lack the column.
    """
    surplus = blank - _BLANKS_PER_VALUE * (people - blank)  # its sum is not negative where 90% or more are blank
    year = np.unique(years_of(day), return_inverse=True)[1]
    in_era = bools(np.bincount(year, surplus)[year] >= 0)
    in_era &= people[in_era].sum() >= MIN_PEOPLE
    pending = [(0, len(day))]
    while pending:
        first, last = pending.pop()
        start, stop = (first + edge for edge in _heaviest_stretch(surplus[first:last]))
        size, lacking = int(people[start:stop].sum()), int(blank[start:stop].sum())
        if size < MIN_PEOPLE:
            continue
        elsewhere = (blank.sum() - lacking) / max(people.sum() - size, 1)
        if len(day) * bdtrc(lacking - 1, size, elsewhere) < _CHANCE:
            in_era[start:stop] |= day[stop - 1] - day[start] >= _MIN_DAYS
            pending += [(first, start), (stop, last)]
    return in_era


def _heaviest_stretch(values: Ints) -> tuple[int, int]:
    """The start and stop of the slice with the largest sum, which is empty if no value is positive."""
    total = np.concatenate([[0], values.cumsum()])
    stop = int(np.argmax(total - np.minimum.accumulate(total)))
    return int(np.argmin(total[: stop + 1])), stop
