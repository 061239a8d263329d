"""Splits a long table of visits, or a table of (start, stop] rows, into candidates and their history."""

from collections.abc import Collection
from dataclasses import replace

import polars as pl

from waitmark.intake.tables import ROW, Table
from waitmark.layouts.described.edits import is_before, made_from, part_of, refuse, with_column, with_doubt, with_rows
from waitmark.layouts.described.outcomes import WAITLIST_OUTCOMES
from waitmark.messages import Message
from waitmark.wording import counted

SHAPES = (
    "The table needs one row for each candidate, or one for each visit (extract.columns.time), or (start, stop] rows "
    "(extract.columns.start and stop). A table with a row for each kind of event needs reshaping to one row for each "
    "candidate, with a column for each event's time (extract.onsets)."
)
_START, _STOP, _OUTCOME = map(pl.col, ("start", "stop", "outcome"))
_FEWEST_IDS = 10
_IS_LAST = pl.int_range(pl.len()).over("id") == pl.len().over("id") - 1


def split_visits(table: Table, roles: Collection[str], *, is_dated: bool) -> tuple[Table, Table]:
    """Split a long table. `roles` are the columns that describe a candidate, and must agree in all of their rows."""
    _require_filled(table, "id", "time")
    if is_dated and "listed" not in table.info.columns:
        first = table.frame.select(listed=pl.col("time").min().over("id")).to_series()
        table = with_column(table, first, "the first visit", like=replace(table.info.columns["time"], how=()))
        table = with_doubt(
            made_from(table, listed="time"), "no column is `listed`, so each wait starts at the first visit"
        )
    return _split(table, {*roles, "listed"}, "visit")


def split_intervals(table: Table, roles: Collection[str], flags: Collection[str]) -> tuple[Table, Table]:
    """Split (start, stop] rows. A candidate's last row holds their end and outcome.

    Each of `flags` is a role that the table gives as 0 or 1. Its time is the start of the first row with a 1.
    """
    _require_filled(table, "id", "start")
    table = replace(table, frame=table.frame.sort("id", "start", "stop", nulls_last=True))
    refuse(table, "stop", _STOP.is_null() & ~_IS_LAST, "it is empty, and the row is not the candidate's last. Fill it.")
    refuse(table, "stop", is_before(table, _STOP, _START), "the row stops before it starts. Correct the times.")
    previous = _STOP.shift().over("id")
    refuse(table, "start", is_before(table, _START, previous), f"the row overlaps the candidate's last one. {SHAPES}")
    refuse(
        table,
        "start",
        is_before(table, previous, _START),
        "the row starts after the candidate's last one stopped. Close the gap, with a row whose column `active` is 0 "
        "if they could not be transplanted then.",
    )
    _require_one_outcome(table)
    for flag in flags:
        table = _with_state_checked(table, flag)
    unknown = _OUTCOME.filter(~_OUTCOME.is_in(WAITLIST_OUTCOMES)).min()  # in any row, it must reach the gate
    start = replace(table.info.columns["start"], how=())
    made = table.frame.select(
        *(_START.filter(pl.col(flag) == 1).min().over("id").alias(flag) for flag in flags),
        time=_START,
        end=_STOP.last().over("id"),
        outcome=pl.coalesce(unknown.over("id"), _OUTCOME.last().over("id")),
    )
    table = _with_listing(with_column(table, made["outcome"]))
    for flag in flags:
        table = with_column(table, made[flag], "the start of the first row with a 1", like=start)
    table = with_column(table, made["end"], "the last stop", like=table.info.columns["stop"])
    table = with_column(table, made["time"], "start", like=table.info.columns["start"])
    table = with_rows(made_from(table, end="stop", time="start"), table.frame.drop("start", "stop"))
    return _split(table, {*roles, "listed", "end"}, "(start, stop] row")


def with_hidden_id_doubted(table: Table, follow_up: Collection[str]) -> Table:
    """Warn if a table with no id may be a long table: rows that share a value in one column share their follow-up."""
    frame = table.frame
    for name in frame.columns:
        values = frame[name].n_unique()
        may_be_id = name not in (ROW, "person", *follow_up) and _FEWEST_IDS <= values <= 0.8 * len(frame)
        if may_be_id and follow_up and frame.n_unique([name, *follow_up]) == values:
            found = f"rows with the same {table.info.own_name(name)} have the same follow-up"
            return with_doubt(table, f"{found}. If they are one candidate's visits, name extract.columns.id and time")
    return table


def _require_filled(table: Table, *columns: str) -> None:
    for name in columns:
        refuse(table, name, pl.col(name).is_null(), "it is empty. Fill it in, or remove the row.")


def _require_one_outcome(table: Table) -> None:
    """Refuse an exit before a candidate's last row, unless every candidate repeats one outcome in all their rows."""
    if table.frame.select((_OUTCOME.n_unique().over("id") > 1).any()).item():
        refuse(
            table,
            "outcome",
            ~_IS_LAST & _OUTCOME.is_in(["death", "transplant", "removed"]),
            "the wait ends, but the candidate has later rows. If follow-up goes on after a transplant or removal, name "
            "its column as extract.columns.transplanted or removed, and let the outcome say only who died.",
        )


def _with_state_checked(table: Table, flag: str) -> Table:
    """Check that a column of 0 and 1 marks the rows after an event, and not the event's own row or all of them."""
    is_on, name = pl.col(flag) == 1, table.info.own_name(flag)
    meaning = "A 1 must mark the rows that start at the event or after it"
    went_back = (pl.col(flag) == 0) & (is_on.fill_null(False).cum_sum().over("id") > 0)
    refuse(table, flag, went_back, f"it goes back from 1 to 0. {meaning}. Recode it, or name the column of its time.")
    marked = table.frame.with_columns(_START.min().over("id").alias("time")).filter(is_on)
    if marked.is_empty():
        return table
    if marked.filter(pl.col("time") == _START)["id"].n_unique() == marked["id"].n_unique():
        return with_doubt(table, Message(f"{name} is 1 from the first row of everyone who has it. {meaning}"))
    if marked["id"].is_unique().all() and "death" not in marked["outcome"]:
        return with_doubt(table, Message(f"{name} is 1 only in last rows, and nobody dies in one. {meaning}"))
    return table


def _with_listing(table: Table) -> Table:
    """Take each candidate's first start as their listing, or check that it is."""
    first = _START.min().over("id")
    if "listed" in table.info.columns:
        listed = pl.col("listed")
        refuse(
            table,
            "start",
            (first == _START) & (is_before(table, first, listed) | is_before(table, listed, first)),
            "the candidate's first row does not start at listing. Put both on one clock, or leave out `listed`.",
        )
        return table
    table, like = made_from(table, listed="start"), replace(table.info.columns["start"], how=())
    table = with_column(table, table.frame.select(listed=first).to_series(), "the first start", like=like)
    if like.kind == "number" and (late := table.frame.filter(first != 0)["id"].n_unique()):
        doubt = f"the first row of {counted(late, 'candidate')} does not start at 0, and their wait is counted from it"
        return with_doubt(table, doubt)
    return table


def _split(table: Table, roles: Collection[str], noun: str) -> tuple[Table, Table]:
    """Give the candidates their roles and the covariates that are the same in all their rows, and the history the rest.

    A value that is blank in some of a candidate's rows goes to the history, where it counts only once it is measured.
    """
    frame = table.frame
    own = [name for name in frame.columns if name in roles and name not in ("id", "time", "active")]
    for name in own:
        differs = pl.col(name).drop_nulls().n_unique().over("id") > 1
        refuse(table, name, differs, f"it differs between one candidate's rows, and should repeat. {SHAPES}")
    others = [name for name in frame.columns if name not in (ROW, "id", "time", "active", *own)]
    most = frame.group_by("id").agg(pl.col(others).n_unique()).drop("id").max() if others else pl.DataFrame()
    is_one_each = frame["id"].is_unique().all()
    fixed = [name for name in others if most[name][0] == 1 and not (is_one_each and noun == "visit")]
    candidates = frame.group_by("id").agg(pl.col(ROW).min(), *(pl.col(x).drop_nulls().first() for x in own + fixed))
    how = f"{counted(len(frame), noun)} of {counted(len(candidates), 'candidate')}"
    history = part_of(table, frame.drop(own + fixed).sort(ROW), "the columns that change between a candidate's rows")
    return with_rows(table, candidates.sort(ROW), how), history
