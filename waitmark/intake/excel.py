"""Reads the sheet of an Excel workbook that holds a table."""

import mmap
import re
import zipfile
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import fastexcel
import polars as pl

from waitmark.errors import InputError
from waitmark.intake.header import header_row
from waitmark.intake.numbers import EITHER_MARK
from waitmark.intake.tables import (
    HEADER_SEARCH_ROWS,
    MAX_SHEET_CELLS,
    MAX_WORKBOOK_BYTES,
    ColumnError,
    RawTable,
    TableSpec,
)
from waitmark.settings import ExtractSettings
from waitmark.wording import listing

_LAST_ROWS = (65_536, 1_048_576)  # the most rows that a sheet can hold, in .xls and in .xlsx
_DAYS_TO_1904 = 1_462  # from the origin of Excel's usual day numbers
_XLS_1904 = bytes.fromhex("220002000100 0e000200")  # the record Date1904, set, and the start of the record after it


@dataclass(frozen=True)
class _Header:
    """The row of one sheet that looks most like the table's header."""

    sheet: str
    row: int  # counted from 1
    cells: list[str]
    columns: list[int]  # the position of each cell in the sheet
    known: int  # how many of the cells are known column names
    height: int  # the number of rows in the sheet


def read_excel(path: Path, spec: TableSpec, settings: ExtractSettings) -> RawTable:
    """Read the columns that `spec` wants, from the sheet whose header has the most known column names."""
    _require_bounded(path)
    book = fastexcel.read_excel(path)
    header = _best([_header(book, sheet, spec) for sheet in book.sheet_names], spec, path.name)
    names = spec.select(header.cells, path.name, is_named=True)
    chosen = {header.columns[position]: name for position, name in names.items()}
    if not chosen:
        note = "none of its columns is needed" if header.cells else "no header recognised"
        return RawTable(spec.numbered([], max(0, header.height - header.row), header.row + 1), ("Excel", note))
    how = [f"Excel, sheet {header.sheet}", *[f"header on row {header.row}"] * (header.row > 1)]
    if header.height in _LAST_ROWS:
        raise InputError(f"{path.name} fills a sheet to its last row, so Excel has cut it short. Export it as CSV.")
    is_1904, has_rows = _counts_from_1904(path), header.height > header.row
    columns = _columns(book, header, list(chosen), is_1904=is_1904) if has_rows else [pl.Series()] * len(chosen)
    columns = [column.rename(name) for column, name in zip(columns, chosen.values(), strict=True)]
    if is_1904:
        how.append("dates count from 1904")
        columns = _day_numbers_from_1904(columns, spec, settings.day_numbers, path.name)
    return RawTable(spec.numbered(columns, len(columns[0]), header.row + 1), tuple(how))


def _counts_from_1904(path: Path) -> bool:
    """Whether a workbook counts its dates from 1904, as Excel for Mac long did."""
    if not zipfile.is_zipfile(path):
        with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
            return data.find(_XLS_1904) >= 0
    with zipfile.ZipFile(path) as archive:
        parts = (archive.read(name) for name in archive.namelist() if name.lower().endswith("workbook.xml"))
        return any(re.search(rb"""workbookPr\s[^>]*date1904\s*=\s*["'](1|true)""", part) for part in parts)


def _day_numbers_from_1904(columns: list[pl.Series], spec: TableSpec, stated: str | None, file: str) -> list[pl.Series]:
    """Move the bare day numbers of a 1904 workbook to Excel's usual origin, if the study says that they are Excel's.

    If it does not say, numbers that would be taken for Excel's dates are refused: they may count from either origin.
    """
    times = [cells for cells in columns if spec.holds_times(cells.name)]
    has_dates = any(cells.dtype == pl.String or spec.columns.get(cells.name) == "date" for cells in times)
    moved = {}
    for cells in times:
        numbers = cells.cast(pl.Float64, strict=False)
        is_day = numbers.is_between(0, 99_999).fill_null(False)  # not a date written like 20150301
        if stated == "excel":
            later = numbers + _DAYS_TO_1904
            moved[cells.name] = later.cast(cells.dtype).zip_with(is_day, cells)
        elif not stated and has_dates and (numbers.filter(is_day) > 28_000).any():
            raise ColumnError(
                file,
                cells.name,
                ": it holds bare numbers, in a workbook whose dates count from 1904. "
                'Format them as dates, or set extract.day_numbers to "excel" if they count from 1904 too.',
            )
    return [moved.get(cells.name, cells) for cells in columns]


def _require_bounded(path: Path) -> None:
    """Refuse a workbook that is too large to read.

    A sheet is read whole, with room for every cell up to its farthest, so one stray cell could exhaust the memory.
    """
    size, cells = path.stat().st_size, 0
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            size = sum(part.file_size for part in archive.infolist())
            for name in archive.namelist():
                with archive.open(name) as part:
                    if corner := re.search(rb'dimension ref="\w+:([A-Z]+)(\d+)"', part.read(4096)):
                        width = sum((letter - 64) * 26**place for place, letter in enumerate(corner[1][::-1]))
                        cells = max(cells, width * int(corner[2]))
    if size > MAX_WORKBOOK_BYTES or cells > MAX_SHEET_CELLS:
        raise InputError(
            f"{path.name} is beyond the limits for Excel: {MAX_WORKBOOK_BYTES // 2**30} GB unpacked, and "
            f"{MAX_SHEET_CELLS:,} cells from A1 to a sheet's farthest. Delete stray cells, or save it as CSV."
        )


def _header(book: fastexcel.ExcelReader, name: str, spec: TableSpec) -> _Header:
    """Find a sheet's header among its top rows."""
    sheet = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string")
    top = sheet.to_polars().head(HEADER_SEARCH_ROWS + 5).fill_null("").rows() if sheet.width else []
    if not (found := header_row(top, spec)):
        return _Header(name, 1, [], [], 0, sheet.height)
    (row, known), columns = found, [column.absolute_index for column in sheet.selected_columns]
    return _Header(name, row + 1, list(top[row]), columns, known, sheet.height)


def _best(headers: list[_Header], spec: TableSpec, file: str) -> _Header:
    """Choose the header with the most known names. A tie goes to the sheet named after the table, or is an error.

    If no sheet has a known name, the largest table is taken.
    """
    most = max(header.known for header in headers)
    best = [header for header in headers if header.known == most]
    best = [header for header in best if header.cells] or best
    best = [header for header in best if spec.names_file(header.sheet)] or best
    if most and len(best) > 1:
        raise InputError(
            f"{file}: the sheets {listing(header.sheet for header in best)} each have the header of {spec.name}. "
            "Keep one, with all the rows."
        )
    return max(best, key=lambda header: header.height * len(header.cells))


def _columns(book: fastexcel.ExcelReader, header: _Header, wanted: list[int], *, is_1904: bool) -> list[pl.Series]:
    """Read the wanted columns below the header, without losing any cell.

    No one type keeps every cell: reading as text rounds numbers, and reading as numbers drops text. So the cells are
    read as text, as numbers and as truth values, and the three readings are merged.
    """

    def load(dtype: fastexcel.DType) -> fastexcel.ExcelSheet:
        return book.load_sheet(header.sheet, header_row=None, skip_rows=header.row, use_columns=wanted, dtypes=dtype)

    texts = _with_error_cells(load("string"))
    if is_1904:
        texts = [
            _dated_from_1904(*each)
            for each in zip(texts, load("duration").to_polars(), load("datetime").to_polars(), strict=True)
        ]
    numbers, truths = load("float").to_polars(), load("boolean").to_polars()
    return [_merged(*readings) for readings in zip(texts, numbers, truths, strict=True)]


def _dated_from_1904(text: pl.Series, elapsed: pl.Series, typed: pl.Series) -> pl.Series:
    """Write the date cells of a 1904 workbook anew, from the time that each stores.

    fastexcel overlooks the origin in files that Excel itself saved, though not in all others.
    """
    dates = (elapsed + datetime(1904, 1, 1)).dt.to_string("%Y-%m-%d %H:%M:%S%.f")
    return dates.zip_with(elapsed.is_not_null() & typed.is_not_null(), text)


def _with_error_cells(sheet: fastexcel.ExcelSheet) -> list[pl.Series]:
    """Return a sheet's columns, with its error cells written as `#N/A` or `#VALUE!` and not left empty."""
    batch, errors = sheet.to_arrow_with_errors()
    columns = dict(zip((column.index for column in sheet.selected_columns), pl.DataFrame(batch), strict=True))
    found: dict[int, dict[int, str]] = {}
    for error in errors.errors if errors else []:
        row, column = error.offset_position
        found.setdefault(column, {})[row] = "#N/A" if "Error(NA)" in error.detail else "#VALUE!"
    for column, cells in found.items():
        columns[column] = columns[column].scatter(list(cells), list(cells.values()))
    return list(columns.values())


def _merged(text: pl.Series, number: pl.Series, truth: pl.Series) -> pl.Series:
    """Merge three readings of a column: into numbers if every cell is stored as one, and otherwise into text.

    In the text a number keeps all its digits. One such as 1.234 gains a final 0, so that its decimal point cannot be
    taken for a separator of thousands.
    """
    is_number = number.is_not_null() & truth.is_not_null()  # text that spells a number has no truth value
    if is_number.sum() == text.count():
        return number
    is_rounded = (text.cast(pl.Float64, strict=False) != number).fill_null(False)
    text = number.cast(pl.String).zip_with(is_rounded, text)
    return (text + "0").zip_with(is_number & text.str.contains(EITHER_MARK).fill_null(False), text)
