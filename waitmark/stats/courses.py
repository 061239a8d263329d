"""Completes the courses that a transplant cut short, with the records of others who were in a like state.

This extends the imputation of Tayob & Murray (2017) from a time of death to a whole course.
"""

from typing import NamedTuple

import numpy as np

from waitmark.stats.arrays import Bools, Floats, Ints, floats, ints
from waitmark.stats.compiled import kernel
from waitmark.stats.streams import open_stream, uniform

NEIGHBOURS = 50  # the rows from whose days a course goes on
DIED, LEFT, CUT_SHORT = range(3)  # how a record ends


class Records(NamedTuple):
    """What is known of each candidate, as rows in which nothing changes. A row holds over (start, stop].

    Times are on the calendar, and the rows are sorted by candidate and time. `tick` is 1 if the calendar has whole
    days, and otherwise 0.
    """

    candidate: Ints  # of each row
    start: Floats
    stop: Floats
    offsets: Ints  # candidate i has the rows from `offsets[i]` up to `offsets[i + 1]`
    ending: Ints  # of each candidate's record
    tick: float


class Lenders(NamedTuple):
    """For each candidate whose record is cut short, the rows of other people from which it may go on. -1 is no row."""

    rows: Ints  # shape (candidates, NEIGHBOURS)
    candidate: Ints  # of each of those rows. It is copied here, as `days` is, since the rows lie far apart in memory
    days: Floats  # in each of those rows, or 0 if there is none
    widened: Bools  # the candidates who were given a further row, because none of theirs could lead to a death


class Courses(NamedTuple):
    """Each candidate's course, as pieces of records. The first piece is the candidate's own record.

    A piece runs from its `first_row` to its `last_row`, which ends a record, with `shift` added to the record's times.
    """

    offsets: Ints  # candidate i has the pieces from `offsets[i]` up to `offsets[i + 1]`
    first_row: Ints
    last_row: Ints
    shift: Floats
    end: Floats  # of each course
    died: Bools


def find_lenders(records: Records, person: Ints, state: Ints, position: Floats) -> Lenders:
    """Find, for the last row of each record that is cut short, the nearest rows of other people in the same state.

    `state` and `position` have an entry for each row. `person` has one for each candidate. Among the sickest, a set of
    records can lead only to one another and hold no death, so that whoever entered it would never die. Each of those
    takes the nearest row that ends in death in place of its furthest.
    """
    last, owner = records.offsets[1:] - 1, person[records.candidate]
    cut, rows = np.flatnonzero(records.ending == CUT_SHORT), np.full((len(last), NEIGHBOURS), -1)
    rows[cut] = _nearest(last[cut], ints(np.arange(len(state))), NEIGHBOURS, owner, state, position)
    may_die = records.ending == DIED
    leads_on = (rows >= 0) & ~np.isin(rows, last[cut])
    while (more := ~may_die & (may_die[records.candidate[rows]] & leads_on).any(axis=1)).any():
        may_die |= more
    endless = cut[~may_die[cut]]
    death = _nearest(last[endless], last[records.ending == DIED], 1, owner, state, position)[:, 0]
    endless, widened = endless[death >= 0], np.zeros(len(last), bool)
    rows[endless, -1], widened[endless] = death[death >= 0], True
    days = floats(np.where(rows >= 0, (records.stop - records.start)[rows], 0))
    return Lenders(ints(rows), records.candidate[rows], days, widened)


def _nearest(asking: Ints, offered: Ints, count: int, owner: Ints, state: Ints, position: Floats) -> Ints:
    """For each row in `asking`, the nearest `count` of the `offered` rows that have its state and another owner."""
    from scipy.spatial import KDTree

    found = np.full((len(asking), count), -1)
    for own in np.intersect1d(state[asking], state[offered]):
        among, open_ = offered[state[offered] == own], np.flatnonzero(state[asking] == own)
        tree, reach = KDTree(position[among], balanced_tree=False), count + 10
        while len(open_):  # a search goes further for those whose own rows crowd it
            near = among[tree.query(position[asking[open_]], range(1, min(reach, len(among)) + 1))[1]]
            near[owner[near] == owner[asking[open_], None]] = -1
            near = np.take_along_axis(near, np.argsort(near < 0, axis=1, kind="stable"), axis=1)[:, :count]
            found[open_, : near.shape[1]] = near
            open_, reach = open_[(near[:, -1] < 0) & (reach < len(among))], 4 * reach
    return ints(found)


def own_courses(records: Records) -> Courses:
    """The courses that are the candidates' own records, with nothing borrowed."""
    first, last = records.offsets[:-1], records.offsets[1:] - 1
    pieces, shift = ints(np.arange(len(first) + 1)), np.zeros(len(first))
    return Courses(pieces, ints(first), ints(last), shift, floats(records.stop[last]), records.ending == DIED)


@kernel
def complete_courses(
    records: Records, lenders: Lenders, weight: Floats, goes_on: Bools, until: float, seed: int, run: int
) -> Courses:
    """Carry on the course of each candidate in `goes_on`, to a death, another exit or the day `until`.

    A day is drawn from all the days in the lenders' rows, and that lender's record is copied from then on. So no death
    comes from a model. A row that ends in an early death is short, which is why days are drawn, and not rows. Each
    candidate lends with their `weight`.

    If the copy is cut short too, another day is drawn: from the lender's own lenders if the state has changed, and
    otherwise from the same rows again. The nearest rows to the sickest are less sick, so each move costs accuracy.
    """
    count, stream = len(goes_on), np.zeros(1, np.uint64)
    days = np.empty(lenders.days.shape)  # running totals
    for i in range(count):
        total = 0.0
        for k in range(NEIGHBOURS):
            total += weight[np.uint64(lenders.candidate[i, k])] * lenders.days[i, k]
            days[i, k] = total
    offsets, end, died = np.zeros(count + 1, np.int64), np.empty(count), np.empty(count, np.bool_)
    first_rows, last_rows, shifts = [0][:0], [0][:0], [0.0][:0]
    for i in range(count):
        open_stream(stream, seed, run, i)
        row, shift, like = records.offsets[i], 0.0, i
        while True:
            owner = records.candidate[row]
            last = records.offsets[owner + 1] - 1
            first_rows.append(row)
            last_rows.append(last)
            shifts.append(shift)
            end[i], like = records.stop[last] + shift, like if row == last else owner
            if not (goes_on[i] and records.ending[owner] == CUT_SHORT and days[like, -1] > 0 and end[i] < until):
                break
            row = lenders.rows[like, np.searchsorted(days[like], uniform(stream) * days[like, -1], side="right")]
            within = uniform(stream) * (records.stop[row] - records.start[row])
            shift = end[i] - records.start[row] - (np.floor(within) if records.tick else within)
        offsets[i + 1], died[i] = len(shifts), records.ending[owner] == DIED and end[i] <= until
    return Courses(offsets, np.array(first_rows), np.array(last_rows), np.array(shifts), end, died)
