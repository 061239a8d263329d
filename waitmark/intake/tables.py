"""The types that the readers share: what a layout expects of a file, and the table that reading it gives."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import polars as pl

from waitmark.errors import InputError
from waitmark.wording import counted, normal_name

# What a column may hold. A `time` is a date or a number, and a `date` is always a date; dates become days since 1970.
# A `clock` is a time of day. A column of kind `any` holds numbers or text, and its values decide which.
Kind = Literal["id", "code", "flag", "number", "time", "date", "clock", "any"]
ColumnType = Literal["number", "text", "date"]
Labels = Mapping[str, Mapping[str, str]]  # for each labelled column, the label of each code, in the codes' order

ROW = "\x00row"  # the column of row numbers; no header can hold this name

MAX_FILE_BYTES = 50 * 2**30
MAX_COLUMNS = 5_000
MAX_CELL_CHARACTERS = 32_767
MAX_WORKBOOK_BYTES = 2 * 2**30
MAX_SHEET_CELLS = 50_000_000
HEADER_SEARCH_ROWS = 50
MAX_FOLDER_ENTRIES = 20_000


@dataclass(frozen=True)
class TableSpec:
    """What a layout expects of one table: the name of its file, its columns and the kind of each.

    Names are compared in their normal form, which is lower case without surrounding spaces (`wording.normal_name`).
    """

    name: str
    columns: Mapping[str, Kind]
    required: tuple[str, ...]  # the columns that the file must have
    is_optional: bool = False
    keeps_others: bool = True  # whether columns that `columns` does not name are read, as covariates
    pattern: str | None = None  # a regular expression for the file's whole stem; with one, subfolders are searched
    renames: Mapping[str, str] = field(default_factory=dict)  # from a normal name in the file to the layout's
    is_strict: bool = True  # if not, as in a registry, placeholder dates are unknown and a few bad rows are set aside
    types: Mapping[str, ColumnType] = field(default_factory=dict)  # what the study says that a column holds

    def names_file(self, stem: str) -> bool:
        """Whether a file with this stem, its name without the ending, holds the table."""
        return re.fullmatch(self.pattern or re.escape(self.name), normal_name(stem)) is not None

    def column_names(self, header: Iterable[object]) -> list[str]:
        """Return the layout's name for each cell of a header.

        If the study renames a column to a name that the file also has, the file's own column gets an empty name and is
        not read.
        """
        names = [normal_name(str(cell)) for cell in header]
        taken = {self.renames[name] for name in names if name in self.renames}
        return [self.renames.get(name, "" if name in taken else name) for name in names]

    @property
    def own_names(self) -> dict[str, str]:
        """The file's name for each column that the study renames."""
        return {ours: theirs for theirs, ours in self.renames.items() if theirs != ours}

    def own_name(self, column: str) -> str:
        return self.own_names.get(column, column)

    def wants(self, column: str) -> bool:
        return bool(column) and (self.keeps_others or column in self.columns)

    def recognises(self, cells: Iterable[object]) -> int:
        """Count how many of this table's column names occur among a row's cells."""
        return len(set(self.column_names(cells)) & self.columns.keys())

    def holds_times(self, column: str) -> bool:
        """Whether a column is used as a date or a time, so that its unit and origin matter."""
        return self.columns.get(column) in ("time", "date") or self.types.get(column) == "date"

    def select(self, header: Sequence[str], file: str, *, is_named: bool = False) -> dict[int, str]:
        """Choose the columns to read from a header, and return the layout's name for each by its position.

        `is_named` says that the header is known to hold names. Otherwise one with no known name and with a number or a
        date is taken for a row of values, as in a frame that was read from a file with no header.
        """
        if len(header) > MAX_COLUMNS:
            raise InputError(f"{file} has {len(header):,} columns, and the limit is {MAX_COLUMNS:,}. Export fewer.")
        if not (is_named or self.recognises(header)) and any(map(self.is_value, header)):
            return {}  # the first row is no header, so its cells are a patient's values and must not pass for names
        chosen: dict[int, str] = {}
        for position, name in enumerate(self.column_names(header)):
            if self.wants(name):
                if name in chosen.values():
                    raise InputError(f"{file} has two columns named {self.own_name(name)}. Rename or remove one.")
                chosen[position] = name
        return chosen

    def load(
        self,
        header: Sequence[str],
        load: Callable[[list[str]], pl.DataFrame],
        file: str,
        first_row: int = 1,
        *,
        is_named: bool = False,
    ) -> pl.DataFrame:
        """Load the wanted columns of a source that has types of its own, such as Parquet or a data frame.

        `load` fetches columns by the source's names. The result has the layout's names, and row numbers in `ROW`.
        """
        names = {header[position]: name for position, name in self.select(header, file, is_named=is_named).items()}
        frame = load(list(names) or list(header[:1]))
        return self.numbered([frame[source].rename(name) for source, name in names.items()], len(frame), first_row)

    @staticmethod
    def numbered(columns: Sequence[pl.Series], rows: int, first_row: int = 1) -> pl.DataFrame:
        """Make the frame of a `RawTable` from its columns, each of which must have this many rows."""
        if any(len(column) != rows for column in columns):
            raise ValueError("the columns differ in length")
        return pl.DataFrame([*columns, pl.Series(ROW, np.arange(rows) + first_row)])

    @staticmethod
    def is_value(cell: str) -> bool:
        """Whether a cell of text looks like a number, a date or a time, and so not like the name of a column."""
        dated = r"\d{1,2}\W?[a-z]{3,9}\W{0,2}\d{2,4}(\W.*)?|[a-z]{3,9}\W+\d{1,2}\W+\d{4}.*|\d{4}-\d\d-\d\dT.*"
        return re.fullmatch(rf"[^\w]*\d[\W\d]*(e[+-]?\d+|[ap]m)?|{dated}", cell.strip()[:100], re.I) is not None


@dataclass(frozen=True)
class RawTable:
    """A table as a reader returns it, before its columns are converted.

    `frame` holds the wanted columns under the layout's names, as text or as the format typed them, and the row numbers
    in `ROW`.
    """

    frame: pl.DataFrame
    how: tuple[str, ...]  # the format, encoding and so on, for a user to check
    prefers_decimal_comma: bool = False
    date_order: str | None = None  # the format's usual order of day and month, used if the dates are ambiguous
    unreadable: Mapping[str, Sequence[int]] = field(default_factory=dict)  # the rows left out, as in `Table`
    labels: Labels = field(default_factory=dict)  # each code is written as `cells.as_text` writes it
    labels_are_levels: bool = False  # whether a covariate whose every code has a label is a factor, as in SPSS
    doubts: tuple[str, ...] = ()  # as in `TableInfo`


@dataclass(frozen=True)
class ColumnInfo:
    """How one column was read: its type, its number of missing values and notes for a user to check.

    A column of text with a `problem` could have been meant as something else, such as numbers with a slip among them.
    A formula settles that by naming it as a factor. `levels` are patients' values, so they are never published.
    """

    kind: ColumnType
    missing: int
    how: tuple[str, ...] = ()
    is_empty: bool = False
    problem: str | None = None  # why the column cannot be used; raised when a model asks for it
    levels: tuple[str, ...] = field(default=(), repr=False, metadata={"private": True})  # in their declared order

    @property
    def may_be_factor(self) -> bool:
        """Whether the column is unusable only until a formula names it as a factor."""
        return self.kind == "text" and self.problem is not None and not self.is_empty


@dataclass(frozen=True)
class TableInfo:
    """How a file was read. It holds no patient's values."""

    file: str
    rows: int
    how: tuple[str, ...]
    columns: dict[str, ColumnInfo] = field(default_factory=dict)
    own_names: Mapping[str, str] = field(default_factory=dict)  # the file's name for each column that the study renames
    doubts: tuple[str, ...] = ()  # what was assumed in reading it, for the gate to warn of

    def own_name(self, column: str) -> str:
        return self.own_names.get(column, column)

    def lacks(self, columns: Collection[str]) -> list[str]:
        return [column for column in columns if column not in self.columns]


@dataclass(frozen=True)
class Table:
    """A table whose columns have their types, with the record of how it was read.

    `unreadable` holds the numbers of the rows that were set aside for a cell that cannot be read, under the message
    that says why. They are not in `frame`. `placeholders` counts the placeholder dates that were read as unknown.
    """

    frame: pl.DataFrame
    info: TableInfo
    unreadable: Mapping[str, Sequence[int]] = field(default_factory=dict)
    placeholders: int = 0


class CellError(Exception):
    """Some cells of a column cannot be read.

    `values` holds those cells, so that their rows can be found. They are patient data, and never reach a message.
    `is_stray` says that the fault lies in these cells alone. Otherwise it puts the reading of the whole column in
    doubt, as an ambiguous order of day and month does.
    """

    def __init__(self, values: pl.Series, cause: str, *, is_stray: bool = False) -> None:
        super().__init__(cause)
        self.values, self.cause, self.is_stray = values, cause, is_stray

    def locate(self, file: str, cells: pl.Series, rows: pl.Series) -> "RowError":
        """Make the error that names the file, the column, the number of bad rows, the first of them and the cause."""
        bad = rows.filter(cells.is_in(self.values.implode()))
        message = f"{file}, column {cells.name}, {counted(len(bad), 'row')} (first at row {bad[0]}): {self.cause}"
        return RowError(message, bad.to_list() if self.is_stray else [])


class RowError(Exception):
    """A `CellError` that has been traced to its rows. `stray_rows` holds their numbers, if the rest can be read."""

    def __init__(self, message: str, stray_rows: list[int]) -> None:
        super().__init__(message)
        self.stray_rows = stray_rows
