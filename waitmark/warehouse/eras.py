"""Divides follow-up between the eras of allocation that a study states under `[censoring.eras]`."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date

import numpy as np

from waitmark.errors import InputError
from waitmark.intake.dates import day_of
from waitmark.settings import CohortSettings
from waitmark.settings.censoring import Era
from waitmark.stats.arrays import floats, ints
from waitmark.warehouse.cohort import Cohort
from waitmark.warehouse.extract import Extract
from waitmark.warehouse.intervals import Intervals
from waitmark.warehouse.score_end import score_end

ERA = "(Era)"  # the covariate that holds the number of each row's era. No extract's column has a capital in its name


def in_eras(intervals: Intervals, cohort: Cohort, starts: Sequence[date]) -> Intervals:
    """The intervals, cut on each day on which an era starts, with the covariate `ERA`.

    An era is like a value that is measured on its first day. So it holds for those who are listed on that day and for
    that day's cross-section, and for the transplants from the next day on.
    """
    since = floats([day_of(start) for start in starts]) - floats(cohort.rows["listed_day"])[:, None]
    own = since[intervals.candidate]
    cut, which = np.nonzero((own > intervals.start[:, None]) & (own < intervals.stop[:, None]))
    row = np.concatenate([np.arange(len(intervals.start)), cut])
    start = np.concatenate([intervals.start, own[cut, which]])
    order = np.lexsort((start, row))
    row, start = row[order], floats(start[order])
    stop = floats(np.where(np.diff(row, append=-1) == 0, np.roll(start, -1), intervals.stop[row]))
    number = floats((own[row] <= start[:, None]).sum(axis=1))
    changing = intervals.changing.take(row).reset_index(drop=True).assign(**{ERA: number})
    candidate, is_active = ints(intervals.candidate[row]), intervals.is_active[row]
    return replace(intervals, candidate=candidate, start=start, stop=stop, is_active=is_active, changing=changing)


def eras_with_waiting(extract: Extract, eras: Sequence[Era], cohort: CohortSettings, *, needs_score: bool) -> list[Era]:
    """Those of the eras in which anyone who was listed in the study's period was on the list.

    With `needs_score`, the study stops where the lung score ends. Raises `InputError` if the extract has no dates.
    """
    if not extract.is_dated:
        raise InputError("censoring.eras needs an extract with dates, and this one has numbers.")
    with extract.open() as database:
        first, last = database.frame("waiting_span", cohort=cohort).to_numpy(float, na_value=np.nan)[0]
        if needs_score and (end := score_end(database)) is not None:
            last = min(last, end)
    kept = [x for x in eras if not (x.start and last <= day_of(x.start)) and not (x.stop and first >= day_of(x.stop))]
    return kept or [eras[0]]
