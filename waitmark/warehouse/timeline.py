"""Follows a cohort along the timeline of `sql/timeline.sql`, which was sorted when the extract was read."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from waitmark.stats.arrays import Floats, Ints, floats, ints
from waitmark.warehouse.cohort import Cohort


def last_up_to(days: Floats, first: Ints, last: Ints, time: Floats) -> Ints:
    """For each i, the last of the rows `first[i]` to `last[i]` whose day is at most `time[i]`, or else the first."""
    row = first.copy()
    for power in reversed(range(int((last - row).max(initial=0)).bit_length())):  # a binary search for all at once
        further = np.minimum(row + 2**power, last)
        np.copyto(row, further, where=days[further] <= time)
    return row


def _runs(first: Ints, counts: Ints) -> Ints:
    """`counts[i]` consecutive numbers from `first[i]`, for each i in turn.

    >>> _runs(ints([5, 0]), ints([2, 3])).tolist()
    [5, 6, 0, 1, 2]
    """
    numbers = np.repeat(first + counts - np.cumsum(counts), counts)
    numbers += np.arange(len(numbers))
    return numbers


@dataclass(frozen=True)
class Records:
    """The cohort's rows of the timeline. Candidate i has those from `offsets[i]`, their listing, to `offsets[i + 1]`.

    A record counts if it was made by the candidate's entry or before their last day.
    """

    offsets: Ints
    day: Floats  # since listing, but never before entry
    position: Ints  # of the record's values, in the result of `sql/changing_values.sql`

    @classmethod
    def of(cls, cohort: Cohort, owners: pd.Series, timeline: pd.DataFrame, history_rows: int) -> "Records":
        """`owners` finds each of the cohort's candidates in the timeline."""
        day, tolerance = timeline["day"].to_numpy(), cohort.clock.tolerance
        first, beyond = (ints(timeline["owner"].searchsorted(owners, side)) for side in ("left", "right"))
        before_end = np.nextafter(floats(cohort.rows["end_day"] - cohort.rows["listed_day"]) - tolerance, -np.inf)
        by_entry, by_end = (
            last_up_to(day, first, beyond - 1, x) + 1 - first for x in (cohort.entry + tolerance, before_end)
        )
        counts = np.maximum(by_entry, by_end)
        offsets, rows = ints(np.append(0, np.cumsum(counts))), _runs(first, counts)
        day, position = day.take(rows), ints(timeline["position"].to_numpy().take(rows))
        day[_runs(offsets[:-1], by_entry)] = np.repeat(cohort.entry, by_entry)
        position[offsets[:-1]] = history_rows + np.arange(len(cohort))
        return cls(offsets, day, position)

    def with_days(self, candidate: Ints, day: Floats) -> "Records":
        """Add a record on each of these candidates' days, which repeats the one before it. They must be in order."""
        at = last_up_to(self.day, self.offsets[candidate], self.offsets[candidate + 1] - 1, day) + 1
        offsets = self.offsets + np.searchsorted(candidate, np.arange(len(self.offsets)))
        return Records(offsets, np.insert(self.day, at, day), np.insert(self.position, at, self.position[at - 1]))

    def last_of_each_day(self) -> Ints:
        """The last of each candidate's records on each day."""
        is_last = np.ones(len(self.day), bool)
        is_last[:-1] = self.day[1:] != self.day[:-1]
        is_last[self.offsets[1:] - 1] = True
        return ints(np.flatnonzero(is_last))

    def carried(self, values: pd.Series, rows: Ints) -> Any:
        """One column's last known value at each of these records. Nobody takes a value of the candidate before."""
        is_known = values.notna().to_numpy().take(self.position)
        is_known[self.offsets[:-1]] = True
        latest = np.arange(len(is_known))
        latest *= is_known
        return values.values.take(self.position.take(np.maximum.accumulate(latest, out=latest).take(rows)))


def steps_in_follow_up(cohort: Cohort, steps: Floats) -> tuple[Ints, Floats]:
    """Each candidate, with each of these sorted days since listing that lies between their entry and their end."""
    first = ints(np.searchsorted(steps, cohort.entry, "right"))
    counts = np.maximum(np.searchsorted(steps, cohort.follow_up - cohort.clock.tolerance) - first, 0)
    return ints(np.repeat(np.arange(len(cohort)), counts)), steps[_runs(first, counts)]
