"""What a layout asks of a file, and what reading it gives."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import polars as pl

from waitmark.errors import InputError
from waitmark.wording import counted, normal_name

# A `time` is a date or a number, and a `date` always a date: both become days since 1970. `any` is a number or text.
Kind = Literal["id", "code", "flag", "number", "time", "date", "any"]

ROW = "\x00row"  # the column of row numbers; no header can hold this name

MAX_FILE_BYTES = 50 * 2**30
MAX_COLUMNS = 5_000
MAX_CELL_CHARACTERS = 32_767
MAX_WORKBOOK_BYTES = 2 * 2**30
MAX_SHEET_CELLS = 50_000_000
HEADER_SEARCH_ROWS = 50
MAX_FOLDER_DEPTH = 4
MAX_FOLDER_ENTRIES = 20_000


@dataclass(frozen=True)
class TableSpec:
    name: str
    columns: Mapping[str, Kind]
    required: tuple[str, ...]  # columns
    is_optional: bool = False
    keeps_others: bool = True  # whether columns that `columns` does not name are read, as covariates
    pattern: str | None = None  # matches the whole normal stem of the file, which may then lie in a subfolder
    renames: Mapping[str, str] = field(default_factory=dict)  # from a normal name in the file to the layout's

    def names_file(self, stem: str) -> bool:
        return re.fullmatch(self.pattern or re.escape(self.name), normal_name(stem)) is not None

    def column_names(self, header: Iterable[object]) -> list[str]:
        """The layout's name for each cell of a header. A column whose name a renamed one takes has none."""
        names = [normal_name(str(cell)) for cell in header]
        taken = {self.renames[name] for name in names if name in self.renames}
        return [self.renames.get(name, "" if name in taken else name) for name in names]

    def wants(self, column: str) -> bool:
        return bool(column) and (self.keeps_others or column in self.columns)

    def recognises(self, cells: Iterable[object]) -> int:
        """How many of a row's cells are names of this table's columns."""
        return len(set(self.column_names(cells)) & self.columns.keys())

    def select(self, header: Sequence[str], file: str) -> dict[int, str]:
        """The position and normal name of each column to read."""
        if len(header) > MAX_COLUMNS:
            raise InputError(f"{file} has {len(header):,} columns, and the limit is {MAX_COLUMNS:,}. Export fewer.")
        if not self.recognises(header):
            return {}  # the first row is no header, so its cells are a patient's values and must not pass for names
        chosen: dict[int, str] = {}
        for position, name in enumerate(self.column_names(header)):
            if self.wants(name):
                if name in chosen.values():
                    raise InputError(f"{file} has two columns named {name}. Rename or remove one.")
                chosen[position] = name
        return chosen

    def load(
        self, header: Sequence[str], load: Callable[[list[str]], pl.DataFrame], file: str, first_row: int = 1
    ) -> pl.DataFrame:
        """The wanted columns of a typed source, under the layout's names, and `ROW`."""
        names = {header[position]: name for position, name in self.select(header, file).items()}
        frame = load(list(names) or list(header[:1]))
        rows = pl.Series(ROW, np.arange(len(frame)) + first_row)
        return pl.DataFrame([*(frame[source].rename(name) for source, name in names.items()), rows])


@dataclass(frozen=True)
class RawTable:
    """The wanted columns under their normal names, as text or as the format typed them, and `ROW`."""

    frame: pl.DataFrame
    how: tuple[str, ...]  # the format, encoding and so on, for a user to check
    prefers_decimal_comma: bool = False
    date_order: str | None = None  # the format's own, for dates that leave theirs open


@dataclass(frozen=True)
class ColumnInfo:
    kind: Literal["number", "text", "date"]
    missing: int
    how: tuple[str, ...] = ()
    is_empty: bool = False
    problem: str | None = None  # why the column cannot be used; raised when a model asks for it


@dataclass(frozen=True)
class TableInfo:
    """How a file was read. It holds no patient's values."""

    file: str
    rows: int
    how: tuple[str, ...]
    columns: dict[str, ColumnInfo] = field(default_factory=dict)

    def lacks(self, columns: Collection[str]) -> list[str]:
        return [column for column in columns if column not in self.columns]


@dataclass(frozen=True)
class Table:
    frame: pl.DataFrame
    info: TableInfo


class CellError(Exception):
    """Some cells of a column cannot be read. `values` finds their rows, and never reaches a message."""

    def __init__(self, values: pl.Series, cause: str) -> None:
        super().__init__(cause)
        self.values, self.cause = values, cause

    def describe(self, file: str, cells: pl.Series, rows: pl.Series) -> str:
        bad = rows.filter(cells.is_in(self.values.implode()))
        return f"{file}, column {cells.name}, {counted(len(bad), 'row')} (first at row {bad[0]}): {self.cause}"
