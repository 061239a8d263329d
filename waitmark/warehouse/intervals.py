"""Splits each candidate's follow-up into (start, stop] intervals, carrying each measured value forward."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from waitmark.settings.urgency import MAX_WINDOWS
from waitmark.stats.arrays import Bools, Floats, Ints, bools, floats, ints, rows_of
from waitmark.warehouse.cohort import Cohort
from waitmark.warehouse.database import COVARIATE_PREFIX, require_sorted
from waitmark.warehouse.extract import Covariate, Extract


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
        row, last = offsets[candidate], offsets[candidate + 1] - 1
        for power in reversed(range(int((last - row).max(initial=0)).bit_length())):  # a binary search for all at once
            further = np.minimum(row + 2**power, last)
            np.copyto(row, further, where=self.start[further] <= time)
        return row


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
    """
    changing, fixed = ([x for x in covariates if x.in_history is wanted] for wanted in (True, False))
    with extract.open() as database:
        days = ["listed_day", "entered_day", "end_day", "entry_days", "follow_up_days"]
        database.register("cohort", cohort.rows[["candidate", "id", *days, "outcome"]])
        rows = database.frame(
            "intervals", changing=changing, events=events, waited_every=waited_every, max_windows=MAX_WINDOWS
        )
        listed = covariate_columns(database.frame("listing_values", fixed=fixed))
    candidate, start = ints(rows["candidate"]), floats(rows["start_day"])
    require_sorted("intervals", candidate, start)
    offsets, stop = np.searchsorted(candidate, np.arange(len(cohort) + 1)), np.append(start[1:], 0.0)
    stop[offsets[1:] - 1] = cohort.follow_up
    is_active = bools(rows["is_active"]) if events else np.ones(len(start), bool)
    made_active = int(rows["is_made_active"].sum()) if events else 0
    return Intervals(candidate, start, stop, is_active, covariate_columns(rows), listed, made_active)
