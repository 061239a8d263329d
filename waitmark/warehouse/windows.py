"""Overlapping follow-up windows, with the covariates at each start."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from waitmark.settings.urgency import MAX_WINDOWS
from waitmark.stats.arrays import Bools, Floats, Ints, floats, ints, rows_of
from waitmark.warehouse.cohort import Cohort
from waitmark.warehouse.database import require_sorted
from waitmark.warehouse.extract import Extract
from waitmark.warehouse.intervals import Intervals

MIN_DEATHS = 25  # in each automatic window, as in Tayob & Murray (2017)


@dataclass(frozen=True)
class Windows:
    """One row for each candidate and window entered, sorted by both. Times are days since listing.

    Every candidate has a first window, which starts at their entry. So under late entry its rows start at different
    times. The rows of any later window share one start.
    """

    candidate: Ints
    number: Ints
    start: Floats
    end: Floats  # use this and not start + horizon, whose rounding error can break a tie with a time of death
    covariates: pd.DataFrame
    horizon: float

    def __len__(self) -> int:
        return len(self.candidate)

    def with_covariates(self, covariates: pd.DataFrame) -> "Windows":
        """The same windows with other covariates."""
        return replace(self, covariates=covariates)

    def take(self, chosen: Ints) -> "Windows":
        """The windows of these candidates, who may repeat, and are numbered afresh."""
        rows, candidate = rows_of(self.candidate, chosen)
        return replace(self.only(rows), candidate=candidate)

    def only(self, rows: Ints) -> "Windows":
        """Return only these rows."""
        covariates = self.covariates.take(rows).reset_index(drop=True)
        times = (self.start[rows], self.end[rows])
        return Windows(self.candidate[rows], self.number[rows], *times, covariates, self.horizon)

    def first(self) -> "Windows":
        """Return only the rows of the first window, which has one for each candidate."""
        return self.only(ints(np.flatnonzero(self.number == 0)))

    def deaths(self, cohort: Cohort) -> Bools:
        """Whether each row's candidate died within that window."""
        return cohort.died[self.candidate] & (cohort.follow_up[self.candidate] <= self.end)

    def censorings(self, cohort: Cohort) -> Bools:
        """Whether each row's candidate was last seen alive before the window's end."""
        return ~cohort.died[self.candidate] & (cohort.follow_up[self.candidate] < self.end)

    def days_followed(self, cohort: Cohort) -> Floats:
        """The days from each row's start to the end of its candidate's follow-up, which may be beyond the window."""
        end = cohort.follow_up[self.candidate]
        return floats(np.where(self.start > 0, (end - self.start).round(cohort.clock.decimals), end))

    def by_window(self) -> list[Ints]:
        """Return the positions of the rows of each window in turn, passing over any that holds nobody."""
        return [ints(np.flatnonzero(self.number == number)) for number in np.flatnonzero(np.bincount(self.number))]


def build_windows(
    extract: Extract,
    cohort: Cohort,
    intervals: Intervals,
    *,
    horizon: float,
    spacing: float,
    count: int | Literal["auto"],
) -> Windows:
    """Enter each candidate in every window that opens while they wait, with their covariates at its start.

    Windows open every `spacing` days from listing, and last `horizon` days. With `count="auto"`, they are kept for as
    long as each has `MIN_DEATHS` deaths and somebody followed to its end; the first is always kept. One who enters
    late has their first window from then, and is in no other that opened by then.
    """
    with extract.open() as database:
        database.register(
            "cohort",
            cohort.rows[["candidate", "entry_days", "days_on_list", "follow_up_days"]].assign(has_died=cohort.died),
        )
        rows = database.frame(
            "windows",
            horizon=horizon,
            spacing=spacing,
            count=None if count == "auto" else count,
            min_deaths=MIN_DEATHS,
            max_windows=MAX_WINDOWS,
        )
    candidate, number = ints(rows.pop("candidate")), ints(rows.pop("window_number"))
    start, end = floats(rows.pop("start_day")), floats(rows.pop("end_day"))
    require_sorted("windows", candidate, number)
    covariates = intervals.covariates_of(intervals.rows_at(candidate, start))
    return Windows(candidate, number, start, end, covariates, extract.clock.round(horizon))
