"""Reads the sheet of an Excel workbook that holds a table, as its user sees it."""

import mmap
import re
import zipfile
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from itertools import compress
from pathlib import Path
from typing import Any

import polars as pl
from python_calamine import CalamineSheet, CalamineWorkbook, CellError, SheetTypeEnum, SheetVisibleEnum

from waitmark.errors import InputError
from waitmark.intake.cells import MISSING_NUMBER
from waitmark.intake.header import header_row
from waitmark.intake.numbers import EITHER_MARK
from waitmark.intake.tables import HEADER_SEARCH_ROWS, MAX_SHEET_CELLS, MAX_WORKBOOK_BYTES, RawTable, TableSpec
from waitmark.settings import ExtractSettings
from waitmark.wording import counted, listing, normal_name

_LAST_ROWS = (65_536, 1_048_576)  # the most rows that a sheet can hold, in .xls and in .xlsx
_DAYS_TO_1904 = 1_462  # from the origin of Excel's usual day numbers
_XLS_1904 = bytes.fromhex("220002000100 0e000200")  # the record Date1904, set, and the start of the record after it


@dataclass(frozen=True)
class _Header:
    """The row of one sheet that looks most like the table's header."""

    sheet: str
    row: int  # counted from 1
    cells: list[str]
    known: int  # how many of the cells are known column names
    height: int  # the number of rows in the sheet


def read_excel(path: Path, spec: TableSpec, settings: ExtractSettings) -> RawTable:
    """Read the columns that `spec` wants, from the stated sheet or else the visible one with the most known names."""
    _require_bounded(path)
    with CalamineWorkbook.from_path(path) as book:
        header, hidden = _chosen_sheet(book, spec, settings.sheet, path.name)
        sheet = book.get_sheet_by_name(header.sheet, load_merged_cells=True)
    how = [f"Excel, sheet {header.sheet}", *[f"header on row {header.row}"] * (header.row > 1)]
    how += [f"{counted(len(hidden), 'hidden sheet')} not read"] * bool(hidden)
    if not (names := spec.select(header.cells, path.name, is_named=True)):
        note = "none of its columns is needed" if header.cells else "no header recognised"
        return RawTable(spec.numbered([], max(0, header.height - header.row), header.row + 1), (*how, note))
    if header.height in _LAST_ROWS:
        raise InputError(f"{path.name} fills a sheet to its last row, so Excel has cut it short. Export it as CSV.")
    rows = _rows(sheet)
    if filled := _fill_merged(rows, sheet, header.row):
        how.append(f"{counted(filled, 'merged cell')} given the value shown")
    columns = [_column([row[position] for row in rows[header.row :]]).rename(name) for position, name in names.items()]
    if _counts_from_1904(path):
        how.append("dates count from 1904")
        columns = _day_numbers_from_1904(columns, spec, settings.day_numbers, path.name)
    return RawTable(spec.numbered(columns, len(columns[0]), header.row + 1), tuple(how))


def _chosen_sheet(book: CalamineWorkbook, spec: TableSpec, stated: str | None, file: str) -> tuple[_Header, list[str]]:
    """Return the header of the sheet to read, and the hidden sheets that were passed over.

    The header with the most known names wins. A tie goes to the sheet named after the table, or is an error. If no
    sheet has a known name, the largest table is taken.
    """
    sheets = {sheet.name: sheet.visible for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet}
    hidden = [name for name, state in sheets.items() if state != SheetVisibleEnum.Visible and not stated]
    names = [name for name in sheets if name not in hidden and normal_name(name) == normal_name(stated or name)]
    if not names:
        lacks = f"no sheet {stated}" if stated else "only hidden sheets"
        raise InputError(f"{file} has {lacks}. Set extract.sheet to one of its sheets: {listing(sheets)}.")
    headers = [_header(book, name, spec) for name in names]
    most = max(header.known for header in headers)
    if not most and (tables := [name for name in hidden if _header(book, name, spec).known]):
        raise InputError(
            f"{file}: only the hidden sheet {tables[0]} has the header of {spec.name}. "
            "Set extract.sheet to the sheet to read."
        )
    best = [header for header in headers if header.known == most]
    best = [header for header in best if header.cells] or best
    best = [header for header in best if spec.names_file(header.sheet)] or best
    if most and len(best) > 1:
        raise InputError(
            f"{file}: the sheets {listing(header.sheet for header in best)} each have the header of {spec.name}. "
            "Set extract.sheet to the one with all the rows."
        )
    return max(best, key=lambda header: header.height * len(header.cells)), hidden


def _header(book: CalamineWorkbook, name: str, spec: TableSpec) -> _Header:
    """Find a sheet's header among its top rows."""
    sheet = book.get_sheet_by_name(name, load_merged_cells=False)
    top = [[_text(cell) or "" for cell in row] for row in _rows(sheet, HEADER_SEARCH_ROWS + 5)]
    height, found = sheet.end[0] + 1 if sheet.end else 0, header_row(top, spec)
    return _Header(name, found[0] + 1, top[found[0]], found[1], height) if found else _Header(name, 1, [], 0, height)


def _rows(sheet: CalamineSheet, count: int | None = None) -> list[list[Any]]:
    return sheet.to_python(skip_empty_area=False, nrows=count, preserve_errors=True, empty_as_none=True)


def _fill_merged(rows: list[list[Any]], sheet: CalamineSheet, first: int) -> int:
    """Give each cell of a merged block the block's value, from the row `first` on, and count the cells changed.

    A row with nothing of its own stays empty: it is the lower half of a tall record, and no second one.
    """
    filled, has_own = 0, [any(cell is not None for cell in row) for row in rows]
    for (top, left), (bottom, right) in sheet.merged_cell_ranges:
        if not (first <= top < len(rows) and left < len(rows[top])):
            continue
        shown = rows[top][left]
        for row in compress(rows[top : bottom + 1], has_own[top : bottom + 1]):
            block = row[left : right + 1]
            filled += len(block) - block.count(shown)
            row[left : right + 1] = [shown] * len(block)
    return filled


def _column(cells: list[Any]) -> pl.Series:
    """Make a column of numbers or of durations if every cell is stored as one, and otherwise of text."""
    kinds = set(map(type, cells)) - {type(None)}
    if kinds <= {int, float, bool}:
        return pl.Series(cells, dtype=pl.Float64, strict=False)
    if kinds & {timedelta, time}:
        spans = [datetime.combine(date.min, x) - datetime.min if isinstance(x, time) else x for x in cells]
        if all(isinstance(x, timedelta) or (_text(x) or "").strip().lower() in MISSING_NUMBER for x in spans):
            return pl.Series([x if isinstance(x, timedelta) else None for x in spans])
    return pl.Series(list(map(_text, cells)), dtype=pl.String)


def _text(cell: Any) -> str | None:
    """Write a cell as text. A number such as 1.234 gains a final 0, so that its point cannot separate thousands."""
    match cell:
        case None | str():
            return cell
        case bool():
            return str(cell).lower()
        case float():
            return repr(cell).removesuffix(".0") + "0" * bool(re.match(EITHER_MARK, repr(cell)))
        case CellError():
            return "#N/A" if cell.value == "#N/A" else "#VALUE!"
    return f"{cell} 00:00:00" if type(cell) is date else str(cell)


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
    times = [cells for cells in columns if spec.holds_times(cells.name) and cells.dtype != pl.Duration]
    has_dates = any(cells.dtype == pl.String or spec.columns.get(cells.name) == "date" for cells in times)
    moved = {}
    for cells in times:
        numbers = cells.cast(pl.Float64, strict=False)
        is_day = numbers.is_between(0, 99_999).fill_null(False)  # not a date written like 20150301
        if stated == "excel":
            later = numbers + _DAYS_TO_1904
            moved[cells.name] = later.cast(cells.dtype).zip_with(is_day, cells)
        elif not stated and has_dates and (numbers.filter(is_day) > 28_000).any():
            raise InputError(
                f"{file}, column {spec.own_name(cells.name)}: it holds bare numbers, in a workbook whose dates count "
                'from 1904. Format them as dates, or set extract.day_numbers to "excel" if they count from 1904 too.'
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
