"""Splits each candidate's follow-up into (start, stop] intervals, carrying each measured value forward."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from waitmark.settings.urgency import MAX_WINDOWS
from waitmark.stats.arrays import Bools, Floats, Ints, bools, floats, ints
from waitmark.warehouse.cohort import Cohort
from waitmark.warehouse.database import COVARIATE_PREFIX, require_sorted
from waitmark.warehouse.extract import Covariate, Extract


@dataclass(frozen=True)
class CompactCovariates:
    """The covariates of intervals, where those that never change have one row for each candidate."""

    changing: pd.DataFrame  # a row for each interval
    fixed: pd.DataFrame  # a row for each candidate


class _Expanded:
    """A field that may be given `CompactCovariates`, and expands them to a row for each interval when first read.

    With daily measurements that frame is far larger than all else, and a model on the windows never reads it.
    """

    def __set__(self, intervals: "Intervals", given: pd.DataFrame | CompactCovariates) -> None:
        vars(intervals)["_covariates"] = given

    def __get__(self, intervals: "Intervals | None", owner: type) -> pd.DataFrame:
        if intervals is None:
            raise AttributeError("covariates")  # tells the dataclass that the field has no default
        held = vars(intervals)
        if not isinstance(given := held["_covariates"], CompactCovariates):
            return given
        if "_expanded" not in held:
            counts = np.diff(intervals.offsets)
            fixed = {name: column.array.repeat(counts) for name, column in given.fixed.items()}
            columns = dict(given.changing.items()) | fixed
            held.setdefault("_expanded", pd.DataFrame(columns, given.changing.index, copy=False))
        return held["_expanded"]


@dataclass(frozen=True)
class Intervals:
    """One row for each interval in which a candidate's covariates do not change, sorted by candidate and time.

    Times are days since listing, and each candidate's rows cover the whole of their follow-up.
    """

    candidate: Ints
    start: Floats
    stop: Floats
    is_active: Bools
    covariates: _Expanded = _Expanded()
    made_active: int = 0  # the number of candidates whose event was recorded while they were inactive

    def __getstate__(self) -> dict[str, Any]:
        """Covariates that are held in compact form are pickled in that form alone."""
        return {name: value for name, value in vars(self).items() if name != "_expanded"}

    @property
    def compact(self) -> CompactCovariates:
        """The covariates, split into changing and fixed. If they were given as one frame, all count as changing."""
        if isinstance(given := vars(self)["_covariates"], CompactCovariates):
            return given
        return CompactCovariates(given, pd.DataFrame(index=range(self.candidate[-1] + 1)))

    @property
    def offsets(self) -> Ints:
        """Where each candidate's rows begin: candidate i has those from `offsets[i]` up to `offsets[i + 1]`."""
        return ints(np.searchsorted(self.candidate, np.arange(self.candidate[-1] + 2)))

    def at_listing(self) -> pd.DataFrame:
        """Return the covariates of each candidate's first interval."""
        return self.covariates_of(self.offsets[:-1])

    def covariates_of(self, rows: Ints) -> pd.DataFrame:
        """Return the covariates of these intervals."""
        parts = (self.compact.changing.take(rows), self.compact.fixed.take(self.candidate[rows]))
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
        database.register(
            "cohort", cohort.rows[["candidate", "id", "listed_day", "end_day", "follow_up_days", "outcome"]]
        )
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
    return Intervals(candidate, start, stop, is_active, CompactCovariates(covariate_columns(rows), listed), made_active)
