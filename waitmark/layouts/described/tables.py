"""Reads the tables that a study describes, and gives them as the plain layout has them."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import polars as pl

from waitmark.errors import InputError
from waitmark.intake.calendar import with_real_dates
from waitmark.intake.clock import align_clock
from waitmark.intake.convert import convert
from waitmark.intake.tables import ROW, ColumnInfo, RawTable, Table, TableSpec
from waitmark.layouts.described import deaths, events, roles, shapes, times
from waitmark.layouts.described.edits import DELISTED, SORT_KEY, refuse, with_column, with_doubt
from waitmark.layouts.described.outcomes import with_outcomes
from waitmark.settings import ExtractSettings


class OpenEnded(ExtractSettings):
    """Settings whose `cutoff` moves to the last time in the files if that is later, as it may be in a list to score."""


@dataclass(frozen=True)
class Source:
    """Where one table comes from: its name in messages, and how to read it."""

    file: str
    read: Callable[[TableSpec], RawTable]
    is_in_folder: bool = False


@dataclass(frozen=True)
class ReadTables:
    """An extract's typed tables on one clock, with the columns that each must have."""

    tables: dict[str, Table]
    required: dict[str, tuple[str, ...]]
    is_dated: bool


def plain_tables(
    sources: Mapping[str, Source], specs: Mapping[str, TableSpec], settings: ExtractSettings, *, is_one_file: bool
) -> ReadTables:
    """Read each source, and bring the tables into the plain layout. `specs` are that layout's, with the user's names.

    If a table is empty or lacks a required column, the tables stay as they were read, for the gate to report that.
    """
    raw, spec, unused = _read_candidates(sources, specs["candidates"], settings, is_one_file=is_one_file)
    flags = _flags(raw, spec, sources["candidates"].file)
    spec = replace(spec, columns={**spec.columns, **dict.fromkeys(flags, "flag")})
    read = {name: specs[name] for name in sources} | {"candidates": spec}
    tables, in_unit = {}, {}
    for name, source in sources.items():
        rows = raw if name == "candidates" else source.read(read[name])
        tables[name], in_unit[name] = _typed(name, rows, read[name], source.file, settings)
    tables = times.in_days(tables, in_unit, settings.unit)
    for role, table in unused.items():
        doubt = f"it has no column {settings.columns[role]} and there is no {table} file, so {role} is not used"
        tables["candidates"] = with_doubt(tables["candidates"], doubt)
    required = {name: read[name].required for name in tables}
    if any(not table.info.rows or table.info.lacks(required[name]) for name, table in tables.items()):
        return ReadTables(tables, required, is_dated=False)
    tables["candidates"] = _with_ids(tables["candidates"])
    tables, is_dated = _on_one_clock(tables, read, settings)
    tables = with_real_dates(tables, read, ("extract.cutoff", settings.cutoff))
    tables = _with_events(_reshaped(tables, spec, flags, settings, is_dated=is_dated), spec, settings)
    return ReadTables(tables, {name: specs[name].required for name in tables}, is_dated)


def _read_candidates(
    sources: Mapping[str, Source], plain: TableSpec, settings: ExtractSettings, *, is_one_file: bool
) -> tuple[RawTable, TableSpec, dict[str, str]]:
    """Read the candidates' table, and find what each column is. It is read again if its header shows further roles.

    The last result holds the stated roles that belong to a table which the folder lacks, each with that table.
    """
    source, found = sources["candidates"], roles.stated_roles(settings, sources)
    raw = source.read(spec := roles.candidates_spec(plain, found, settings))
    unused = roles.roles_of_absent_tables(raw.frame, found, settings) if source.is_in_folder else {}
    found = {role: name for role, name in found.items() if role not in unused}
    if (more := roles.roles_by_name(raw.frame, {*found, *unused}, sources, is_one_file=is_one_file)) or unused:
        raw = source.read(spec := roles.candidates_spec(plain, found | more, settings))
    roles.require_one_shape(spec, source.file)
    if len(sources) > 1 and "id" not in spec.required:
        spec = replace(spec, required=("id", *spec.required))
    return raw, spec, unused


def _flags(raw: RawTable, spec: TableSpec, file: str) -> list[str]:
    """Which of the roles `transplanted` and `removed` hold yes or no, and not a time.

    That is refused unless the table has (start, stop] rows, since only those also say when the event happened.
    """
    if "died" in spec.columns and "died" in raw.frame.columns and roles.holds_flags(raw.frame["died"]):
        raise InputError(
            f"{file}, column {spec.own_name('died')}: it says yes or no, but extract.columns.died is a time. "
            "Name it as extract.columns.outcome, and list its codes under extract.outcomes."
        )
    named = [role for role in ("transplanted", "removed") if role in spec.columns and role in raw.frame.columns]
    flags: list[str] = [role for role in named if roles.holds_flags(raw.frame[role])]
    if flags and "start" not in spec.columns:
        raise InputError(
            f"{file}, column {spec.own_name(flags[0])}: it says yes or no, but extract.columns.{flags[0]} is a time. "
            "Name the column of its time, which is empty where there is none, or list the code under extract.outcomes."
        )
    return flags


def _typed(name: str, raw: RawTable, spec: TableSpec, file: str, settings: ExtractSettings) -> tuple[Table, list[str]]:
    """Type a table's columns, with its outcomes as words, and name those that are in the study's unit."""
    raw, spans = times.with_spans_as_days(raw, spec)
    table = convert(raw, spec, settings, file)
    if name != "history" and "outcome" in table.info.columns:
        table = with_outcomes(table, name, raw.labels.get("outcome", {}), settings)
    numbers = [x for x in times.time_columns(spec, table.info.columns) if table.info.columns[x].kind == "number"]
    return table, [x for x in numbers if x not in spans and (x == "duration" or not settings.day_numbers)]


def _with_ids(table: Table) -> Table:
    """Give a table with no id its row numbers as ids.

    It also gets a key that sorts the rows by content, so that their order in the file changes no result.
    """
    frame = table.frame
    if "id" in frame.columns:
        return table
    for name in frame.columns:
        if name != "person" and re.fullmatch(roles.ID_NAME, name):
            refuse(
                table,
                name,
                pl.col(name).is_duplicated() & pl.col(name).is_not_null(),
                "it looks like an id, and repeats. Name it as extract.columns.id, or as person if each row is a "
                f"registration of its own. {shapes.SHAPES}",
            )
    first = [name for name in ("listed", "end", "duration", "outcome") if name in frame.columns]
    table = shapes.with_hidden_id_doubted(table, first)
    ranked = frame.sort(*first, *sorted(set(frame.columns) - {ROW, *first})).with_row_index(SORT_KEY).sort(ROW)
    table = replace(table, frame=frame.with_columns(ranked[SORT_KEY].cast(pl.String).str.zfill(10)))
    return with_column(table, frame[ROW].cast(pl.String).rename("id"), "the row's number", like=ColumnInfo("text", 0))


def _on_one_clock(
    tables: dict[str, Table], specs: Mapping[str, TableSpec], settings: ExtractSettings
) -> tuple[dict[str, Table], bool]:
    """Put all times on one clock. Where listing is a date and the wait a number, all numbers count from listing."""
    named, columns = specs["candidates"].columns, tables["candidates"].info.columns
    has_listing_date = "listed" in columns and columns["listed"].kind == "date"
    if has_listing_date and named.keys() & {"duration", "start"} and not settings.day_numbers:
        tables = times.dated_from_listing(tables, specs)
    return align_clock(tables, dict(specs), settings.day_numbers)


def _reshaped(
    tables: dict[str, Table], spec: TableSpec, flags: list[str], settings: ExtractSettings, *, is_dated: bool
) -> dict[str, Table]:
    """Give the candidates one row each, with an `end`, and the history whatever changes between their rows."""
    tables, candidates = dict(tables), tables["candidates"]
    if "died" in spec.columns:
        candidates = deaths.with_empty_outcome(candidates)
    if "start" in spec.columns:
        candidates, tables["history"] = shapes.split_intervals(candidates, spec.columns, flags)
    elif "time" in spec.columns:
        candidates, tables["history"] = shapes.split_visits(candidates, spec.columns, is_dated=is_dated)
    if "duration" in spec.columns:
        candidates = times.with_end_from_duration(candidates, is_dated=is_dated)
    if "died" in spec.columns:
        candidates = deaths.with_deaths(candidates, spec.columns, is_dated=is_dated)
    if "history" in tables and spec.columns.keys() & {"time", "duration"}:
        candidates = times.with_early_visits_doubted(candidates, tables["history"])
    tables["candidates"] = candidates
    latest = times.latest_time(tables, spec) if isinstance(settings, OpenEnded) else None
    for name, still in (("candidates", "waiting"), ("recipients", "alive")):
        if name in tables:
            tables[name] = times.with_cutoff(tables[name], settings.cutoff, still, is_dated=is_dated, latest=latest)
    return tables


def _with_events(tables: dict[str, Table], spec: TableSpec, settings: ExtractSettings) -> dict[str, Table]:
    """Apply the transplants, removals and onsets. Their columns tell of the future, so none stays as a covariate."""
    untold = [spec.renames.get(x.time, x.time) for x in settings.onsets.values() if not x.when]
    for name in dict.fromkeys(x for x in ("died", "transplanted", "removed", *untold) if x in spec.columns):
        tables = tables | {"candidates": events.with_times_doubted(tables["candidates"], name)}
    if "transplanted" in spec.columns:
        tables = events.with_transplants(tables)
    if "removed" in spec.columns:
        tables = events.with_removals(tables)
    candidates = tables["candidates"]
    used = [name for name in spec.columns if name in candidates.frame.columns and name not in roles.PLAIN_ROLES]
    tables = tables | {"candidates": _set_apart(candidates, used)}
    for name, onset in settings.onsets.items():
        time, when = spec.renames.get(onset.time, onset.time), onset.when and spec.renames.get(onset.when, onset.when)
        tables = events.with_onset(tables, name, candidates, time, when)
    return tables


def _set_apart(candidates: Table, used: list[str]) -> Table:
    """Take the `used` columns out of the candidates' rows, keeping the time of removal under a name of its own."""
    frame, columns = candidates.frame, candidates.info.columns
    if "removed" in used:
        frame = frame.with_columns(pl.col("removed").alias(DELISTED))
    elif "removed" in columns and not roles.holds_flags(frame["removed"]):
        doubt = "the column removed is read as a covariate. If it is the time of removal, name it in extract.columns"
        candidates = with_doubt(candidates, doubt)
    return replace(candidates, frame=frame.drop(used))
