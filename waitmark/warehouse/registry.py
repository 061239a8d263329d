"""Cleans a registry's raw tables and maps them onto the plain layout."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import polars as pl

from waitmark.errors import InputError
from waitmark.intake.tables import ColumnInfo, Table
from waitmark.layouts import measurements
from waitmark.layouts.codes import code_lists
from waitmark.layouts.layout import PLAIN_TABLES, Layout
from waitmark.settings import ExtractSettings
from waitmark.warehouse.database import COVARIATE_PREFIX, Database
from waitmark.warehouse.extract import Cleaning, Extract


def record_reading(database: Database, tables: Mapping[str, Table], layout: Layout) -> dict[str, Any]:
    """Store the rows that were set aside as the files were read, and return the counts that the cleaning needs.

    The gate reports the rows from the table `unreadable_rows`.
    """
    rows = [(name, problem, row) for name in tables for problem, own in tables[name].unreadable.items() for row in own]
    _store(database, "unreadable_rows", pl.DataFrame(rows, {"source": str, "problem": str, "row": int}, orient="row"))
    counts = Counter(name for name, _, _ in rows)
    return {
        "unreadable": {role: counts[name] for role, name in layout.sources.items()},
        "unreadable_elsewhere": {name: count for name, count in counts.items() if name != layout.sources["candidates"]},
        "placeholders": sum(table.placeholders for table in tables.values()),
    }


def _require_few_unreadable(database: Database, layout: Layout, share: float) -> None:
    """Raise `InputError` if a file's unreadable rows are more than this share of the study's own rows in it.

    A file mixes organs, and an unreadable row's organ is not known. So each is taken to be one of the study's.
    """
    unreadable = database.select('SELECT source, problem FROM unreadable_rows ORDER BY "row"')
    for table, problems in unreadable.groupby("source")["problem"]:
        if role := next((role for role in layout.views if layout.sources[role] == table), None):
            own = database.select(f"SELECT count(*) AS n FROM {role} SEMI JOIN linked_registrations USING (id)")["n"][0]
            if len(problems) > share * (own + len(problems)):
                raise InputError(
                    f"{problems.iloc[0]} Beside the file's rows for this organ, the unreadable ones are more than "
                    "extract.cleaning.max_set_aside allows."
                )


def map_registry(
    database: Database, extract: Extract, layout: Layout, settings: ExtractSettings, context: dict[str, Any]
) -> Extract:
    """Run a registry layout's queries, and return the extract with its covariates and the counts of its cleaning."""
    assert layout.organ
    read = extract.files[layout.sources["candidates"]].columns
    for column in settings.keep:
        if problem := read[column].problem:
            raise InputError(problem)
    codes = code_lists(layout.organ, layout.races, settings.codes)
    rows = [(kind, code, meaning) for kind, own in codes.items() for code, meaning in own.items()]
    _store(database, "codes", pl.DataFrame(rows, ["kind", "code", "class"], orient="row"))
    context = context | {
        "histories": layout.organ.histories,
        "sources": layout.sources,
        "rules": settings.cleaning,
        "kept": settings.keep,
        "transplants_with": (*layout.organ.transplants_with, *settings.cleaning.organs),
        "code_lists": codes,
        "values": layout.values,
        **measurements.rules(layout.organ),
    }
    for view, query in layout.views.items():
        database.view(view, query, **context)
    for table, query in layout.queries.items():
        database.create(table, query, keep=True, **context)
    _require_few_unreadable(database, layout, settings.cleaning.max_set_aside)
    counts = database.connection.execute(
        "SELECT action, reason, count FROM cleaning_counts ORDER BY position"
    ).fetchall()
    columns, unsupported = _describe(database, extract, layout)
    return replace(
        extract,
        columns=columns,
        unsupported=unsupported,
        cleaning=tuple(Cleaning(*row) for row in counts),
        follows_removed=settings.cleaning.after_removal == "follow",
        max_defects=settings.cleaning.max_defects,
    )


def _store(database: Database, table: str, rows: pl.DataFrame) -> None:
    """Keep a small frame in the database, so that the gate can read it later."""
    database.connection.from_arrow(rows.to_arrow()).create(table)


def _describe(
    database: Database, extract: Extract, layout: Layout
) -> tuple[dict[str, dict[str, ColumnInfo]], dict[str, str]]:
    """Return the covariates of each plain table, and the reason for each that a default model cannot use."""
    types = {
        table: {
            name.removeprefix(COVARIATE_PREFIX): kind
            for name, kind in database.column_types(f"plain_{table}").items()
            if name.startswith(COVARIATE_PREFIX)
        }
        for table in PLAIN_TABLES
    }
    profile = database.frame("registry/profile", types=types)
    unsupported, absent = {}, {}
    # With nobody left every column is empty, and the gate gives the real cause.
    has_candidates = database.connection.execute("SELECT count(*) FROM plain_candidates").fetchall()[0][0]
    for name, rows in profile.groupby("name") if has_candidates else ():
        if not rows["known"].any():
            absent[name] = unsupported[name] = _why_absent(name, extract, layout)
        elif not rows["varies"].any() and rows["lowest"].nunique() == 1:
            unsupported[name] = "no transplant is recorded while inactive" if name == "active" else "it does not vary"
    absent.pop("active", None)
    read = extract.files[layout.sources["candidates"]].columns
    columns: dict[str, dict[str, ColumnInfo]] = {table: {} for table in PLAIN_TABLES}
    for row in profile[profile["name"] != "active"].itertuples():
        problem = f"The term {row.name} cannot be used: {absent[row.name]}." if row.name in absent else None
        info = ColumnInfo("number", int(row.missing), is_empty=not row.known, problem=problem)
        if types[row.table][row.name] == "VARCHAR":
            info = replace(info, kind="text", levels=read[row.name].levels if row.name in read else ())
        columns[row.table][row.name] = info
    return columns, unsupported


def _why_absent(name: str, extract: Extract, layout: Layout) -> str:
    for role, supplement in layout.organ.supplements.items() if layout.organ else ():
        if name in supplement.covariates and layout.sources[role] not in extract.files:
            return f"this needs {supplement.description} ({layout.sources[role]}), which the extract lacks"
    return (
        "this needs the table institution"
        if name == "region" and "institution" in layout.specs.keys() - extract.files
        else "the release holds no values for it"
    )
