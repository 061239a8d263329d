"""The sheet that is read is the one that the user sees."""

import struct
from datetime import time, timedelta

import pytest
import xlsxwriter
import xlwt
from xlwt.CompoundDoc import XlsDoc

from waitmark.errors import InputError
from waitmark.intake.readers import read_table
from waitmark.intake.tables import ROW, TableSpec
from waitmark.settings import ExtractSettings

SPEC = TableSpec("t", {"id": "id", "end": "time", "person": "id", "at": "clock"}, ())
CURRENT, STALE = [["id", "end"], [1, 10], [2, 20]], [["id", "end", "person"], [1, 5, 1]]
both_formats = pytest.mark.parametrize("ending", ["xlsx", "xls"])


def read(path, **settings):
    return read_table(path, SPEC, ExtractSettings(**settings))


def values(path, **settings):
    return read(path, **settings).frame.drop(ROW).rows()


def stored(cell):
    """A cell's stored value and its format."""
    if isinstance(cell, time):
        return cell.hour / 24, "h:mm"
    return (cell / timedelta(1), "[h]:mm:ss") if isinstance(cell, timedelta) else (cell, "General")


def workbook(folder, ending, sheets, hidden=(), merged=()):
    """`hidden` gives a sheet 1 for hidden or 2 for very hidden. A merged block is (top, left, bottom, right)."""
    path = folder / f"t.{ending}"
    book = xlwt.Workbook() if ending == "xls" else xlsxwriter.Workbook(path)
    for name, rows in sheets.items():
        cells = [(r, c, *stored(x)) for r, row in enumerate(rows) for c, x in enumerate(row) if x is not None]
        if ending == "xls":
            sheet = book.add_sheet(name)
            sheet.visibility = dict(hidden).get(name, 0)
            sheet.merged_ranges.extend((top, bottom, left, right) for top, left, bottom, right in merged)
            for row, column, cell, form in cells:
                sheet.write(row, column, cell, xlwt.easyxf(num_format_str=form))
            continue
        sheet = book.add_worksheet(name)
        (sheet.activate, sheet.hide, sheet.very_hidden)[dict(hidden).get(name, 0)]()
        for block in merged:
            sheet.merge_range(*block, "")
        for row, column, cell, form in cells:
            sheet.write(row, column, cell, book.add_format({"num_format": form}))
    book.save(path) if ending == "xls" else book.close()
    return path


@both_formats
@pytest.mark.parametrize("state", [1, 2])
def test_a_hidden_sheet_is_read_only_if_it_is_named(ending, state, tmp_path):
    path = workbook(tmp_path, ending, {"t": STALE, "Current": CURRENT}, {"t": state})
    assert values(path) == [("1", 10), ("2", 20)]
    assert read(path).info.how == ("Excel, sheet Current", "1 hidden sheet not read")
    assert values(path, sheet="t") == [("1", 5, "1")]
    with pytest.raises(InputError, match=r"only the hidden sheet Old .*extract\.sheet"):
        read(workbook(tmp_path, ending, {"Old": STALE, "Cover": [["The list"]]}, {"Old": state}))


@both_formats
def test_the_stated_sheet(ending, tmp_path):
    path = workbook(tmp_path, ending, {"2023": STALE, "List 2024": CURRENT})
    assert values(path, sheet=" list 2024") == [("1", 10), ("2", 20)]
    with pytest.raises(InputError, match=r"no sheet 2025.*2023 and List 2024"):
        read(path, sheet="2025")


@both_formats
def test_a_merged_block_gives_its_value_to_each_cell(ending, tmp_path):
    rows = [["The list"], ["id", "centre", "a", "b"], [1, "North", 5], [2, None, 6, 7], [3, None, 8, 9], [4, None, 1]]
    path = workbook(tmp_path, ending, {"a": rows}, merged=[(0, 0, 0, 3), (2, 1, 4, 1), (2, 2, 2, 3)])
    assert values(path) == [("1", "North", 5, 5), ("2", "North", 6, 7), ("3", "North", 8, 9), ("4", None, 1, None)]
    assert "3 merged cells given the value shown" in read(path).info.how


@both_formats
def test_a_record_merged_over_two_rows_stays_one(ending, tmp_path):
    rows = [["id", "end"], [1, 10], [], [2, 20]]
    path = workbook(tmp_path, ending, {"a": rows}, merged=[(1, 0, 2, 0), (1, 1, 2, 1), (3, 0, 4, 0)])
    assert values(path) == [("1", 10), ("2", 20)]


@both_formats
def test_durations_are_days(ending, tmp_path):
    rows = [["end", "x", "at"], [timedelta(400.5), timedelta(hours=6), time(14)], [timedelta(0), "NA", time(2)]]
    assert values(workbook(tmp_path, ending, {"a": rows})) == [(400.5, 0.25, 14 * 3600), (0, None, 2 * 3600)]
    with pytest.raises(InputError, match="column end"):  # the number could be in another unit
        read(workbook(tmp_path, ending, {"a": [["end"], [timedelta(400.5)], [7]]}))


@pytest.mark.parametrize("place", ["Zürich", "Łódź"])  # stored in one byte a letter, and in two
@pytest.mark.parametrize("code_page", [1200, 1252])
def test_an_xls_with_the_code_page_that_r_writes(code_page, place, tmp_path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("List")
    for row, cells in enumerate([["id", "place"], ["P1", place]]):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell)
    usual, own = (struct.pack("<3H", 0x42, 2, page) for page in (1200, code_page))
    data = book.get_biff_data()
    assert usual in data
    XlsDoc().save(str(tmp_path / "t.xls"), data.replace(usual, own))
    assert values(tmp_path / "t.xls") == [("P1", place)]
