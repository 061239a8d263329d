"""Reads SAS and Stata files. A column with value labels gives its codes, never the labels."""

import mmap
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import polars as pl
from polars_readstat import ScanReadstat, scan_readstat

from waitmark.errors import InputError
from waitmark.intake.tables import RawTable, TableSpec

_CARD = 80  # a transport file is made of records of this many bytes
_STATA_END = b"</stata_dta>"


def read_sas(path: Path, spec: TableSpec) -> RawTable:
    """Read a SAS data set (`.sas7bdat`), refusing one that is truncated."""
    metadata = ScanReadstat(path).metadata
    if path.stat().st_size < metadata["header_length"] + metadata["page_count"] * metadata["page_size"]:
        raise _truncated(path)
    return RawTable(_load(path, spec), (f"SAS data set in {metadata['file_encoding']}",))


def read_transport(path: Path, spec: TableSpec) -> RawTable:
    """Read a SAS transport file (`.xpt`), refusing one that is truncated or holds several data sets."""
    metadata = ScanReadstat(path).metadata
    start = _start_of_whole_rows(path, metadata)
    frame = _load(path, spec, lambda column: _decoded(column, path, start, metadata))
    return RawTable(frame, (f"SAS transport file, version {metadata['xpt_version']}",))


def read_stata(path: Path, spec: TableSpec) -> RawTable:
    """Read a Stata file (`.dta`), refusing one that is truncated."""
    metadata = ScanReadstat(path).metadata
    with path.open("rb") as file:
        file.seek(-len(_STATA_END), os.SEEK_END)
        if metadata["version"] >= 117 and file.read() != _STATA_END:
            raise _truncated(path)
    frame = _load(path, spec, lambda column: column if metadata["version"] >= 118 else _as_latin(column, path))
    if len(frame) != metadata["row_count"]:
        raise _truncated(path)
    return RawTable(frame, (f"Stata file, format {metadata['version']}",))


def _load(path: Path, spec: TableSpec, repair: Callable[[pl.Series], pl.Series] = pl.Series.clone) -> pl.DataFrame:
    scan = scan_readstat(path, preserve_order=True, missing_string_as_null=True, value_labels_as_strings=False)
    header = scan.collect_schema().names()
    return spec.load(
        header,
        lambda names: pl.DataFrame(list(map(repair, scan.select(pl.selectors.by_name(names)).collect()))),
        path.name,
    )


def _start_of_whole_rows(path: Path, metadata: Mapping[str, Any]) -> int:
    """Check that a transport file is whole, and return the position of its first row in bytes.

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
            raise _truncated(path)
    return header + _CARD


def _decoded(column: pl.Series, path: Path, start: int, metadata: Mapping[str, Any]) -> pl.Series:
    """Read a column of a transport file again as Windows-1252, if its text is not valid UTF-8.

    The format names no encoding, so UTF-8 is only a first guess.
    """
    if column.dtype != pl.String or not column.str.contains("\ufffd", literal=True).any():
        return column
    names, widths = ([variable[key] for variable in metadata["columns"]] for key in ("name", "storage_width"))
    position = names.index(column.name)
    rows = np.memmap(path, np.uint8, "r", start, (len(column), metadata["row_length"]))
    cells = rows[:, sum(widths[:position]) : sum(widths[: position + 1])]
    return pl.Series(column.name, [bytes(cell).decode("cp1252", "replace").rstrip() or None for cell in cells])


def _as_latin(column: pl.Series, path: Path) -> pl.Series:
    """Read a Stata column of text again, with pandas.

    In files older than format 118, polars-readstat cuts off the end of text that is not ASCII.
    """
    if column.dtype != pl.String:
        return column
    with pd.read_stata(
        path, columns=[column.name], convert_categoricals=False, convert_dates=False, chunksize=50_000
    ) as chunks:
        texts = [pl.Series(pl.from_pandas(chunk[column.name])) for chunk in chunks]
    return pl.concat(texts).replace("", None) if texts else column


def _truncated(path: Path) -> InputError:
    return InputError(f"{path.name} is truncated: it ends before its data do. Copy it again.")
