"""Calendar cross-sections of the list, with covariates frozen at each date."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from waitmark.errors import InputError
from waitmark.intake.dates import day_of
from waitmark.settings.landmark import MAX_CROSS_SECTIONS
from waitmark.stats.arrays import Floats, Ints, floats, ints
from waitmark.warehouse.cohort import Cohort
from waitmark.warehouse.extract import WAITED, Covariate, Extract
from waitmark.warehouse.intervals import Intervals, covariate_columns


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
    history_terms: Sequence[tuple[str, Covariate]],
    *,
    keeps_inactive: bool = False,
) -> CrossSections:
    """Find the candidates who were waiting and active on each of `days`, with their covariates on that day.

    `intervals` must hold the covariate `active`. Each history term is a pair of `slope` or `share` and the column that
    it summarises, and adds a covariate such as `slope(meld)`. With `keeps_inactive`, the inactive have rows too.
    """
    for kind, column in history_terms:
        if column.is_text:
            raise InputError(f"{kind}({column.name}) needs numbers, and {column.name} holds text.")
        if cohort.entry.any():  # a study is refused sooner, but a published model can meet such a cohort
            raise InputError(
                f"{kind}({column.name}) needs follow-up from listing, and cannot be used with cohort.enter."
            )
    terms = {f"{kind}s": [column for each, column in history_terms if each == kind] for kind in ("slope", "share")}
    with extract.open() as database:
        database.register(
            "cohort", cohort.rows[["candidate", "id", "listed_day", "entered_day", "end_day", "entry_days"]]
        )
        database.register("section_dates", pd.DataFrame({"section": np.arange(len(days)), "section_day": days}))
        if history_terms:
            spells = {"candidate": intervals.candidate, "start_day": intervals.start, "stop_day": intervals.stop}
            read = {f"x_{x.name}": intervals.column(x.name) for _, x in history_terms}
            database.register("intervals", pd.DataFrame(spells | read, copy=False))
        rows = database.frame("cross_sections", **terms)
    frozen = intervals.covariates_of(intervals.rows_at(ints(rows["candidate"]), floats(rows["waited_days"])))
    if not keeps_inactive:
        is_active = frozen["active"].to_numpy() == 1
        rows, frozen = (table[is_active].reset_index(drop=True) for table in (rows, frozen))
    covariates = pd.concat([frozen, covariate_columns(rows)], axis=1)
    if extract.supplies(WAITED):
        covariates[WAITED] = rows["waited_days"]
    return CrossSections(days, ints(rows["candidate"]), ints(rows["section"]), floats(rows["waited_days"]), covariates)
