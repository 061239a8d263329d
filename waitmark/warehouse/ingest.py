"""Loads an extract into DuckDB, mapped onto the plain layout."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import polars as pl
from duckdb import DuckDBPyConnection

from waitmark.errors import InputError, NotReady
from waitmark.intake.calendar import with_real_dates
from waitmark.intake.clock import align_clock
from waitmark.intake.convert import convert
from waitmark.intake.folder import SourceFile, find_files, one_file, source_digest
from waitmark.intake.frames import raw_frame
from waitmark.intake.readers import read_raw
from waitmark.intake.tables import ROW, Table, TableInfo, TableSpec
from waitmark.layouts.catalogue import layout_of
from waitmark.layouts.described.edits import DELISTED, SORT_KEY
from waitmark.layouts.described.tables import ReadTables, Source, plain_tables
from waitmark.layouts.layout import PLAIN_TABLES, Layout
from waitmark.settings import ExtractSettings
from waitmark.storage.digests import Place, code_digest, fingerprint
from waitmark.storage.private_files import replacing
from waitmark.warehouse.clock import Clock, numeric_clock
from waitmark.warehouse.database import Database, in_memory, open_file
from waitmark.warehouse.extract import Extract
from waitmark.warehouse.registry import map_registry, record_reading
from waitmark.wording import suggestion

_OTHER = "other:"  # marks a column that the layout does not name, so that it cannot clash with one that it does


def source_files(settings: ExtractSettings) -> dict[str, SourceFile]:
    """Find the file of each of the layout's tables in the extract's folder, or take its path as the one file."""
    path, layout = Path(settings.path), layout_of(settings)
    if not path.is_file():
        return find_files(path, layout.tables)
    if layout.organ:
        raise InputError(f"{path.name} is a file, and the {settings.layout} layout needs the release's folder.")
    return {"candidates": one_file(path)}


def _read(sources: Mapping[str, Source], settings: ExtractSettings, *, is_one_file: bool = False) -> ReadTables:
    """Read each source into a typed table, and put them all on one clock."""
    layout = layout_of(settings)
    specs = layout.specs
    if not layout.organ:
        return plain_tables(sources, specs, settings, is_one_file=is_one_file)
    tables = {name: convert(x.read(specs[name]), specs[name], settings, x.file) for name, x in sources.items()}
    tables, is_dated = align_clock(tables, specs, settings.day_numbers)
    is_scored = hasattr(settings.cleaning, "last_listing")  # a list may be scored on any day
    tables = with_real_dates(
        tables, specs, ("extract.cleaning.cutoff", None if is_scored else settings.cleaning.cutoff)
    )
    return ReadTables(tables, {name: specs[name].required for name in tables}, is_dated)


def _read_files(files: Mapping[str, SourceFile], settings: ExtractSettings) -> ReadTables:
    paths = {name: file.within(Path(settings.path)) for name, file in files.items()}
    is_one_file = any(file.is_whole_extract for file in files.values())
    sources = {
        name: Source(path.name, partial(read_raw, path, settings=settings), is_in_folder=not is_one_file)
        for name, path in paths.items()
    }
    try:
        read = _read(sources, settings, is_one_file=is_one_file)
        changed = [file.name for name, file in files.items() if source_digest(paths[name]) != file.digest]
    except OSError as error:
        raise InputError(f"Cannot read the extract in {settings.path}: {error.strerror}. Check the files.") from None
    if changed:
        raise NotReady(f"{changed[0]} changed while it was being read. Run again when it is complete.")
    return read


def ingest(files: Mapping[str, SourceFile], settings: ExtractSettings, warehouse: Path) -> Extract:
    """Read the files into a DuckDB file in `warehouse`, named after their contents and how they are read."""
    path = warehouse / f"{fingerprint(files, settings.model_dump(exclude={'path'}), code_digest())[:20]}.duckdb"
    with replacing(path) as draft, open_file(draft, write=True) as database:
        return _load(database, _read_files(files, settings), settings, path)


def ingest_release(files: Mapping[str, SourceFile], settings: ExtractSettings, release: Place, into: Place) -> Extract:
    """`ingest` as a cached step.

    The extract's folder and the warehouse are given as `Place`s, so that moving either does not change the cache key.
    """
    return ingest(files, settings.model_copy(update={"path": str(release.path)}), into.path)


def ingest_in_memory(settings: ExtractSettings) -> Extract:
    """Find the extract's files and read them into a database in memory, leaving nothing on disk."""
    connection = in_memory()
    return _load(Database(connection), _read_files(source_files(settings), settings), settings, connection)


def ingest_frames(frames: Mapping[str, Any], settings: ExtractSettings) -> Extract:
    """Read data frames, given by the names of their tables, into a database in memory."""
    sources = {name: Source(name, partial(raw_frame, frame)) for name, frame in frames.items() if frame is not None}
    connection = in_memory()
    return _load(Database(connection), _read(sources, settings), settings, connection)


def _load(database: Database, read: ReadTables, settings: ExtractSettings, store: Path | DuckDBPyConnection) -> Extract:
    """Run the layout's queries on the tables, to make the plain tables and their timeline.

    If a file is empty or lacks a required column, nothing is loaded, and it is left to the gate to report that.
    """
    layout, tables = layout_of(settings), read.tables
    files = {name: table.info for name, table in tables.items()}
    extract = Extract(settings.layout, files, read.required, read.is_dated, {name: {} for name in PLAIN_TABLES}, store)
    if not extract.has_structure:
        return extract
    _require_typed_columns(settings, files)
    held = {name: tables[name].frame.columns if name in tables else [] for name in layout.specs}
    present = {
        name: {c: x for c, x in files[name].columns.items() if c in held[name]} if name in files else {}
        for name in layout.specs
    }
    others = {name: [c for c in present[name] if c not in spec.columns] for name, spec in layout.specs.items()}
    context = {"is_dated": read.is_dated, "present": present, "others": others}
    if layout.organ:
        context |= record_reading(database, tables, layout)
    for name, spec in layout.specs.items():
        database.register(f"raw_{name}", _with_every_column(tables.pop(name, None), spec))
    if layout.organ:
        extract = map_registry(database, extract, layout, settings, context)
    else:
        extract = _map_plain(database, extract, layout, held["candidates"], context)
    database.create("timeline", "timeline", keep=True, clock=extract.clock)
    return extract


def _map_plain(
    database: Database, extract: Extract, layout: Layout, held: Sequence[str], context: Mapping[str, Any]
) -> Extract:
    """Make the plain tables of a layout that is no registry's. `held` names the columns of the candidates."""
    added = {key: _OTHER + name for key, name in (("delisted", DELISTED), ("sort_key", SORT_KEY)) if name in held}
    for table, query in layout.queries.items():
        database.create(table, query, keep=True, added=added, **context)
    columns = {name: {c: context["present"][name][c] for c in context["others"][name]} for name in PLAIN_TABLES}
    clock = Clock() if extract.is_dated else numeric_clock(database)
    return replace(extract, columns=columns, clock=clock, follows_removed="delisted" in added)


def _require_typed_columns(settings: ExtractSettings, files: Mapping[str, TableInfo]) -> None:
    """Refuse a name in `extract.types` that is no column of any table."""
    known = {*settings.columns.values(), *(name for info in files.values() for name in info.columns)}
    known |= {name for info in files.values() for name in info.own_names.values()}
    for name in settings.types.keys() - known:
        raise InputError(f"extract.types: no file has a column {name}.{suggestion(name, known)}")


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
