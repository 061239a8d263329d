"""When a score is judged: at listing, and on cross-sections of those who wait on the same day."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from waitmark.analyses.futures import Bundle, Future
from waitmark.stats.arrays import Floats, floats, ints
from waitmark.warehouse.cohort import Cohort
from waitmark.warehouse.cross_sections import CrossSections
from waitmark.warehouse.intervals import Intervals
from waitmark.warehouse.windows import Windows

LISTING, ENTRY, CROSS_SECTIONS = "listing", "entry", "cross-sections"  # entry takes listing's place under late entry
WHEN = {LISTING: "at listing", ENTRY: "at entry", CROSS_SECTIONS: "on cross-sections"}
MOST_DATES = 16
HistoryTerms = Sequence[tuple[str, str]]  # pairs such as ("slope", "meld")


@dataclass(frozen=True)
class Occasion(Bundle):
    """The moments from which candidates are followed for `horizon` days, with their covariates as observed then."""

    at: str
    starts: Future[CrossSections]
    horizon: float


def with_history_terms(frame: pd.DataFrame, terms: HistoryTerms) -> pd.DataFrame:
    """Give each history term that a row lacks the value that it has with no history, as at listing."""
    for kind, column in terms:
        name, fresh = f"{kind}({column})", 0.0 if kind == "slope" else (frame[column] != 0).astype(float)
        frame = frame.assign(**{name: np.where(frame[name].isna(), fresh, frame[name]) if name in frame else fresh})
    return frame


def listings(intervals: Intervals) -> CrossSections:
    """Everyone at their entry, which is listing unless they entered late, as one section."""
    covariates = intervals.at_listing()
    everyone = ints(np.arange(len(covariates)))
    return CrossSections(np.zeros(1), everyone, 0 * everyone, intervals.start[intervals.offsets[:-1]], covariates)


def window_starts(windows: Windows) -> CrossSections:
    """Those who are active at each window's start. They stand for cross-sections where there is no calendar.

    A first window that starts at a late entry is left out, since its candidates have not waited equally long.
    """
    is_shared = (windows.number > 0) | (windows.start == 0)
    starts = np.zeros(windows.number.max() + 1)
    starts[windows.number[is_shared]] = windows.start[is_shared]
    active = windows.only(ints(np.flatnonzero(is_shared & (windows.covariates["active"] == 1))))
    return CrossSections(starts, active.candidate, active.number, active.start, active.covariates)


def section_dates(cohort: Cohort, horizon: float, *, is_dated: bool) -> Floats:
    """Evenly spaced dates from the first entry to the last day that has a whole horizon of follow-up after it.

    They are a quarter of the horizon apart, or further if that would make more than `MOST_DATES`. The end of the study
    censors everyone in a later cross-section at once, for which no weight can make up.
    """
    first, last = cohort.rows["entered_day"].min(), cohort.rows["end_day"].max() - horizon
    if last < first:
        return np.zeros(0)
    spacing = max(horizon / 4, (last - first) / MOST_DATES)
    dates = last - spacing * np.arange(min(int((last - first) / spacing) + 1, MOST_DATES))
    return floats(np.unique(np.floor(dates) if is_dated else dates.round(cohort.clock.decimals)))
