"""Reads one file, or one data frame, into a typed table."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import polars as pl

from waitmark.errors import InputError
from waitmark.intake.convert import convert
from waitmark.intake.delimited import read_delimited
from waitmark.intake.tables import ROW, RawTable, Table, TableSpec
from waitmark.settings import ExtractSettings

TEXT_ENDINGS = (".csv", ".tsv", ".txt", ".tab", ".psv", ".dat")


def _select(
    header: Sequence[str], load: Callable[[list[str]], pl.DataFrame], spec: TableSpec, file: str, first_row: int = 1
) -> pl.DataFrame:
    """Load the wanted columns of a typed source, under their normal names."""
    names = {header[position]: name for position, name in spec.select(header, file).items()}
    frame = load(list(names) or list(header[:1]))
    rows = pl.Series(ROW, np.arange(len(frame)) + first_row)
    return pl.DataFrame([*(frame[source].rename(name) for source, name in names.items()), rows])


def _read_parquet(path: Path, spec: TableSpec) -> RawTable:
    scan = pl.scan_parquet(path, glob=False)
    frame = _select(
        scan.collect_schema().names(), lambda names: scan.select(pl.selectors.by_name(names)).collect(), spec, path.name
    )
    return RawTable(frame, ("Parquet",))


_TYPED_READERS = {".parquet": _read_parquet, ".pq": _read_parquet}
ENDINGS = (
    *TEXT_ENDINGS,
    *(f"{ending}.gz" for ending in TEXT_ENDINGS),
    *_TYPED_READERS,
    ".sas7bdat",
    ".xpt",
    ".dta",
    ".xlsx",
    ".xls",
)


def read_table(path: Path, spec: TableSpec, settings: ExtractSettings) -> Table:
    reader = _TYPED_READERS.get(path.suffix.strip().lower())
    if reader is None:
        return convert(read_delimited(path, spec, settings.encoding), spec, settings, path.name)
    try:
        raw = reader(path, spec)
    except InputError:
        raise
    except (Exception, pl.exceptions.PanicException):  # a library's message may quote a cell
        raise InputError(
            f"{path.name} cannot be read: it is truncated, damaged or not a {path.suffix} file. Copy it again."
        ) from None
    return convert(raw, spec, settings, path.name)


def read_frame(frame: Any, spec: TableSpec, settings: ExtractSettings) -> Table:
    """A pandas or polars frame, through the same conversion as a file. Rows are numbered from 0."""
    if isinstance(frame, pl.DataFrame):
        selected = _select(frame.columns, lambda names: frame[names], spec, spec.name, 0)
    elif isinstance(frame, pd.DataFrame):
        named = frame.rename(columns=str)
        selected = _select(
            list(named), lambda names: pl.DataFrame([_series(named[n]) for n in names]), spec, spec.name, 0
        )
    else:
        raise InputError(f"{spec.name} should be a pandas or polars data frame.")
    return convert(RawTable(selected, ("data frame",)), spec, settings, spec.name)


def _series(values: Any) -> pl.Series:
    try:
        return pl.Series(pl.from_pandas(values)).rename(values.name)
    except (TypeError, ValueError, OverflowError):  # objects of several types
        return pl.Series(values.name, [None if pd.isna(value) else str(value) for value in values], dtype=pl.String)
