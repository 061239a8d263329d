"""Reads SAS, Stata and SPSS files, and refuses one that is truncated. A column with value labels keeps its codes."""

import mmap
import os
import re
import struct
from dataclasses import replace
from pathlib import Path

import polars as pl

from waitmark.errors import InputError
from waitmark.intake.stored import StoredFile, StoredStata, truncated, value_labels
from waitmark.intake.tables import RawTable, TableSpec
from waitmark.intake.time_formats import TimeColumns, scale_of
from waitmark.settings import ExtractSettings
from waitmark.wording import counted

MAX_UNPACKED_BYTES = 2 * 2**30  # of a `.zsav` file
_CARD = 80  # a transport file is made of records of this many bytes
_STATA_END = b"</stata_dta>"
# Under these formats of SAS and Stata a covariate keeps its stored numbers, on which published models were fitted.
_KEPT_AS_NUMBERS = "NL|EURDF|IS8601|[BE]8601(DA|T)|DOWNAME|HOUR|MMSS|%-t"


def read_sas(path: Path, spec: TableSpec, settings: ExtractSettings) -> RawTable:
    """Read a SAS data set (`.sas7bdat`), without the rows that were deleted in SAS."""
    stored = StoredFile("read_sas7bdat", path, settings.encoding)
    return _read(stored, "SAS", "SAS data set, without any rows deleted in SAS", spec, settings)


def read_transport(path: Path, spec: TableSpec, settings: ExtractSettings) -> RawTable:
    """Read a SAS transport file (`.xpt`) that holds one data set."""
    stored = StoredFile("read_xport", path, settings.encoding)
    _require_whole_rows(path, stored.row_bytes)
    return _read(stored, "SAS", "SAS transport file", spec, settings)


def read_stata(path: Path, spec: TableSpec, settings: ExtractSettings) -> RawTable:
    """Read a Stata file (`.dta`)."""
    with path.open("rb") as file:
        start = file.read(31)
        version = int(start[28:]) if start.startswith(b"<stata_dta>") else start[0]
        file.seek(-len(_STATA_END), os.SEEK_END)
        if version >= 117 and file.read() != _STATA_END:
            raise truncated(path)
    stored = StoredStata(path, settings.encoding, version)
    return _read(stored, "Stata", f"Stata file, format {version}", spec, settings)


def read_spss(path: Path, spec: TableSpec, settings: ExtractSettings) -> RawTable:
    """Read an SPSS file (`.sav`, `.zsav`). A value that is declared missing becomes null."""
    stored = StoredFile("read_sav", path, settings.encoding, user_missing=True)
    _require_bounded(path, stored)
    return replace(_read(stored, "SPSS", "SPSS file", spec, settings), labels_are_levels=True)


def _read(stored: StoredFile, program: str, title: str, spec: TableSpec, settings: ExtractSettings) -> RawTable:
    names = spec.select(stored.header(), stored.path.name, is_named=True)
    times, how = TimeColumns(stored.path.name, spec, settings), [title]
    read = stored.columns(names or {0: ""})
    if stored.rows not in (None, len(read[0])):
        raise truncated(stored.path)
    columns, labels = [], {}
    for (position, name), cells in zip(names.items(), read, strict=False):
        known = _without_missing(cells, stored, position)
        if declared := known.null_count() - cells.null_count():
            how.append(f"{counted(declared, 'value')} of {name} declared missing")
        codes, texts = stored.labels(position, name)
        if found := value_labels(_without_missing(codes, stored, position), texts):
            labels[name] = found
        display = stored.display(position)
        may_be_time = not spec.columns or spec.holds_times(name) or spec.columns.get(name) == "clock"
        if known.dtype != pl.String and (may_be_time or not re.match(_KEPT_AS_NUMBERS, display or "")):
            known = times.read(known, scale_of(program, display), display)
        columns.append(known)
    frame = spec.numbered(columns, len(read[0]))
    return RawTable(frame, (*how, *times.notes), labels=labels, doubts=stored.decoder.doubts)


def _without_missing(cells: pl.Series, stored: StoredFile, position: int) -> pl.Series:
    """Empty the cells that lie in one of the column's user-missing ranges. A single value is a range of its own."""
    for bounds in stored.metadata.missing_ranges.get(stored.keys[position], []):
        low, high = stored.series(position, cells.name, [bounds["lo"], bounds["hi"]])
        if low is not None and high is not None:
            cells = cells.set(((cells >= low) & (cells <= high)).fill_null(False), None)
    return cells


def _require_bounded(path: Path, stored: StoredFile) -> None:
    """Refuse an SPSS file that unpacks beyond the limit, or that states more rows than it can hold."""
    size = (stored.rows or 0) * stored.row_bytes
    with path.open("rb") as file:
        if not (start := file.read(68)).startswith(b"$FL3"):
            if size > 8 * path.stat().st_size:  # at best, a byte stands for eight
                raise truncated(path)
            return
        if stored.rows is None:  # the file's last entry says where its last block begins and ends, once unpacked
            file.seek(-24, os.SEEK_END)
            size = 8 * sum(struct.unpack(f"{'<' if start[64] else '>'}Q8xI4x", file.read()))
    if size > MAX_UNPACKED_BYTES:
        raise InputError(
            f"{path.name} unpacks to more than {MAX_UNPACKED_BYTES // 2**30} GB. "
            "Export fewer columns, or save it as .sav."
        )


def _require_whole_rows(path: Path, row_bytes: int) -> None:
    """Check that a transport file is whole.

    In a whole file only blanks follow the last row. Version 8 also states its number of rows, which is checked too.
    """
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        header = data.find(b"HEADER RECORD*******OBS")
        if data.find(b"HEADER RECORD*******MEMB", header) >= 0:
            raise InputError(f"{path.name} holds several data sets. Export each table to a file of its own.")
        rows, rest = divmod(len(data) - header - _CARD, row_bytes)
        stated = data[header + 48 : header + 63].strip()
        is_short = stated.isdigit() and rows < int(stated)
        if header < 0 or len(data) % _CARD or is_short or rest >= _CARD or data[len(data) - rest :].strip(b" \0"):
            raise truncated(path)


def refuse_cport(path: Path) -> None:
    """Raise `InputError` for a file that SAS's PROC CPORT wrote. It often has the ending of a transport file."""
    with path.open("rb") as file:
        if file.read(80).startswith((b"**COMPRESSED** **COMPRESSED**", b"LIB CONTROL ")):
            raise InputError(
                f"{path.name} is a SAS CPORT file, which only SAS can read. Unpack it there with PROC CIMPORT and use "
                "the .sas7bdat files, or ask for the release as delimited text."
            )
