"""Cleans a registry's raw tables and maps them onto the plain layout."""

from dataclasses import replace
from typing import Any

import pandas as pd

from waitmark.errors import InputError
from waitmark.intake.tables import ColumnInfo
from waitmark.layouts.codes import code_rows
from waitmark.layouts.layout import PLAIN_TABLES, Layout
from waitmark.settings import ExtractSettings
from waitmark.warehouse.database import COVARIATE_PREFIX, Database
from waitmark.warehouse.extract import Cleaning, Extract


def map_registry(
    database: Database, extract: Extract, layout: Layout, settings: ExtractSettings, context: dict[str, Any]
) -> Extract:
    """Run a registry layout's queries, and return the extract with its covariates and the counts of its cleaning."""
    assert layout.organ
    read = extract.files[layout.sources["candidates"]].columns
    for column in settings.keep:
        if problem := read[column].problem:
            raise InputError(problem)
    database.register("codes", pd.DataFrame(code_rows(layout.organ, settings.codes), columns=["kind", "code", "class"]))
    context = context | {
        "organ": layout.organ,
        "sources": layout.sources,
        "rules": settings.cleaning,
        "kept": settings.keep,
    }
    for view, query in layout.views.items():
        database.view(view, query, **context)
    for table, query in layout.queries.items():
        database.create(table, query, keep=True, **context)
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
    )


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
    for name, rows in profile.groupby("name"):
        if not rows["known"].any():
            absent[name] = unsupported[name] = _why_absent(name, extract, layout)
        elif not rows["varies"].any() and rows["lowest"].nunique() == 1:
            unsupported[name] = "no transplant is recorded while inactive" if name == "active" else "it does not vary"
    absent.pop("active", None)
    columns: dict[str, dict[str, ColumnInfo]] = {table: {} for table in PLAIN_TABLES}
    for row in profile[profile["name"] != "active"].itertuples():
        problem = f"The term {row.name} cannot be used: {absent[row.name]}." if row.name in absent else None
        info = ColumnInfo("number", int(row.missing), is_empty=not row.known, problem=problem)
        columns[row.table][row.name] = replace(info, kind="text") if types[row.table][row.name] == "VARCHAR" else info
    return columns, unsupported


def _why_absent(name: str, extract: Extract, layout: Layout) -> str:
    for supplement in layout.supplements:
        if name in supplement.covariates and supplement.table not in extract.files:
            return f"this needs {supplement.description} ({supplement.table}), which the extract lacks"
    return (
        "this needs the table institution"
        if name == "region" and "institution" in layout.specs.keys() - extract.files
        else "the release holds no values for it"
    )
