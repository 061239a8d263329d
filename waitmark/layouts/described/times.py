"""Puts a table's times into days on one clock: from its unit, from waits since listing, and from the cut-off."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from datetime import date

import polars as pl

from waitmark.errors import InputError
from waitmark.intake.dates import day_of
from waitmark.intake.tables import RawTable, Table, TableSpec
from waitmark.layouts.described.edits import is_before, refuse, with_column, with_doubt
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


def in_days(table: Table, columns: Collection[str], unit: str) -> Table:
    """Turn these columns of numbers from `unit` into days.

    A column that was whole days before someone divided it is made whole again, so that its rounding breaks no tie.
    """
    for name in columns:
        if unit != "days" and table.info.columns[name].kind == "number":
            days = table.frame[name] * DAYS_IN[unit]
            is_whole = ((days - days.round()).abs() <= _WHOLE_DAY).all()
            table = with_column(table, days.round() if is_whole else days, f"{unit} as {'whole ' * is_whole}days")
    return table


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
    if "listed" not in table.info.columns:
        return with_column(table, wait.rename("end"), "the duration", like=like)
    end, how = table.frame["listed"] + wait, "listed plus the duration"
    if is_dated:
        end, like = table.frame["listed"].floor() + (wait + 0.5).floor(), replace(like, kind="date")
        how += ", to the nearest day" * bool((wait % 1 != 0).any())
    return with_column(table, end.rename("end"), how, like=like)


def with_cutoff(table: Table, cutoff: date | float | None, still: str, *, is_dated: bool) -> Table:
    """End at the cut-off the follow-up of those with an empty `end`, whose outcome is `still` or empty."""
    if cutoff is None:
        return table
    if isinstance(cutoff, date) != is_dated:
        wanted = "dates, so give a date such as 2024-12-31" if is_dated else "numbers, so give a number of days"
        raise InputError(f"extract.cutoff: the times of {table.info.file} are {wanted}.")
    day, end, outcome = day_of(cutoff) if isinstance(cutoff, date) else cutoff, pl.col("end"), pl.col("outcome")
    is_open = end.is_null() & (outcome.fill_null(still) == still)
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
