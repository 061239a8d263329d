"""Puts every time column of an extract on one clock, by turning day numbers into dates.

A day number is a date that SAS or Excel stored as a count of days from its own origin.
"""

from dataclasses import replace
from datetime import date

import polars as pl

from waitmark.errors import InputError
from waitmark.intake.dates import DAY_NUMBER_ORIGINS, day_of, from_day_numbers
from waitmark.intake.tables import Table, TableSpec

_MARGIN_DAYS = 3 * 365  # how far day numbers may fall outside the dates of the other columns
_FIRST_DAY, _LAST_DAY = day_of(date(1960, 1, 1)), day_of(date(2040, 12, 31))
# The number that means 2040 in SAS means 1980 in Excel. Requiring a column to reach this day therefore leaves at most
# one origin that fits it.
_REACHED_DAY = day_of(date(1981, 1, 1))


def align_clock(
    tables: dict[str, Table], specs: dict[str, TableSpec], stated: str | None
) -> tuple[dict[str, Table], bool]:
    """Return the tables with their day numbers turned into dates, and whether the extract has dates.

    `stated` is the origin that the study gives in `extract.day_numbers`; without one, the origin is inferred from the
    values. If no origin is stated and no column holds dates, times stay as plain numbers.
    """
    tables = dict(tables)
    dates, times = _filled(tables, specs, "date"), _filled(tables, specs, "time")
    as_read = dict(tables)
    for name, column in dates:
        if tables[name].info.columns[column].kind == "number":
            origin = stated or _origin_in_file(as_read[name], column, [c for n, c in dates if n == name])
            cause = "it holds numbers that are neither SAS nor Excel dates between 1960 and 2040"
            tables[name] = _dated(tables[name], column, origin, cause)
    dated = [tables[n].frame[c] for n, c in dates + times if tables[n].info.columns[c].kind == "date"]
    if not dated and not stated:
        return tables, False
    for name, column in times:
        if tables[name].info.columns[column].kind == "number":
            origin = stated or _origin_among(tables[name].frame[column], pl.concat(map(_extremes, dated)))
            cause = "it holds numbers, while other times are dates"
            if (name, column) == ("candidates", "end"):
                cause += ". If it is the length of the wait, name it as extract.columns.duration, in place of end"
            tables[name] = _dated(tables[name], column, origin, cause)
    return tables, True


def _filled(tables: dict[str, Table], specs: dict[str, TableSpec], kind: str) -> list[tuple[str, str]]:
    """List the columns of this kind that hold at least one value, as pairs of table and column name."""
    return [
        (name, column)
        for name, table in tables.items()
        for column in table.info.columns
        if specs[name].columns.get(column) == kind and table.frame[column].count()
    ]


def _dated(table: Table, column: str, origin: str | None, cause: str) -> Table:
    """Turn one column's day numbers into dates. If the origin is unknown, raise an error that gives `cause`."""
    info = table.info
    if origin is None:
        raise InputError(
            f"{info.file}, column {info.own_name(column)}: {cause}. Use dates throughout, "
            'or set extract.day_numbers to "sas" or "excel" if they count days from such an origin.'
        )
    read = replace(info.columns[column], kind="date", how=(*info.columns[column].how, f"{origin} day numbers"))
    frame = table.frame.with_columns(from_day_numbers(table.frame[column], origin))
    return replace(table, frame=frame, info=replace(info, columns=info.columns | {column: read}))


def _extremes(values: pl.Series) -> pl.Series:
    return pl.Series([values.min(), values.max()], dtype=pl.Float64)


def _origin_in_file(table: Table, column: str, date_columns: list[str]) -> str | None:
    """Find the origin of one of a file's columns of dates.

    SAS's numbers for 2020 to 2040 are Excel's for 1960 to 1980. They are read as SAS's unless the file suggests Excel:
    it is a workbook, another column has Excel's numbers, or they would fall long after its other dates.
    """
    origin, numbers = _origin_by_range(table.frame[column]), _extremes(table.frame[column])
    if origin != "sas" or not from_day_numbers(numbers, "excel").is_between(_FIRST_DAY, _REACHED_DAY).all():
        return origin
    kinds = {other: table.info.columns[other].kind for other in date_columns if other != column}
    origins = {_origin_by_range(table.frame[other]) for other, kind in kinds.items() if kind == "number"}
    if "excel" in origins:
        return "excel"
    latest = [_extremes(table.frame[other])[1] for other, kind in kinds.items() if kind == "date"]
    is_late = bool(latest) and from_day_numbers(numbers, "sas")[1] > max(latest) + _MARGIN_DAYS
    if is_late or table.info.how[0].startswith("Excel"):
        raise InputError(
            f"{table.info.file}, column {table.info.own_name(column)}: its numbers could be Excel's dates of 1960-1980 "
            'or SAS\'s of 2020-2040. Set extract.day_numbers to "excel" or "sas".'
        )
    return origin


def _origin_by_range(numbers: pl.Series) -> str | None:
    """Find the origin that puts the numbers between 1960 and 2040, with the latest in 1981 or after."""
    for origin in DAY_NUMBER_ORIGINS:
        first, last = from_day_numbers(_extremes(numbers), origin)
        if first >= _FIRST_DAY and _REACHED_DAY <= last < _LAST_DAY + 1:
            return origin
    return None


def _origin_among(numbers: pl.Series, dates: pl.Series) -> str | None:
    """Find the origin that puts the numbers among the dates. The origins are 60 years apart, so at most one does."""
    first, last = _extremes(dates)
    for origin in DAY_NUMBER_ORIGINS:
        if from_day_numbers(_extremes(numbers), origin).is_between(first - _MARGIN_DAYS, last + _MARGIN_DAYS).all():
            return origin
    return None
