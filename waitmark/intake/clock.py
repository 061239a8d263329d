"""Puts every time column of an extract on one clock."""

from dataclasses import replace

import polars as pl

from waitmark.errors import InputError
from waitmark.intake.dates import DAY_NUMBER_ORIGINS, from_day_numbers
from waitmark.intake.tables import Table, TableSpec

_MARGIN_DAYS = 3 * 365  # how far day numbers may fall outside the dates of the other columns


def align_clock(
    tables: dict[str, Table], specs: dict[str, TableSpec], stated: str | None
) -> tuple[dict[str, Table], bool]:
    """The tables, with day numbers turned into dates where the extract has dates, and whether it has."""
    times = [
        (name, column)
        for name, table in tables.items()
        for column, kind in specs[name].columns.items()
        if kind in ("time", "date") and column in table.info.columns and table.frame[column].count()
    ]
    dated = [tables[name].frame[column] for name, column in times if tables[name].info.columns[column].kind == "date"]
    if not dated and not stated:
        return tables, False
    tables = dict(tables)
    for name, column in times:
        frame, info = tables[name].frame, tables[name].info
        if info.columns[column].kind == "number":
            origin = stated or _origin(frame[column], pl.concat(dated))
            if origin is None:
                raise InputError(
                    f"{info.file}, column {column}: it holds numbers, while other times are dates. Use dates "
                    'throughout, or set extract.day_numbers to "sas" or "excel" if they count days from such an origin.'
                )
            read = replace(info.columns[column], kind="date", how=(*info.columns[column].how, f"{origin} day numbers"))
            frame = frame.with_columns(from_day_numbers(frame[column], origin))
            tables[name] = Table(frame, replace(info, columns=info.columns | {column: read}))
    return tables, True


def _origin(numbers: pl.Series, dates: pl.Series) -> str | None:
    """The origin that puts the numbers among the dates. The two are 60 years apart, so at most one does."""
    first, last = dates.drop_nulls().to_numpy().min(), dates.drop_nulls().to_numpy().max()
    for origin in DAY_NUMBER_ORIGINS:
        if from_day_numbers(numbers, origin).is_between(first - _MARGIN_DAYS, last + _MARGIN_DAYS).all():
            return origin
    return None
