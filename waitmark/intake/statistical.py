"""Reads SAS and Stata files. A column with value labels keeps its codes.

polars-readstat reads them, for its speed. What it gets wrong is read again as stored: files with deleted rows, most
formats of time, and text whose encoding is in doubt.
"""

import mmap
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import polars as pl
from polars_readstat import ScanReadstat, scan_readstat

from waitmark.errors import InputError
from waitmark.intake.encoding import is_western, looks_foreign
from waitmark.intake.stored import StoredFile, StoredStata, truncated, value_labels
from waitmark.intake.tables import RawTable, TableSpec
from waitmark.intake.time_formats import DAYS, MILLISECONDS, SECONDS, Scale, TimeColumns, scale_of
from waitmark.settings import ExtractSettings
from waitmark.wording import counted

_CARD = 80  # a transport file is made of records of this many bytes
_STATA_END = b"</stata_dta>"


def read_sas(path: Path, spec: TableSpec, settings: ExtractSettings) -> RawTable:
    """Read the live rows of a SAS data set (`.sas7bdat`), refusing one that is truncated."""
    try:
        metadata = ScanReadstat(path).metadata
    except RuntimeError:  # as for a compressed file with deleted rows
        metadata = None
    if metadata and path.stat().st_size < metadata["header_length"] + metadata["page_count"] * metadata["page_size"]:
        raise truncated(path)
    stored, times = StoredFile("read_sas7bdat", path, settings.encoding), TimeColumns(path.name, spec, settings)
    encoding = metadata["file_encoding"] if metadata else stored.encoding
    how = [f"SAS data set in {encoding}"]
    if metadata and metadata["row_count"] == stored.rows:

        def is_garbled(texts: pl.Series) -> bool:
            return looks_foreign(texts) if is_western(encoding) else bool(texts.str.contains("\ufffd.").any())

        frame, _ = _load(path, "SAS", metadata["columns"], times, stored, is_garbled)
    else:
        names = spec.select(stored.header(), path.name, is_named=True)
        displays = map(stored.display, names)
        columns = [_timed(*each, "SAS", times) for each in zip(stored.columns(names), displays, strict=True)]
        frame = spec.numbered(columns, stored.rows or 0)
        deleted = counted(metadata["row_count"] - len(frame), "row") if metadata else "any rows"
        how.append(f"{deleted} deleted in SAS left out")
    if len(frame) != stored.rows:
        raise truncated(path)
    return RawTable(frame, (*how, *times.notes, *stored.notes))


def read_transport(path: Path, spec: TableSpec, settings: ExtractSettings) -> RawTable:
    """Read a SAS transport file (`.xpt`), refusing one that is truncated or holds several data sets."""
    metadata = ScanReadstat(path).metadata
    _require_whole_rows(path, metadata)
    stored, times = StoredFile("read_xport", path, settings.encoding), TimeColumns(path.name, spec, settings)
    # The format names no encoding, so UTF-8 is only a first guess.
    frame, _ = _load(path, "SAS", metadata["columns"], times, stored, _has_bad_bytes)
    return RawTable(frame, (f"SAS transport file, version {metadata['xpt_version']}", *times.notes, *stored.notes))


def read_stata(path: Path, spec: TableSpec, settings: ExtractSettings) -> RawTable:
    """Read a Stata file (`.dta`) with its value labels, refusing one that is truncated."""
    metadata = ScanReadstat(path).metadata
    with path.open("rb") as file:
        file.seek(-len(_STATA_END), os.SEEK_END)
        if metadata["version"] >= 117 and file.read() != _STATA_END:
            raise truncated(path)
    variables, is_old = metadata["variables"], metadata["version"] < 118
    long_texts = {position for position, variable in enumerate(variables) if variable["type"] == "StrL"}
    stored = StoredStata(path, settings.encoding, metadata["version"], long_texts)
    times = TimeColumns(path.name, spec, settings)
    # In files older than format 118, polars-readstat cuts off the end of text that is not ASCII.
    frame, names = _load(path, "Stata", variables, times, stored, lambda texts: is_old or _has_bad_bytes(texts))
    if len(frame) != metadata["row_count"]:
        raise truncated(path)
    labels = {
        name: found
        for position, name in names.items()
        if variables[position]["value_label_name"] and (found := value_labels(*stored.labels(position, name)))
    }
    return RawTable(frame, (f"Stata file, format {metadata['version']}", *times.notes, *stored.notes), labels=labels)


def refuse_cport(path: Path) -> None:
    """Raise `InputError` for a file that SAS's PROC CPORT wrote. It often has the ending of a transport file."""
    with path.open("rb") as file:
        if file.read(80).startswith((b"**COMPRESSED** **COMPRESSED**", b"LIB CONTROL ")):
            raise InputError(
                f"{path.name} is a SAS CPORT file, which only SAS can read. Unpack it there with PROC CIMPORT and use "
                "the .sas7bdat files, or ask for the release as delimited text."
            )


def _has_bad_bytes(texts: pl.Series) -> bool:
    return bool(texts.str.contains("\ufffd", literal=True).any())


def _load(
    path: Path,
    program: str,
    variables: Sequence[Mapping[str, Any]],
    times: TimeColumns,
    stored: StoredFile,
    is_garbled: Callable[[pl.Series], bool],
) -> tuple[pl.DataFrame, dict[int, str]]:
    """Read the wanted columns, and return them with the name of each by its position in the file."""
    scan = scan_readstat(path, preserve_order=True, missing_string_as_null=True, value_labels_as_strings=False)
    header, spec = scan.collect_schema().names(), times.spec
    names = spec.select(header, path.name, is_named=True)
    read = scan.select(pl.selectors.by_name([header[position] for position in names] or header[:1])).collect()
    columns, again = {}, {}
    for position, name in names.items():
        cells, display = read[header[position]].rename(name), variables[position]["format"]
        columns[name] = cells
        if cells.dtype == pl.String:
            if is_garbled(cells):
                again[position] = name
        elif cells.dtype.is_temporal():
            if not _is_read_right(cells, scale_of(program, display), times):
                again[position] = name
        elif spec.holds_times(name) or not spec.columns:  # a covariate that comes as numbers stays so
            columns[name] = _timed(cells, display, program, times)
    for position, cells in zip(again, stored.columns(again), strict=True):
        if cells.dtype == pl.String and columns[cells.name].slice(len(cells)).is_null().all():
            cells = cells.extend_constant(None, max(0, len(read) - len(cells)))  # blank rows that end a transport file
        columns[cells.name] = _timed(cells, variables[position]["format"], program, times)
    return spec.numbered(list(columns.values()), len(read)), names


def _is_read_right(cells: pl.Series, scale: Scale | None, times: TimeColumns) -> bool:
    """Whether polars-readstat's own reading of a column of times can stand."""
    if times.stays_number(cells.name):
        return False
    if times.spec.columns.get(cells.name) == "clock":
        return True
    if cells.dtype == pl.Date:
        return scale == DAYS and bool(cells.to_physical().is_between(-719_162, 2_932_896).all())  # years 1 to 9999
    return cells.dtype == pl.Datetime and scale in (SECONDS, MILLISECONDS)


def _timed(cells: pl.Series, display: str | None, program: str, times: TimeColumns) -> pl.Series:
    return cells if cells.dtype == pl.String else times.read(cells, scale_of(program, display), display)


def _require_whole_rows(path: Path, metadata: Mapping[str, Any]) -> None:
    """Check that a transport file is whole.

    In a whole file only blanks follow the last row. Version 8 also states its number of rows, which is checked too.
    """
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        header = data.find(b"HEADER RECORD*******OBS")
        if data.find(b"HEADER RECORD*******MEMB", header) >= 0:
            raise InputError(f"{path.name} holds several data sets. Export each table to a file of its own.")
        rows, rest = divmod(len(data) - header - _CARD, metadata["row_length"])
        stated = data[header + 48 : header + 63].strip()
        is_short = stated.isdigit() and rows < int(stated)
        if header < 0 or len(data) % _CARD or is_short or rest >= _CARD or data[len(data) - rest :].strip(b" \0"):
            raise truncated(path)
