"""Works out each candidate's end and outcome from `died`, the time of death, which is empty for the living."""

from collections.abc import Collection
from dataclasses import replace

import polars as pl

from waitmark.intake.tables import ColumnInfo, Table
from waitmark.layouts.described.edits import is_before, made_from, refuse, with_column, with_doubt
from waitmark.wording import counted

_DIED, _END = pl.col("died"), pl.col("end")


def with_empty_outcome(table: Table) -> Table:
    """Give the table the column `outcome`, to be filled once it has one row for each candidate."""
    if "outcome" in table.info.columns:
        table = with_doubt(table, f"the column outcome is not used, since {table.info.own_name('died')} stands for it")
    empty = pl.Series("outcome", dtype=pl.String).clear(len(table.frame))
    return with_column(made_from(table, outcome="died"), empty, like=ColumnInfo("text", 0))


def with_deaths(table: Table, roles: Collection[str], *, is_dated: bool) -> Table:
    """End the follow-up of the dead at their death, and take everyone else who has an end as alive then.

    Beside a time of death, `end` is usually the last visit. So a later death, transplant or removal counts, and
    follow-up runs on to it. `roles` are the columns that have a role.
    """
    like = table.info.columns.get("end", ColumnInfo("number", 0))
    like = replace(like, kind="date" if is_dated else "number")
    if "end" not in table.info.columns:  # the living are followed to the cut-off
        table = with_column(made_from(table, end="died"), table.frame["died"].rename("end"), like=like)
    died, end = table.info.own_name("died"), table.info.own_name("end")
    listed = pl.col("listed") if "listed" in table.info.columns else pl.lit(0.0)
    refuse(table, "died", is_before(table, _DIED, listed), "the death is before listing. Correct the times.")
    if early := len(table.frame.filter(is_before(table, _DIED, _END))):
        table = with_doubt(table, f"{died} is before {end} in {counted(early, 'row')}, whose follow-up ends at death")
    events = [name for name in ("died", "transplanted", "removed") if name in roles]
    for name in events:
        if late := len(table.frame.filter(is_before(table, _END, pl.col(name)))):
            table = with_doubt(
                table,
                f"{table.info.own_name(name)} is after {end} in {counted(late, 'row')}, whose follow-up runs on to it. "
                f"If nobody else is followed beyond {end}, the rate of these events is too high",
            )
    last_alive = pl.when(_END.is_not_null()).then(pl.max_horizontal(_END, *events))
    made = table.frame.select(
        end=pl.coalesce(_DIED, last_alive),
        outcome=pl.when(_DIED.is_not_null()).then(pl.lit("death")).when(_END.is_not_null()).then(pl.lit("waiting")),
    )
    table = with_column(table, made["end"], f"{died}, where it is filled", like=like)
    return with_column(table, made["outcome"], f"death where {died} is filled")
