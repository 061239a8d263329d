"""Loads an extract into DuckDB, mapped onto the plain layout."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import polars as pl
from duckdb import DuckDBPyConnection

from waitmark.errors import InputError, NotReady
from waitmark.intake.clock import align_clock
from waitmark.intake.folder import SourceFile, find_files, source_digest
from waitmark.intake.readers import read_frame, read_table
from waitmark.intake.tables import ROW, Table, TableSpec
from waitmark.layouts.catalogue import layout_of
from waitmark.layouts.layout import PLAIN_TABLES
from waitmark.settings import ExtractSettings
from waitmark.storage.digests import code_digest, fingerprint
from waitmark.storage.private_files import replacing
from waitmark.warehouse.clock import Clock, numeric_clock
from waitmark.warehouse.database import Database, in_memory, open_file
from waitmark.warehouse.extract import Extract
from waitmark.warehouse.registry import map_registry, record_reading

_OTHER = "other:"  # marks a column that the layout does not name, so that it cannot clash with one that it does


def source_files(settings: ExtractSettings) -> dict[str, SourceFile]:
    """Find the file of each of the layout's tables in the extract's folder."""
    return find_files(Path(settings.path), layout_of(settings).tables)


def _read_files(files: Mapping[str, SourceFile], settings: ExtractSettings) -> dict[str, Table]:
    folder, specs = Path(settings.path), layout_of(settings).specs
    try:
        tables = {name: read_table(folder / file.name, specs[name], settings) for name, file in files.items()}
        changed = [file.name for file in files.values() if source_digest(folder / file.name) != file.digest]
    except OSError as error:
        raise InputError(f"Cannot read the extract in {folder}: {error.strerror}. Check the files.") from None
    if changed:
        raise NotReady(f"{changed[0]} changed while it was being read. Run again when it is complete.")
    return tables


def ingest(files: Mapping[str, SourceFile], settings: ExtractSettings, warehouse: Path) -> Extract:
    """Read the files into a DuckDB file in `warehouse`, named after their contents and how they are read."""
    path = warehouse / f"{fingerprint(files, settings.model_dump(exclude={'path'}), code_digest())[:20]}.duckdb"
    with replacing(path) as draft, open_file(draft, write=True) as database:
        return _load(database, _read_files(files, settings), settings, path)


def ingest_in_memory(settings: ExtractSettings) -> Extract:
    """Find the extract's files and read them into a database in memory, leaving nothing on disk."""
    connection = in_memory()
    return _load(Database(connection), _read_files(source_files(settings), settings), settings, connection)


def ingest_frames(frames: Mapping[str, Any], settings: ExtractSettings) -> Extract:
    """Read data frames, given by the names of their tables, into a database in memory."""
    specs = layout_of(settings).specs
    tables = {name: read_frame(frame, specs[name], settings) for name, frame in frames.items() if frame is not None}
    connection = in_memory()
    return _load(Database(connection), tables, settings, connection)


def _load(
    database: Database, tables: dict[str, Table], settings: ExtractSettings, store: Path | DuckDBPyConnection
) -> Extract:
    """Put the tables on one clock, and run the layout's queries to make the plain tables.

    If a file is empty or lacks a required column, nothing is loaded, and it is left to the gate to report that.
    """
    layout = layout_of(settings)
    tables, is_dated = align_clock(tables, layout.specs, settings.day_numbers)
    files = {name: table.info for name, table in tables.items()}
    required = {name: layout.specs[name].required for name in files}
    extract = Extract(settings.layout, files, required, is_dated, {name: {} for name in PLAIN_TABLES}, store)
    if not extract.has_structure:
        return extract
    present = {name: files[name].columns if name in files else {} for name in layout.specs}
    others = {name: [c for c in present[name] if c not in spec.columns] for name, spec in layout.specs.items()}
    context = {"is_dated": is_dated, "present": present, "others": others}
    if layout.organ:
        context |= record_reading(database, tables, layout)
    for name, spec in layout.specs.items():
        database.register(f"raw_{name}", _with_every_column(tables.pop(name, None), spec))
    if layout.organ:
        return map_registry(database, extract, layout, settings, context)
    for table, query in layout.queries.items():
        database.create(table, query, keep=True, **context)
    columns = {name: {c: present[name][c] for c in others[name]} for name in PLAIN_TABLES}
    return replace(extract, columns=columns, clock=Clock() if is_dated else numeric_clock(database))


def _with_every_column(table: Table | None, spec: TableSpec) -> Any:
    """Return a table for DuckDB with every column of its layout, so that the SQL need not ask which exist.

    An absent column is all null, and an absent table has no rows.
    """
    frame = table.frame if table else pl.DataFrame(schema={ROW: pl.Int64})
    frame = frame.rename(lambda name: "source_row" if name == ROW else name if name in spec.columns else _OTHER + name)
    return frame.with_columns(
        pl.lit(None, pl.String if kind in ("id", "code") else pl.Float64).alias(name)
        for name, kind in spec.columns.items()
        if name not in frame.columns
    ).to_arrow(compat_level=pl.CompatLevel.newest())
