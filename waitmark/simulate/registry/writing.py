"""Write synthetic tables as the registries deliver them, or as users convert them."""

from collections.abc import Mapping
from html import escape
from pathlib import Path
from typing import Literal

import polars as pl

from waitmark.errors import InputError


def _write_csv(table: pl.DataFrame, folder: Path, stem: str) -> None:
    table.write_csv(folder / f"{stem}.csv", datetime_format="%Y-%m-%d %H:%M:%S")


def _write_parquet(table: pl.DataFrame, folder: Path, stem: str) -> None:
    table.write_parquet(folder / f"{stem}.parquet")


def _column_list(table: pl.DataFrame, stem: str) -> str:
    rows = "".join(
        f"<tr><th>{position}</th><td>{escape(name)}</td><td>{'CHAR' if kind == pl.String else 'NUM'}</td></tr>\n"
        for position, (name, kind) in enumerate(table.schema.items(), start=1)
    )
    return (
        f"<html>\n<head><title>{escape(stem)} (synthetic)</title></head>\n<body>\n<table>\n"
        "<thead><tr><th>Obs</th><th>LABEL</th><th>TYPE</th></tr></thead>\n"
        f"<tbody>\n{rows}</tbody>\n</table>\n</body>\n</html>\n"
    )


def _write_dat(table: pl.DataFrame, folder: Path, stem: str) -> None:
    table.write_csv(
        folder / f"{stem}.DAT",
        include_header=False,
        separator="\t",
        null_value=".",
        date_format="%m/%d/%Y",
        datetime_format="%m/%d/%Y %H:%M:%S",
    )
    (folder / f"{stem}.htm").write_text(_column_list(table, stem), encoding="cp1252")


WRITERS = {"csv": _write_csv, "parquet": _write_parquet, "dat": _write_dat}


def write_tables(
    tables: Mapping[str, pl.DataFrame], folder: Path | str, *, form: Literal["csv", "parquet", "dat"]
) -> None:
    """Write each table to a file in `folder`, named by its stem.

    The form "dat" is STAR's text with no header, and has its list of columns in a file beside it.
    """
    if form not in WRITERS:
        raise InputError(f"Tables cannot be written as {form!r}. Choose one of {', '.join(WRITERS)}.")
    Path(folder).mkdir(parents=True, exist_ok=True)
    for stem, table in tables.items():
        WRITERS[form](table, Path(folder), stem)
