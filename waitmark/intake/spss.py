"""Reads SPSS files (`.sav`, `.zsav`), with their value labels and user-missing values."""

import os
import struct
from pathlib import Path

import polars as pl

from waitmark.errors import InputError
from waitmark.intake.stored import StoredFile, truncated, value_labels
from waitmark.intake.tables import RawTable, TableSpec
from waitmark.intake.time_formats import TimeColumns, scale_of
from waitmark.settings import ExtractSettings
from waitmark.wording import counted

MAX_UNPACKED_BYTES = 2 * 2**30  # of a `.zsav` file


def read_spss(path: Path, spec: TableSpec, settings: ExtractSettings) -> RawTable:
    """Read an SPSS file. A labelled column keeps its codes, and a value that is declared missing becomes null."""
    stored = StoredFile("read_sav", path, settings.encoding, user_missing=True)
    names = spec.select(stored.header(), path.name, is_named=True)
    _require_bounded(path, stored)
    times, how = TimeColumns(path.name, spec, settings), ["SPSS file"]
    read = stored.columns(names or {0: ""})
    if stored.rows not in (None, len(read[0])):
        raise truncated(path)
    columns, labels = [], {}
    for (position, name), cells in zip(names.items(), read, strict=False):
        known = _without_missing(cells, stored, position)
        if declared := known.null_count() - cells.null_count():
            how.append(f"{counted(declared, 'value')} of {name} declared missing")
        codes, texts = stored.labels(position, name)
        if found := value_labels(_without_missing(codes, stored, position), texts):
            labels[name] = found
        display = stored.display(position)
        columns.append(known if known.dtype == pl.String else times.read(known, scale_of("SPSS", display), display))
    frame = spec.numbered(columns, len(read[0]))
    return RawTable(frame, (*how, *times.notes, *stored.notes), labels=labels, labels_are_levels=True)


def _without_missing(cells: pl.Series, stored: StoredFile, position: int) -> pl.Series:
    """Empty the cells that lie in one of the column's user-missing ranges. A single value is a range of its own."""
    for bounds in stored.metadata.missing_ranges.get(stored.keys[position], []):
        low, high = stored.series(position, cells.name, [bounds["lo"], bounds["hi"]])
        if low is not None and high is not None:
            cells = cells.set(((cells >= low) & (cells <= high)).fill_null(False), None)
    return cells


def _require_bounded(path: Path, stored: StoredFile) -> None:
    """Refuse a file that unpacks beyond the limit, or that states more rows than it can hold."""
    row_bytes = sum(stored.metadata.variable_storage_width.values())
    size = (stored.rows or 0) * row_bytes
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
