"""Finds the dates that cannot be real: those in the future, and those that software writes for a date it lacks."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date

import numpy as np
import polars as pl

from waitmark.errors import InputError
from waitmark.intake.dates import PLACEHOLDER_REMEDY, day_of
from waitmark.intake.tables import ROW, Table, TableSpec
from waitmark.wording import counted

_APART_DAYS = 366
_FIRST_DAY, _LAST_DAY = day_of(date(1901, 1, 1)), day_of(date(2199, 12, 31))
_ZEROS = (day_of(date(1960, 1, 1)), day_of(date(1970, 1, 1)))  # day 0 in SAS and Stata, and in R and Unix
_IF_WAITING = "For those still waiting, leave it empty, and set extract.cutoff to the last day of follow-up."


def with_real_dates(
    tables: Mapping[str, Table], specs: Mapping[str, TableSpec], cutoff: tuple[str, object]
) -> dict[str, Table]:
    """Refuse the rows that hold a placeholder or a date in the future. A table that is not strict sets them aside.

    A calendar that runs on into the future with no sudden gap may be simulated, or shifted to hide who is who. That is
    only doubted. `cutoff` is the name and value of the setting that ends follow-up, which is judged likewise.
    """
    columns = {
        name: [x for x, info in table.info.columns.items() if info.kind == "date" and x in specs[name].columns]
        for name, table in tables.items()
    }
    dates = [tables[name].frame[x].drop_nulls().floor().unique().to_numpy() for name in tables for x in columns[name]]
    if not dates:
        return dict(tables)
    today, days = day_of(date.today()) + 1, np.unique(np.concatenate(dates))  # it is already tomorrow somewhere
    real = days[(days >= _FIRST_DAY) & (days <= _LAST_DAY)]
    gaps = pl.Series(np.diff(real))
    usual = gaps.shift().rolling_mean(5, min_samples=1).fill_null(0)  # a calendar may thin out towards its end
    is_apart = ((gaps > _APART_DAYS) & (gaps > 10 * usual)).to_numpy()
    first = real[1] if is_apart[:1].any() and real[0] in _ZEROS else _FIRST_DAY
    last = min(real[:-1][is_apart & (real[1:] > today)], default=max(real, default=today))
    setting, stated = cutoff
    if isinstance(stated, date) and day_of(stated) > (last + _APART_DAYS if last > today else today):
        raise InputError(f"{setting} is in the future. Give the last day of follow-up.")
    found = dict(tables)
    for name, own in columns.items():
        for column in own:
            day, remedy = pl.col(column).floor(), _IF_WAITING if column in ("end", "stop") else PLACEHOLDER_REMEDY
            causes = {
                f"a date in the future, which is a placeholder or a slip. {remedy}": day > last,
                f"a date long before all others, which is a placeholder or a slip. {PLACEHOLDER_REMEDY}": day < first,
            }
            for cause, is_bad in causes.items():
                found[name] = _without(found[name], column, is_bad, cause, is_strict=specs[name].is_strict)
            if ahead := len(found[name].frame.filter(day > today)):
                info = found[name].info
                doubt = f"{info.own_name(column)} is in the future in {counted(ahead, 'row')}, and is taken as it is"
                found[name] = replace(found[name], info=replace(info, doubts=(*info.doubts, doubt)))
    return found


def _without(table: Table, column: str, is_bad: pl.Expr, cause: str, *, is_strict: bool) -> Table:
    if (rows := table.frame.filter(is_bad)[ROW]).is_empty():
        return table
    place = f"{table.info.file}, column {table.info.own_name(column)}"
    message = f"{place}, {counted(len(rows), 'row')} (first at row {rows.sort()[0]}): {cause}"
    if is_strict or len(rows) == len(table.frame):
        raise InputError(message)
    kept = table.frame.filter(~is_bad.fill_null(False))
    return replace(table, frame=kept, unreadable={**table.unreadable, message: rows.to_list()})
