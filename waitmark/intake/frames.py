"""Reads data frames, and the Parquet files that store them."""

from pathlib import Path
from typing import Any

import pandas as pd
import polars as pl

from waitmark.errors import InputError
from waitmark.intake.tables import RawTable, TableSpec


def read_parquet(path: Path, spec: TableSpec) -> RawTable:
    """Read a Parquet file."""
    scan = pl.scan_parquet(path, glob=False)
    frame = spec.load(
        scan.collect_schema().names(), lambda names: scan.select(pl.selectors.by_name(names)).collect(), path.name
    )
    return RawTable(frame, ("Parquet",))


def raw_frame(frame: Any, spec: TableSpec) -> RawTable:
    """Read a pandas or polars frame as a file would be. Messages number its rows from 0."""
    if isinstance(frame, pl.DataFrame):
        selected = spec.load(frame.columns, lambda names: frame[names], spec.name, 0)
    elif isinstance(frame, pd.DataFrame):
        named = frame.rename(columns=str)
        selected = spec.load(list(named), lambda names: pl.DataFrame([_series(named[n]) for n in names]), spec.name, 0)
    else:
        raise InputError(f"{spec.name} should be a pandas or polars data frame.")
    return RawTable(selected, ("data frame",))


def _series(values: Any) -> pl.Series:
    try:
        return pl.Series(pl.from_pandas(values)).rename(values.name)
    except (TypeError, ValueError, OverflowError):  # the column mixes objects of several types, so read it as text
        return pl.Series(values.name, [None if pd.isna(value) else str(value) for value in values], dtype=pl.String)
