"""Reads one file, with the reader that its ending calls for."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import polars as pl

from waitmark.errors import InputError
from waitmark.intake.column_list import column_list_of, read_column_list
from waitmark.intake.convert import convert
from waitmark.intake.delimited import read_delimited
from waitmark.intake.excel import read_excel
from waitmark.intake.file_names import split_name
from waitmark.intake.frames import raw_frame, read_parquet
from waitmark.intake.r_files import read_r
from waitmark.intake.statistical import read_sas, read_spss, read_stata, read_transport, refuse_cport
from waitmark.intake.tables import RawTable, Table, TableSpec
from waitmark.settings import ExtractSettings

TEXT_ENDINGS = (".csv", ".tsv", ".txt", ".tab", ".psv", ".dat")


_TYPED_READERS: dict[str, Callable[[Path, TableSpec, ExtractSettings], RawTable]] = {
    **dict.fromkeys((".parquet", ".pq"), lambda path, spec, _: read_parquet(path, spec)),
    **dict.fromkeys((".rds", ".rdata", ".rda"), read_r),
    **dict.fromkeys((".sav", ".zsav"), read_spss),
    ".sas7bdat": read_sas,
    ".xpt": read_transport,
    ".dta": read_stata,
    ".xlsx": read_excel,
    ".xlsm": read_excel,
    ".xls": read_excel,
}
ENDINGS = (*TEXT_ENDINGS, *(f"{ending}.gz" for ending in TEXT_ENDINGS), *_TYPED_READERS)


def _read_text(path: Path, spec: TableSpec, settings: ExtractSettings) -> RawTable:
    if companion := column_list_of(path):
        raw = read_delimited(path, spec, settings, read_column_list(companion))
        return replace(raw, how=(*raw.how, f"columns named by {companion.name}"), date_order="mdy")
    raw = read_delimited(path, spec, settings)
    stem, ending = split_name(path)
    if raw.frame.width == 1 and ending in (".dat", ".dat.gz"):
        raise InputError(f"{path.name} has no header. Put its column list, {stem}.htm, beside it.")
    return raw


def read_table(path: Path, spec: TableSpec, settings: ExtractSettings) -> Table:
    """Read one file into a typed table."""
    return convert(read_raw(path, spec, settings), spec, settings, path.name)


def read_raw(path: Path, spec: TableSpec, settings: ExtractSettings) -> RawTable:
    """Read the wanted columns of one file, as text or as its format typed them."""
    refuse_cport(path)
    reader = _TYPED_READERS.get(split_name(path)[1])
    if reader is None:
        return _read_text(path, spec, settings)
    try:
        return reader(path, spec, settings)
    except InputError:
        raise
    except MemoryError:
        raise InputError(f"{path.name} does not fit in memory. Export fewer columns, or save it as Parquet.") from None
    except (Exception, pl.exceptions.PanicException):  # its message may quote a cell, so is not passed on
        raise InputError(
            f"{path.name} cannot be read: it is truncated, damaged or not a {path.suffix} file. Copy it again."
        ) from None


def read_frame(frame: Any, spec: TableSpec, settings: ExtractSettings) -> Table:
    """Read a pandas or polars frame into a typed table, as a file would be."""
    return convert(raw_frame(frame, spec), spec, settings, spec.name)
