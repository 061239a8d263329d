"""Finds the dates that cannot be real: those in the future, and those that software writes for a date it lacks."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl

from waitmark.errors import InputError
from waitmark.intake.dates import PLACEHOLDER_REMEDY, day_of
from waitmark.intake.tables import ROW, Table, TableSpec
from waitmark.stats.arrays import Floats
from waitmark.wording import counted

_APART_DAYS = 366
_FIRST_DAY, _LAST_DAY = day_of(date(1901, 1, 1)), day_of(date(2899, 12, 31))
_ORIGINS = [day_of(date(year, 1, 1)) for year in range(1901, 1971)]  # such as day 0 in Excel, SAS, Stata and R
_IF_WAITING = "For those still waiting, leave it empty, and set extract.cutoff to the last day of follow-up."


def with_real_dates(
    tables: Mapping[str, Table], specs: Mapping[str, TableSpec], cutoff: tuple[str, object]
) -> dict[str, Table]:
    """Refuse a placeholder or a date in the future. A table that is not strict reads it as unknown, with a warning.

    `cutoff` is the name and value of the setting that ends follow-up, which is judged likewise.
    """
    columns = {
        name: [x for x, info in table.info.columns.items() if info.kind == "date" and x in specs[name].columns]
        for name, table in tables.items()
    }
    dates = [tables[name].frame[x].drop_nulls().floor().unique().to_numpy() for name in tables for x in columns[name]]
    if not dates:
        return dict(tables)
    today = day_of(date.today()) + 1  # it is already tomorrow somewhere
    first, last = _real_span(np.unique(np.concatenate(dates)), today)
    setting, stated = cutoff
    if isinstance(stated, date) and day_of(stated) > (last + _APART_DAYS if last > today else today):
        raise InputError(f"{setting} is in the future. Give the last day of follow-up.")
    found = dict(tables)
    for name, own in columns.items():
        for column in own:
            days = np.floor(tables[name].frame[column].to_numpy())
            if not ((days < first) | (days > min(last, today))).any():
                continue
            day, remedy = pl.col(column).floor(), _IF_WAITING if column in ("end", "stop") else PLACEHOLDER_REMEDY
            causes = {
                "a date in the future": (day > last, remedy),
                "a date long before all others": (day < first, PLACEHOLDER_REMEDY),
            }
            for cause, (is_bad, advice) in causes.items():
                found[name] = _without(found[name], column, is_bad, cause, advice if specs[name].is_strict else None)
            if ahead := len(found[name].frame.filter(day > today)):
                doubt = f"is in the future in {counted(ahead, 'row')}, and is taken as it is"
                found[name] = _doubted(found[name], column, doubt)
    return found


def _real_span(days: Floats, today: float) -> tuple[float, float]:
    """The first and the last day that can be real, given the distinct days of an extract in order.

    A day in the future is a placeholder or a slip if a sudden gap comes before it. A calendar that runs on into the
    future, or lies mostly there, may be simulated, or shifted to hide who is who.
    """
    real = days[(days >= _FIRST_DAY) & (days <= _LAST_DAY)]
    while len(real) > 1 and real[0] in _ORIGINS and real[1] - real[0] > _APART_DAYS:
        real = real[1:]
    if not len(real):
        return _FIRST_DAY, today
    gaps = pl.Series(np.diff(real))
    usual = gaps.shift().rolling_mean(5, min_samples=1).fill_null(0)  # a calendar may thin out towards its end
    is_cut = ((gaps > _APART_DAYS) & (gaps > 10 * usual)).to_numpy() & (real[1:] > today) & (np.median(real) <= today)
    return real[0], min(real[:-1][is_cut], default=real[-1])


def _without(table: Table, column: str, is_bad: pl.Expr, cause: str, remedy: str | None) -> Table:
    """Refuse the dates that are bad, with the `remedy`. Without one, make them unknown."""
    if (rows := table.frame.filter(is_bad)[ROW]).is_empty():
        return table
    where = f"{counted(len(rows), 'row')} (first at row {rows.sort()[0]})"
    if remedy:
        place = f"{table.info.file}, column {table.info.own_name(column)}"
        raise InputError(f"{place}, {where}: {cause}, which is a placeholder or a slip. {remedy}")
    table = replace(table, frame=table.frame.with_columns(pl.when(~is_bad).then(column).alias(column)))
    return _doubted(table, column, f"has {cause} in {where}, which is a placeholder or a slip, and is read as unknown")


def _doubted(table: Table, column: str, doubt: str) -> Table:
    doubts = (*table.info.doubts, f"{table.info.own_name(column)} {doubt}")
    return replace(table, info=replace(table.info, doubts=doubts))
