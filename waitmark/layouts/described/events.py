"""Turns the times of events in the candidates' table into history and recipients: onsets, removal and transplant."""

from dataclasses import replace

import polars as pl

from waitmark.errors import InputError
from waitmark.intake.tables import ROW, ColumnInfo, ColumnType, Table, TableInfo
from waitmark.layouts.described.edits import is_before, part_of, refuse, with_column, with_doubt, with_rows
from waitmark.layouts.described.outcomes import WAITLIST_OUTCOMES
from waitmark.layouts.described.roles import PLAIN_ROLES
from waitmark.wording import counted

Tables = dict[str, Table]
_END, _OUTCOME, _TIME = map(pl.col, ("end", "outcome", "time"))

_RESERVED = (*PLAIN_ROLES, "time", "active", "transplanted")
_ENOUGH = 20  # candidates, for a pattern in their times to be more than chance


def with_times_doubted(candidates: Table, column: str) -> Table:
    """Warn if the times of an event, which should be empty where it never happened, seem to hold something else."""
    frame, time = candidates.frame, pl.col(column)
    filled, listed = frame[column].drop_nulls(), pl.col("listed") if "listed" in frame.columns else pl.lit(0.0)
    if len(filled) < _ENOUGH:
        return candidates
    if filled.n_unique() <= 2 and candidates.info.columns[column].kind == "number":
        found = "has only one or two values, as a code would"
    elif filled.len() < len(frame):
        return candidates
    elif column != "removed" or 10 * len(frame.filter(time == listed)) > len(frame):  # everyone leaves in the end
        found = "has no empty cell, so it is taken to have happened to everyone"
    else:
        return candidates
    name = candidates.info.own_name(column)
    return with_doubt(candidates, f"{name} {found}. It should hold the event's time, and be empty where there was none")


def with_transplants(tables: Tables) -> Tables:
    """End each wait at the time in `transplanted`, and make the recipients from the follow-up after it."""
    candidates, transplanted = tables["candidates"], pl.col("transplanted")
    cause = "the transplant is after the end of follow-up. Correct the times."
    refuse(candidates, "transplanted", is_before(candidates, _END, transplanted), cause)
    cause = "the outcome is a transplant, but its time is empty. Fill it in."
    refuse(candidates, "transplanted", transplanted.is_null() & (_OUTCOME == "transplant"), cause)
    is_recipient = transplanted.is_not_null() & _OUTCOME.is_in(WAITLIST_OUTCOMES)  # the gate refuses any other outcome
    status = pl.when(_OUTCOME == "death").then(_OUTCOME).otherwise(pl.lit("alive")).alias("outcome")
    rows = candidates.frame.filter(is_recipient).select(ROW, "id", "transplanted", "end", status)
    if rows.is_empty():
        return tables
    tables = tables | {"recipients": part_of(candidates, rows, "the follow-up after transplant")}
    waits = candidates.frame.select(
        pl.when(is_recipient).then(transplanted).otherwise(_END).alias("end"),
        pl.when(is_recipient).then(pl.lit("transplant")).otherwise(_OUTCOME).alias("outcome"),
    )
    candidates = with_column(candidates, waits["end"], "the transplant, where there is one")
    tables["candidates"] = with_column(candidates, waits["outcome"])
    if history := tables.get("history"):
        is_later = is_before(candidates, _own(history, rows, "transplanted"), _TIME).fill_null(False)
        if later := len(history.frame.filter(is_later)):
            how = f"{counted(later, 'row')} after a transplant not used"
            tables["history"] = with_rows(history, history.frame.filter(~is_later), how)
    return tables


def with_removals(tables: Tables) -> Tables:
    """Make each candidate inactive from the time in `removed`, after which they are followed for death alone."""
    candidates, removed = tables["candidates"], pl.col("removed")
    listed = pl.col("listed") if "listed" in candidates.info.columns else pl.lit(0.0)
    is_outside = is_before(candidates, removed, listed) | is_before(candidates, _END, removed)
    refuse(candidates, "removed", is_outside, "the removal is before listing or after the end. Correct the times.")
    is_followed = is_before(candidates, removed, _END)
    refuse(
        candidates,
        "removed",
        is_followed & (_OUTCOME == "transplant"),
        "the removal is before the transplant. If the end is that of follow-up after transplant, name the column of "
        "the transplant's time as extract.columns.transplanted.",
    )
    left = pl.when(removed.is_not_null() & (_OUTCOME == "waiting")).then(pl.lit("removed")).otherwise(_OUTCOME)
    tables = tables | {"candidates": with_column(candidates, candidates.frame.select(outcome=left).to_series())}
    rows = candidates.frame.filter(is_followed)
    if (history := tables.get("history")) and "active" in history.info.columns:
        is_on_list = is_before(candidates, _TIME, _own(history, rows, "removed")).fill_null(True)
        tables["history"] = with_column(history, history.frame.select(pl.when(is_on_list).then("active")).to_series())
    return _with_history(tables, rows.select(ROW, "id", time=removed, active=0.0), "removal")


def with_onset(tables: Tables, name: str, candidates: Table, time: str, when: str | None) -> Tables:
    """Add the covariate `name`, which is 0 until the time in the column `time`, and then 1 where `when` is 1.

    Both are columns of `candidates`. Without `when`, the covariate turns wherever `time` is filled. Where `when` is
    empty, it is unknown.
    """
    if any(name in table.frame.columns for key, table in tables.items() if key != "recipients"):
        raise InputError(f"extract.onsets: the extract already has a column {name}. Give the onset another name.")
    if name in _RESERVED:
        raise InputError(f"extract.onsets: {name} is the name of a role. Give the onset another name.")
    happened = pl.col(when) if when else pl.col(time).is_not_null().cast(pl.Float64)
    if when:
        refuse(candidates, when, ~happened.is_in([0.0, 1.0]), "an onset's `when` should be 0 or 1. Recode it.")
        refuse(candidates, time, (happened == 1) & pl.col(time).is_null(), "the onset has no time. Fill it in.")
    rows = candidates.frame.filter(happened == 1)
    during = rows.filter(~is_before(candidates, _END, pl.col(time)))
    how = f"0 until {candidates.info.own_name(time)}"
    how += f", {counted(len(rows) - len(during), 'onset')} after the end not used" * (len(during) < len(rows))
    at_listing = candidates.frame.select((happened * 0).alias(name)).to_series()
    tables = tables | {"candidates": with_column(tables["candidates"], at_listing, how, like=ColumnInfo("number", 0))}
    return _with_history(tables, during.select(ROW, "id", pl.col(time).alias("time"), pl.lit(1.0).alias(name)), "onset")


def _own(history: Table, candidates: pl.DataFrame, column: str) -> pl.Expr:
    """For each row of the history, its candidate's value in a column."""
    values = candidates.group_by("id").agg(pl.col(column).min())
    return pl.lit(history.frame.select("id").join(values, "id", "left", maintain_order="left")[column])


def _with_history(tables: Tables, rows: pl.DataFrame, noun: str) -> Tables:
    """Add rows to the history, which is made if the extract has none. Their last column holds what is new."""
    if rows.is_empty():
        return tables
    candidates, how = tables["candidates"], f"{counted(len(rows), noun)} added"
    history = tables.get("history") or Table(rows.clear(), TableInfo(candidates.info.file, 0, ()))
    kinds: dict[str, ColumnType] = {
        "id": "text",
        "time": candidates.info.columns["end"].kind,
        rows.columns[-1]: "number",
    }
    added = {name: ColumnInfo(kind, 0) for name, kind in kinds.items() if name not in history.info.columns}
    history = replace(history, info=replace(history.info, columns=history.info.columns | added))
    return tables | {"history": with_rows(history, pl.concat([history.frame, rows], how="diagonal"), how)}
