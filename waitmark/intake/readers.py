"""Reads one file, or one data frame, into a typed table."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
import polars as pl

from waitmark.errors import InputError
from waitmark.intake.column_list import column_list_of, read_column_list
from waitmark.intake.convert import convert
from waitmark.intake.delimited import read_delimited
from waitmark.intake.excel import read_excel
from waitmark.intake.statistical import read_sas, read_stata, read_transport
from waitmark.intake.tables import RawTable, Table, TableSpec
from waitmark.settings import ExtractSettings
from waitmark.wording import normal_name

TEXT_ENDINGS = (".csv", ".tsv", ".txt", ".tab", ".psv", ".dat")


def _read_parquet(path: Path, spec: TableSpec) -> RawTable:
    scan = pl.scan_parquet(path, glob=False)
    frame = spec.load(
        scan.collect_schema().names(), lambda names: scan.select(pl.selectors.by_name(names)).collect(), path.name
    )
    return RawTable(frame, ("Parquet",))


_TYPED_READERS = {
    ".parquet": _read_parquet,
    ".pq": _read_parquet,
    ".sas7bdat": read_sas,
    ".xpt": read_transport,
    ".dta": read_stata,
    ".xlsx": read_excel,
    ".xlsm": read_excel,
    ".xls": read_excel,
}
ENDINGS = (*TEXT_ENDINGS, *(f"{ending}.gz" for ending in TEXT_ENDINGS), *_TYPED_READERS)


def _read_text(path: Path, spec: TableSpec, encoding: str | None) -> RawTable:
    if companion := column_list_of(path):
        raw = read_delimited(path, spec, encoding, read_column_list(companion))
        return replace(raw, how=(*raw.how, f"columns named by {companion.name}"), date_order="mdy")
    raw = read_delimited(path, spec, encoding)
    stem, _, ending = path.name.partition(".")
    if raw.frame.width == 1 and normal_name(ending).startswith("dat"):
        raise InputError(f"{path.name} has no header. Put its column list, {stem}.htm, beside it.")
    return raw


def read_table(path: Path, spec: TableSpec, settings: ExtractSettings) -> Table:
    """Read one file into a typed table, with the reader that its ending calls for."""
    reader = _TYPED_READERS.get(path.suffix.strip().lower())
    if reader is None:
        return convert(_read_text(path, spec, settings.encoding), spec, settings, path.name)
    try:
        raw = reader(path, spec)
    except InputError:
        raise
    except (Exception, pl.exceptions.PanicException):  # its message may quote a cell, so is not passed on
        raise InputError(
            f"{path.name} cannot be read: it is truncated, damaged or not a {path.suffix} file. Copy it again."
        ) from None
    return convert(raw, spec, settings, path.name)


def read_frame(frame: Any, spec: TableSpec, settings: ExtractSettings) -> Table:
    """Read a pandas or polars frame into a typed table, as a file would be. Messages number its rows from 0."""
    if isinstance(frame, pl.DataFrame):
        selected = spec.load(frame.columns, lambda names: frame[names], spec.name, 0)
    elif isinstance(frame, pd.DataFrame):
        named = frame.rename(columns=str)
        selected = spec.load(list(named), lambda names: pl.DataFrame([_series(named[n]) for n in names]), spec.name, 0)
    else:
        raise InputError(f"{spec.name} should be a pandas or polars data frame.")
    return convert(RawTable(selected, ("data frame",)), spec, settings, spec.name)


def _series(values: Any) -> pl.Series:
    try:
        return pl.Series(pl.from_pandas(values)).rename(values.name)
    except (TypeError, ValueError, OverflowError):  # the column mixes objects of several types, so read it as text
        return pl.Series(values.name, [None if pd.isna(value) else str(value) for value in values], dtype=pl.String)
