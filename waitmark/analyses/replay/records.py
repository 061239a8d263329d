"""Puts a cohort's intervals on the calendar, as the records that a replay follows."""

from dataclasses import dataclass

import numpy as np

from waitmark.errors import ModelError
from waitmark.settings.censoring import Era
from waitmark.stats.arrays import Bools, Floats, Ints, bools, floats, ints, offsets_of, rows_of
from waitmark.stats.courses import CUT_SHORT, DIED, LEFT, Records
from waitmark.stats.offers import Organs
from waitmark.warehouse.cohort import Cohort
from waitmark.warehouse.eras import ERA
from waitmark.warehouse.intervals import Intervals

FEWEST_ORGANS, FEWEST_IN_A_POOL = 20, 8  # the second is of candidates, on average and over the whole period
# Someone last seen earlier than this before the end was lost. A loss is copied as a removal is, since the real counts
# hold no death after one. A later last visit only stands for the end of the study.
LAST_SEEN_DAYS = 183
ACTIVE, INACTIVE, OFF_THE_LIST, KEPT = range(4)  # a course goes on only from a row in the same state


@dataclass(frozen=True)
class Calendar:
    """The records of those who waited in the period, numbered by pool and then by listing."""

    records: Records
    chosen: Ints  # each candidate's number in the cohort
    listed_day: Floats
    is_transplanted: Bools
    interval: Ints  # that each row is of
    state: Ints  # of each row


def on_the_calendar(cohort: Cohort, intervals: Intervals, pool: Ints, era: Era | None) -> Calendar:
    """Lay out the intervals, or those in one era. A record that goes on beyond that is cut short.

    Where follow-up for death goes on after a removal, the interval that holds the removal becomes two rows.
    """
    is_within = bools(intervals.column(ERA) == era.number) if era else np.ones(len(intervals.start), bool)
    chosen = ints(np.lexsort((cohort.rows["listed_day"], pool)))
    chosen = chosen[np.isin(chosen, intervals.candidate[is_within])]
    interval, candidate = rows_of(intervals.candidate, chosen)
    interval, candidate = interval[is_within[interval]], candidate[is_within[interval]]
    own, ends_within = cohort.take(chosen, cohort.person[chosen]), is_within[intervals.offsets[chosen + 1] - 1]

    was_removed = bools(own.rows["left_by"] == "removed") & ~own.ended_in(["transplant"])
    removed = np.where(was_removed, own.time_on_list, np.inf)[candidate]
    is_split = (intervals.start[interval] < removed) & (removed < intervals.stop[interval])
    interval, candidate, removed = (np.repeat(x, 1 + is_split) for x in (interval, candidate, removed))
    start, stop, second = (
        intervals.start[interval],
        intervals.stop[interval],
        np.flatnonzero(np.diff(interval) == 0) + 1,
    )
    start[second] = stop[second - 1] = removed[second]
    state = np.select([start >= removed, intervals.is_active[interval]], [OFF_THE_LIST, ACTIVE], INACTIVE)

    is_lost = own.censored_by(["waiting"]) & bools(own.rows["end_day"] < cohort.rows["end_day"].max() - LAST_SEEN_DAYS)
    has_left = own.censored_by(["removed"]) | is_lost
    ending = np.select([~ends_within, own.died, has_left], [CUT_SHORT, DIED, LEFT], CUT_SHORT)
    listed, tick = floats(own.rows["listed_day"]), float((own.rows[["listed_day", "end_day"]] % 1 == 0).all(axis=None))
    start, stop = (floats((listed[candidate] + x).round(cohort.clock.decimals)) for x in (start, stop))
    records = Records(candidate, start, stop, offsets_of(candidate, len(chosen)), ints(ending), tick)
    return Calendar(records, chosen, listed, own.ended_in(["transplant"]) & ends_within, interval, ints(state))


def organs_of(records: Records, is_recipient: Bools, pool: Ints) -> Organs:
    """The organs that these candidates received, each in its recipient's pool."""
    recipient, pools = np.flatnonzero(is_recipient), int(pool.max()) + 1
    if len(recipient) < FEWEST_ORGANS:
        raise ModelError("The cohort received too few organs from deceased donors.")
    if len(pool) < FEWEST_IN_A_POOL * len(np.unique(pool)):
        raise ModelError(
            "Its pools are too small for a ranking to matter. Name fewer or coarser columns in replay.pools."
        )
    day = records.stop[records.offsets[recipient + 1] - 1]
    order = np.lexsort((day, pool[recipient]))
    offsets = (offsets_of(pool[recipient], pools), offsets_of(pool, pools))
    return Organs(floats(day[order]), ints(recipient[order]), *offsets)
