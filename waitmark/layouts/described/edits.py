"""Small changes to a typed table that keep its record of how it was read, and the error for rows that make no sense."""

from dataclasses import replace

import polars as pl

from waitmark.errors import InputError
from waitmark.intake.tables import ROW, ColumnInfo, Table
from waitmark.wording import counted

# Two columns that are added to the candidates. A file's own names are stripped of padding, so they cannot clash.
DELISTED = "\tdelisted"  # the time of leaving the list, where follow-up for death goes on
SORT_KEY = "\tsort key"  # orders candidates who have no id


def with_column(table: Table, values: pl.Series, how: str = "", *, like: ColumnInfo | None = None) -> Table:
    """Add or replace a column, noting `how` it was made. `like` is the record to start from, if not its own."""
    info = like or table.info.columns[values.name]
    info = replace(info, missing=values.null_count(), is_empty=not values.count(), how=(*info.how, *[how] * bool(how)))
    columns = table.info.columns | {values.name: info}
    return replace(table, frame=table.frame.with_columns(values), info=replace(table.info, columns=columns))


def with_rows(table: Table, frame: pl.DataFrame, how: str = "") -> Table:
    """Give a table other rows, or fewer columns, and count them again."""
    columns = {
        name: replace(info, missing=frame[name].null_count(), is_empty=not frame[name].count())
        if not info.problem
        else info
        for name, info in table.info.columns.items()
        if name in frame.columns
    }
    info = replace(table.info, rows=len(frame), columns=columns, how=(*table.info.how, *[how] * bool(how)))
    return replace(table, frame=frame, info=info)


def part_of(table: Table, frame: pl.DataFrame, how: str) -> Table:
    """Make a further table from some of this one's rows and columns."""
    return with_rows(replace(table, info=replace(table.info, how=(), doubts=())), frame, how)


def made_from(table: Table, **sources: str) -> Table:
    """Note the column from which each of these was made, so that a message about it names one that the file has."""
    own_names = {**table.info.own_names, **{name: table.info.own_name(source) for name, source in sources.items()}}
    return replace(table, info=replace(table.info, own_names=own_names))


def with_doubt(table: Table, doubt: str) -> Table:
    """Record something about the reading that the user should check. The gate warns of it."""
    return replace(table, info=replace(table.info, doubts=(*table.info.doubts, doubt)))


def refuse(table: Table, column: str, is_bad: pl.Expr, cause: str) -> None:
    """Raise `InputError` if any row is bad, with the file, the column, the count and the first such row."""
    if len(rows := table.frame.filter(is_bad)[ROW]):
        where = f"column {table.info.own_name(column)}, {counted(len(rows), 'row')} (first at row {rows.sort()[0]})"
        raise InputError(f"{table.info.file}, {where}: {cause}")


def is_before(table: Table, time: pl.Expr, other: pl.Expr) -> pl.Expr:
    """Whether one time comes before another: on an earlier day with dates, and by more than rounding with numbers."""
    if any(info.kind == "date" for name, info in table.info.columns.items() if name in ("listed", "start", "end")):
        return time.floor() < other.floor()
    return time < other - 1e-9 * pl.max_horizontal(time.abs(), other.abs())
