"""Puts a table's times into days on one clock: from its unit, from waits since listing, and from the cut-off."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from datetime import date

import polars as pl

from waitmark.errors import InputError
from waitmark.intake.dates import day_of
from waitmark.intake.tables import ROW, RawTable, Table, TableSpec
from waitmark.layouts.described.edits import SORT_KEY, is_before, made_from, refuse, with_column, with_doubt
from waitmark.wording import counted

DAYS_IN = {"days": 1.0, "weeks": 7.0, "months": 30.4375, "years": 365.25}
_WHOLE_DAY = 0.02  # four decimals of a year come this close to the day that they stand for


def time_columns(spec: TableSpec, names: Collection[str]) -> list[str]:
    """Those of `names` that hold a time or a duration."""
    return [name for name, kind in spec.columns.items() if name in names and (kind == "time" or name == "duration")]


def with_spans_as_days(raw: RawTable, spec: TableSpec) -> tuple[RawTable, list[str]]:
    """Turn the times that are typed as spans, such as a timedelta, into days, and name them. No unit applies."""
    spans = [name for name in time_columns(spec, raw.frame.columns) if raw.frame[name].dtype == pl.Duration]
    days = (pl.col(name).dt.total_milliseconds() / 86_400_000 for name in spans)
    return replace(raw, frame=raw.frame.with_columns(days)), spans


def in_days(tables: Mapping[str, Table], columns: Mapping[str, Collection[str]], unit: str) -> dict[str, Table]:
    """Turn these columns of each table from `unit` into days.

    Times that were whole days before someone divided them are made whole again, so that their rounding breaks no tie.
    All are rounded or none, since rounding one column alone would part its times from their equals in another.
    """
    tables = dict(tables)
    if unit == "days":
        return tables
    found = [(name, tables[name].frame[column] * DAYS_IN[unit]) for name in columns for column in columns[name]]
    is_whole = all(((days - days.round()).abs() <= _WHOLE_DAY).all() for _, days in found)
    how = f"{unit} as {'whole ' * is_whole}days"
    for name, days in found:
        tables[name] = with_column(tables[name], days.round() if is_whole else days, how)
    return tables


def dated_from_listing(tables: Mapping[str, Table], specs: Mapping[str, TableSpec]) -> dict[str, Table]:
    """Turn every time that is a number into a date, by adding it to the candidate's date of listing."""
    candidates, dated = tables["candidates"], dict(tables)
    listed = candidates.frame.group_by("id").agg(pl.col("listed").min())
    for name, table in tables.items():
        origin = table.frame.select("id").join(listed, "id", "left", maintain_order="left")["listed"]
        for column in time_columns(specs[name], table.info.columns.keys() - {"duration"}):
            if table.info.columns[column].kind == "number":
                days = (origin.floor() + (table.frame[column] + 0.5).floor()).rename(column)
                like = replace(table.info.columns[column], kind="date")
                dated[name] = with_column(dated[name], days, "days since listing", like=like)
    return dated


def with_end_from_duration(table: Table, *, is_dated: bool) -> Table:
    """Work out `end` as `listed` plus `duration`. With dates, it is the nearest whole day."""
    refuse(table, "duration", pl.col("duration") < 0, "the duration is negative. Correct it.")
    wait, like = table.frame["duration"], replace(table.info.columns["duration"], how=())
    table = made_from(table, end="duration")
    if "listed" not in table.info.columns:
        return with_column(table, wait.rename("end"), "the duration", like=like)
    end, how = table.frame["listed"] + wait, "listed plus the duration"
    if is_dated:
        end, like = table.frame["listed"].floor() + (wait + 0.5).floor(), replace(like, kind="date")
        how += ", to the nearest day" * bool((wait % 1 != 0).any())
    return with_column(table, end.rename("end"), how, like=like)


def with_early_visits_doubted(candidates: Table, history: Table) -> Table:
    """Warn if most visits come before listing, as they do when their times are on another clock than `listed`."""
    if "listed" not in candidates.info.columns:
        return candidates
    visits = history.frame.select("id", "time").join(candidates.frame.select("id", "listed"), "id")
    early = len(visits.filter(is_before(candidates, pl.col("time"), pl.col("listed"))))
    if 2 * early <= len(visits):
        return candidates
    time, listed = history.info.own_name("time"), candidates.info.own_name("listed")
    return with_doubt(
        candidates,
        f"{time} is before {listed} in {early:,} of {counted(len(visits), 'visit')}, whose values then count as known "
        f"at listing. If {time} counts from listing, put both on one clock, or leave out `listed`",
    )


def latest_time(tables: Mapping[str, Table], spec: TableSpec) -> float | None:
    """The last time that the tables record. `spec` is that of the candidates."""
    named = {"history": ["time"], "recipients": ["transplanted", "end"]}
    named["candidates"] = time_columns(spec, set(tables["candidates"].frame.columns) - {"duration"})
    last = pl.Series([table.frame[x].max() for name, table in tables.items() for x in named[name]], dtype=pl.Float64)
    return max(last.drop_nulls(), default=None)


def with_cutoff(
    table: Table, cutoff: date | float | None, still: str, *, is_dated: bool, latest: float | None = None
) -> Table:
    """End at the cut-off the follow-up of those with an empty `end`, whose outcome is `still` or empty.

    If a time `latest` is given and is later, it stands for the cut-off.
    """
    if cutoff is None:
        return table
    if isinstance(cutoff, date) != is_dated:
        wanted = "dates, so give a date such as 2024-12-31" if is_dated else "numbers, so give a number of days"
        raise InputError(f"extract.cutoff: the times of {table.info.file} are {wanted}.")
    day, end, outcome = day_of(cutoff) if isinstance(cutoff, date) else cutoff, pl.col("end"), pl.col("outcome")
    day = day if latest is None else max(day, latest)
    is_open = end.is_null() & (outcome.fill_null(still) == still)
    for name in ("listed", "transplanted"):
        if name in table.frame.columns:
            cause = "it is after extract.cutoff, and the end is empty. Move the cut-off to the last day of follow-up."
            refuse(table, name, is_open & is_before(table, pl.lit(day), pl.col(name)), cause)
    _refuse_summaries(table, end.is_null() & outcome.is_null(), still)
    if later := len(table.frame.filter(is_before(table, pl.lit(day), end))):
        table = with_doubt(
            table,
            f"follow-up ends in {counted(later, 'row')} after extract.cutoff. If only the exits are known beyond it, "
            "their rates are too high, so check its value",
        )
    filled = table.frame.select(
        pl.when(is_open).then(day).otherwise(end).alias("end"),
        pl.when(is_open).then(pl.lit(still)).otherwise(outcome).alias("outcome"),
    )
    count = len(table.frame.filter(is_open))
    like = replace(table.info.columns["end"], kind="date" if is_dated else "number")
    table = with_column(
        table, filled["end"], f"{counted(count, 'empty cell')} set to the cut-off" * bool(count), like=like
    )
    return with_column(table, filled["outcome"])


def _refuse_summaries(table: Table, is_blank: pl.Expr, still: str) -> None:
    """Refuse a row with no end and no outcome that may as well be a summary or a note as a patient's."""
    others = [name for name in table.frame.columns if name not in (ROW, "id", "end", "outcome", SORT_KEY)]
    has_digit, has_no_ids = pl.col("id").str.contains(r"\d"), SORT_KEY in table.frame.columns
    has_odd_id = ~has_digit & (has_digit.mean() > 0.9)
    is_last = pl.col(ROW) >= pl.col(ROW).max() - 1
    is_apart = is_last & (is_last | ~is_blank).all() & has_no_ids  # no row further up is like it
    is_undated = pl.col("listed").is_null() | (pl.col("listed").n_unique() == 1) if "listed" in others else True
    is_empty = pl.all_horizontal(bool(others), *(pl.col(name).is_null() for name in others))
    cause = (
        "it is empty, as is the outcome, and the row does not look like a patient's. If it holds totals or a note, "
        f"delete it. If it is a patient's, give the outcome {still}."
    )
    refuse(table, "end", is_blank & (is_empty | ((has_odd_id | is_apart) & is_undated)), cause)
