"""Calendar cross-sections of the list, with covariates frozen at each date."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from waitmark.errors import InputError
from waitmark.intake.dates import day_of
from waitmark.settings.landmark import MAX_CROSS_SECTIONS
from waitmark.stats.arrays import Floats, Ints, floats, ints
from waitmark.warehouse.cohort import Cohort
from waitmark.warehouse.extract import WAITED, Extract
from waitmark.warehouse.history_terms import Summaries, history_at
from waitmark.warehouse.intervals import Intervals


@dataclass(frozen=True)
class CrossSections:
    """One row for each candidate and date on which they were waiting and active, sorted by both."""

    days: Floats  # the date of each cross-section, on the extract's calendar
    candidate: Ints
    section: Ints  # the position of the row's date in `days`
    waited: Floats  # the days from listing to that date
    covariates: pd.DataFrame

    def __len__(self) -> int:
        return len(self.candidate)

    def take(self, chosen: Ints) -> "CrossSections":
        """The rows of the `chosen` candidates, who are numbered afresh. `chosen` must be sorted, with no repeats."""
        rows = np.isin(self.candidate, chosen)
        candidate, covariates = np.searchsorted(chosen, self.candidate[rows]), self.covariates[rows]
        return CrossSections(
            self.days, ints(candidate), self.section[rows], self.waited[rows], covariates.reset_index(drop=True)
        )


def section_days(
    extract: Extract, cohort: Cohort, first: date | float | None, spacing: float, count: int | None
) -> Floats:
    """Return the dates of `count` cross-sections, `spacing` days apart from `first`, on the extract's calendar.

    By default they run from the cohort's first entry to its last.
    """
    if extract.is_dated and (isinstance(first, float) or spacing % 1):
        raise InputError(
            "This extract has dates, so landmark.first should be a date and spacing a whole number of days."
        )
    if not extract.is_dated and not isinstance(first, float):
        raise InputError(
            "[landmark] takes cross-sections on calendar dates, and this extract has numbers, not dates. "
            "Use dates, or, if `listed` holds entry times on one calendar, give landmark.first as a number on it."
        )
    entered = cohort.rows["entered_day"]
    start = entered.min() if first is None else day_of(first) if isinstance(first, date) else first
    count = count or max(int((entered.max() - start + extract.clock.tolerance) // spacing) + 1, 1)
    if count > MAX_CROSS_SECTIONS:
        raise InputError(
            f"[landmark] would take over {MAX_CROSS_SECTIONS:,} cross-sections. Widen spacing, or set count."
        )
    return floats(start + spacing * np.arange(count))


def build_cross_sections(
    extract: Extract,
    cohort: Cohort,
    intervals: Intervals,
    days: Floats,
    history_terms: Summaries,
    *,
    keeps_inactive: bool = False,
) -> CrossSections:
    """Find the candidates who were waiting and active on each of `days`, with their covariates on that day.

    `intervals` must hold the covariate `active`. Each history term adds a covariate such as `slope(meld)`. With
    `keeps_inactive`, the inactive have rows too.
    """
    with extract.open() as database:
        database.register("cohort", cohort.rows[["candidate", "listed_day", "entered_day", "end_day", "entry_days"]])
        database.register("section_dates", pd.DataFrame({"section": np.arange(len(days)), "section_day": days}))
        rows = database.frame("cross_sections")
    frozen = intervals.covariates_of(intervals.rows_at(ints(rows["candidate"]), floats(rows["waited_days"])))
    if not keeps_inactive:
        is_active = frozen["active"].to_numpy() == 1
        rows, frozen = (table[is_active].reset_index(drop=True) for table in (rows, frozen))
    candidate, waited = ints(rows["candidate"]), floats(rows["waited_days"])
    covariates = frozen.assign(**history_at(extract, cohort, intervals, history_terms, candidate, waited))
    if extract.supplies(WAITED):
        covariates[WAITED] = waited
    return CrossSections(days, candidate, ints(rows["section"]), waited, covariates)
