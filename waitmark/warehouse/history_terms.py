"""Summaries of a column's course since listing: `slope(x)` and `share(x)`."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from waitmark.errors import InputError
from waitmark.settings.urgency import MAX_WINDOWS
from waitmark.stats.arrays import Floats, Ints, floats, ints
from waitmark.warehouse.cohort import Cohort
from waitmark.warehouse.extract import Covariate, Extract
from waitmark.warehouse.intervals import Intervals, covariate_columns

Summaries = Sequence[tuple[str, Covariate]]  # each is `slope` or `share`, with the column that it summarises
SHARE_STEPS = 4  # from one window's start to the next. A power of 2, so that steps fall exactly on those starts


def history_at(
    extract: Extract, cohort: Cohort, intervals: Intervals, terms: Summaries, candidate: Ints, waited: Floats
) -> dict[str, Floats]:
    """Each term's value for `candidate[i]` at `waited[i]` days after listing, under a name such as `slope(meld)`.

    `intervals` must hold the terms' columns. Nothing that was measured after a moment enters its value.
    """
    if not terms:
        return {}
    _require_summarisable(cohort, terms)
    moments = {"position": np.arange(len(candidate)), "candidate": candidate, "waited_days": waited}
    spells = {"candidate": intervals.candidate, "start_day": intervals.start, "stop_day": intervals.stop}
    read = {f"x_{x.name}": intervals.column(x.name) for _, x in terms}
    with extract.open() as database:
        database.register("cohort", cohort.rows[["candidate", "id", "listed_day"]])
        database.register("moments", pd.DataFrame(moments, copy=False))
        database.register("intervals", pd.DataFrame(spells | read, copy=False))
        slopes, shares = ([x for kind, x in terms if kind == wanted] for wanted in ("slope", "share"))
        rows = database.frame("history_terms", slopes=slopes, shares=shares)
    return {str(name): floats(values) for name, values in covariate_columns(rows).items()}


def with_history(extract: Extract, cohort: Cohort, intervals: Intervals, terms: Summaries, spacing: float) -> Intervals:
    """The intervals with the terms among their covariates, and split wherever one of those changes.

    A slope changes at each measurement, even one that repeats the last value, so it is exact at every moment. A share
    changes all the time. It is brought up to date `SHARE_STEPS` times in each `spacing` days, and so is exact at the
    start of every window, and never ahead of its time in between.
    """
    _require_summarisable(cohort, terms)
    slopes, shares = ([term for term in terms if term[0] == wanted] for wanted in ("slope", "share"))
    with extract.open() as database:
        database.register("cohort", cohort.rows[["candidate", "id", "listed_day", "end_day", "follow_up_days"]])
        database.register("intervals", pd.DataFrame({"candidate": intervals.candidate, "start_day": intervals.start}))
        steps = database.frame(
            "history_steps",
            measured=[x for _, x in slopes if x.in_history],
            share_every=spacing / SHARE_STEPS if shares else None,
            most_steps=SHARE_STEPS * MAX_WINDOWS,
        )
    candidate, start, tables = ints(steps["candidate"]), floats(steps["start_day"]), (extract, cohort, intervals)
    values = history_at(*tables, slopes, candidate, start)
    values |= history_at(*tables, shares, candidate, floats(steps["share_day"]))
    row = intervals.rows_at(candidate, start)
    is_new = np.any([np.diff(x, prepend=np.nan) != 0 for x in (row, *values.values())], axis=0)
    candidate, start, row = candidate[is_new], start[is_new], row[is_new]
    stop = np.where(np.diff(row, append=-1) == 0, np.roll(start, -1), intervals.stop[row])
    changing = (
        intervals.changing.take(row).reset_index(drop=True).assign(**{x: own[is_new] for x, own in values.items()})
    )
    return replace(
        intervals,
        candidate=candidate,
        start=start,
        stop=floats(stop),
        is_active=intervals.is_active[row],
        changing=changing,
    )


def _require_summarisable(cohort: Cohort, terms: Summaries) -> None:
    for kind, column in terms:
        if column.is_text:
            raise InputError(f"{kind}({column.name}) needs numbers, and {column.name} holds text.")
        if cohort.entry.any():  # a study is refused sooner, but a published model can meet such a cohort
            raise InputError(
                f"{kind}({column.name}) needs follow-up from listing, and cannot be used with cohort.enter."
            )
