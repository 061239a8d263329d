"""Splits each candidate's follow-up into (start, stop] intervals, carrying each measured value forward."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from waitmark.settings.urgency import MAX_WINDOWS
from waitmark.stats.arrays import Bools, Floats, Ints, bools, floats, ints, rows_of
from waitmark.warehouse.cohort import Cohort
from waitmark.warehouse.database import COVARIATE_PREFIX, require_sorted, with_ordered_levels
from waitmark.warehouse.extract import WAITED, Covariate, Extract
from waitmark.warehouse.timeline import Records, last_up_to, steps_in_follow_up


@dataclass(frozen=True)
class Intervals:
    """One row for each interval in which a candidate's covariates do not change, sorted by candidate and time.

    Times are days since listing, and each candidate's rows cover their follow-up from entry on. The covariates that
    never change are held once for each candidate, since daily measurements give very many intervals.
    """

    candidate: Ints
    start: Floats
    stop: Floats
    is_active: Bools
    changing: pd.DataFrame  # a row for each interval
    fixed: pd.DataFrame  # a row for each candidate
    made_active: int = 0  # the number of candidates whose event was recorded while they were inactive

    @property
    def covariates(self) -> pd.DataFrame:
        """All the covariates, with a row for each interval. This frame can be the largest thing in a run."""
        counts = np.diff(self.offsets)
        fixed = {name: column.array.repeat(counts) for name, column in self.fixed.items()}
        return pd.DataFrame(dict(self.changing.items()) | fixed, self.changing.index, copy=False)

    def column(self, name: str) -> pd.Series:
        """One covariate, with a value for each interval."""
        return (
            self.changing[name]
            if name in self.changing
            else self.fixed[name].take(self.candidate).reset_index(drop=True)
        )

    def with_covariates(self, covariates: pd.DataFrame) -> "Intervals":
        """The same intervals with other covariates, which have a row for each interval."""
        return replace(self, changing=covariates, fixed=self.fixed[[]])

    def take(self, chosen: Ints) -> "Intervals":
        """The intervals of these candidates, who may repeat, and are numbered afresh."""
        rows, candidate = rows_of(self.candidate, chosen)
        times, nothing = (self.start[rows], self.stop[rows]), pd.DataFrame(index=range(len(chosen)))
        return Intervals(candidate, *times, self.is_active[rows], self.covariates_of(rows), nothing)

    @property
    def offsets(self) -> Ints:
        """Where each candidate's rows begin: candidate i has those from `offsets[i]` up to `offsets[i + 1]`."""
        return ints(np.searchsorted(self.candidate, np.arange(self.candidate[-1] + 2)))

    def at_listing(self) -> pd.DataFrame:
        """Return the covariates of each candidate's first interval, which under late entry are those at entry."""
        return self.covariates_of(self.offsets[:-1])

    def covariates_of(self, rows: Ints) -> pd.DataFrame:
        """Return the covariates of these intervals."""
        parts = (self.changing.take(rows), self.fixed.take(self.candidate[rows]))
        return pd.concat([part.reset_index(drop=True) for part in parts], axis=1)

    def rows_at(self, candidate: Ints, time: Floats) -> Ints:
        """Return the row with the values last measured at or before `time[i]` in `candidate[i]`, for each i."""
        offsets = self.offsets
        return last_up_to(self.start, offsets[candidate], offsets[candidate + 1] - 1, time)


def covariate_columns(rows: pd.DataFrame) -> pd.DataFrame:
    """Return the covariates in a query's result under the user's names, without the prefix `x_`."""
    names = {column: column.removeprefix(COVARIATE_PREFIX) for column in rows if column.startswith(COVARIATE_PREFIX)}
    return rows[list(names)].rename(columns=names)


def build_intervals(
    extract: Extract,
    cohort: Cohort,
    covariates: Sequence[Covariate],
    *,
    events: Sequence[str] = (),
    waited_every: float | None = None,
) -> Intervals:
    """Split the cohort's follow-up into intervals in which none of these covariates changes.

    `events` are the outcomes that only an active candidate can have. With any, intervals also split where the status
    changes; with none, `is_active` is true throughout. `waited_every` adds the term `waited`, the time already waited,
    which steps up at each multiple of that many days.

    An interval runs from just after its start to the next one's start, so nothing measured on the last day is used.
    """
    changing, fixed = ([x for x in covariates if x.in_history is wanted] for wanted in (True, False))
    with extract.open() as database:
        database.register("cohort", cohort.rows[["candidate", "id"]])
        listed = database.frame("listing_values", fixed=fixed)
        timeline = database.select("FROM timeline" if changing or events else "FROM timeline WHERE position < 0")
        values = database.frame("changing_values", changing=changing)
        if waited_every:
            steps = floats(database.frame("waited_steps", every=waited_every, max_windows=MAX_WINDOWS)["day"])
    require_sorted("changing_values", position := values["position"].to_numpy(), position)
    records = Records.of(cohort, listed["owner"], timeline, len(values) - len(cohort))
    if waited_every:
        stepping = steps_in_follow_up(cohort, steps)
        records = records.with_days(*stepping)
    rows = records.last_of_each_day()
    offsets, start = ints(np.searchsorted(rows, records.offsets)), records.day[rows]
    columns = {WAITED: _waited(offsets, start, *stepping)} if waited_every else {}
    columns |= {str(name): records.carried(own, rows) for name, own in covariate_columns(values).items()}
    is_active = bools(records.carried(values["status"], rows) == 1) if events else np.ones(len(rows), bool)
    intervals = _joined(cohort, offsets, start, is_active, columns, events)
    for name in (x.name for x in changing if x.is_text):
        used = intervals.changing[name].cat.remove_unused_categories()
        intervals.changing[name] = with_ordered_levels(used, extract.levels.get(name, ()))
    return replace(intervals, fixed=covariate_columns(listed))


def _joined(
    cohort: Cohort, offsets: Ints, start: Floats, is_active: Bools, columns: dict[str, Any], events: Sequence[str]
) -> Intervals:
    """Make intervals of rows that start on these days, by joining the neighbours that agree. None is `fixed` yet."""
    last = offsets[1:] - 1
    is_made_active = cohort.ended_in(events) & ~is_active[last]  # an event while inactive makes that last row active
    is_active[last] |= is_made_active
    opens = _changes(offsets, [is_active, *columns.values()])
    offsets, start = np.searchsorted(opens, offsets), start[opens]
    candidate, stop = ints(np.repeat(np.arange(len(cohort)), np.diff(offsets))), np.append(start[1:], 0.0)
    require_sorted("timeline", candidate, start)
    stop[offsets[1:] - 1] = cohort.follow_up
    changing = pd.DataFrame({name: own[opens] for name, own in columns.items()}, pd.RangeIndex(len(opens)), copy=False)
    return Intervals(candidate, start, stop, is_active[opens], changing, pd.DataFrame(), int(is_made_active.sum()))


def _waited(offsets: Ints, start: Floats, candidate: Ints, step: Floats) -> Floats:
    """The time waited in each row: the start of the candidate's first row, or of the latest one that is on a step."""
    on_step = last_up_to(start, offsets[candidate], offsets[candidate + 1] - 1, step)
    rows = np.sort(np.append(offsets[:-1], on_step))
    return floats(np.repeat(start[rows], np.diff(rows, append=len(start))))


def _changes(offsets: Ints, columns: Sequence[Any]) -> Ints:
    """Each candidate's first row, and each that differs from the one before it. Two missing values do not differ."""
    is_new = np.zeros(offsets[-1], bool)
    is_new[offsets[:-1]] = True
    for column in columns:
        own = column.codes if isinstance(column, pd.Categorical) else column
        is_missing = pd.isna(own)
        is_new[1:] |= (own[1:] != own[:-1]) & ~(is_missing[1:] & is_missing[:-1])
    return ints(np.flatnonzero(is_new))
