import gzip
from datetime import date

import pandas as pd
import pyreadstat
import pytest
import xlsxwriter

from waitmark.errors import InputError
from waitmark.intake.dates import day_of
from waitmark.intake.readers import read_table
from waitmark.intake.tables import MAX_CELL_CHARACTERS, MAX_COLUMNS, ROW, TableSpec
from waitmark.settings import ExtractSettings

SPEC = TableSpec("t", {"id": "id", "x": "number", "day": "date", "code": "code"}, ("id",), keeps_others=False)
MARCH_1 = day_of(date(2015, 3, 1))
WRITERS = {
    "t.parquet": pd.DataFrame.to_parquet,
    "t.xpt": pyreadstat.write_xport,
    "v5.xpt": lambda rows, path: pyreadstat.write_xport(rows, path, file_format_version=5),
    "t.dta": pyreadstat.write_dta,
    "t.sav": pyreadstat.write_sav,
    "t.zsav": lambda rows, path: pyreadstat.write_sav(rows, path, compress=True),
    "old.dta": lambda rows, path: rows.to_stata(path, version=114, write_index=False),
    "t.xlsx": lambda rows, path: rows.to_excel(path, index=False, engine="xlsxwriter"),
    "t.csv.gz": lambda rows, path: rows.to_csv(path, index=False),
}


def read(path, data=None, spec=SPEC, **settings):
    if data is not None:
        path.write_bytes(data if isinstance(data, bytes) else data.encode())
    return read_table(path, spec, ExtractSettings(**settings))


def values(table):
    return table.frame.drop(ROW).rows()


def workbook(folder, **sheets):
    with xlsxwriter.Workbook(folder / "t.xlsx", {"default_date_format": "dd/mm/yy"}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for number, row in enumerate(rows):
                for column, cell in enumerate(row):
                    if str(cell).startswith("#"):
                        sheet.write_formula(number, column, "=1/0", None, cell)
                    else:
                        sheet.write(number, column, cell)
    return folder / "t.xlsx"


@pytest.mark.parametrize("name", WRITERS)
def test_values_are_exact(name, tmp_path):
    rows = {"ID": [1.0, 2, 3], "unread": "a", "X": [0, 0.1234567890123456, None], "CODE": ["é", "zürich", None]}
    WRITERS[name](pd.DataFrame(rows), tmp_path / name)
    assert values(read(tmp_path / name)) == [("1", 0, "é"), ("2", 0.1234567890123456, "zürich"), ("3", None, None)]


@pytest.mark.parametrize("name", WRITERS)
def test_truncated_files_stop(name, tmp_path):
    WRITERS[name](pd.DataFrame({"id": range(500), "x": 1.5, "code": "waiting"}), tmp_path / name)
    data = (tmp_path / name).read_bytes()
    for size in (10, len(data) // 160 * 80, len(data) - 80, len(data) - 7):
        with pytest.raises(InputError, match=f"{name}.*truncated"):
            read(tmp_path / name, data[:size])


@pytest.mark.parametrize("name", ["t.sas7bdat", "t.xls"])
def test_a_file_of_another_format_stops(name, tmp_path):
    with pytest.raises(InputError, match="truncated, damaged or not a"):
        read(tmp_path / name, "id,x\n1,2\n")


def test_transport_text_in_windows_1252(tmp_path):
    pyreadstat.write_xport(pd.DataFrame({"id": [1.0], "code": ["caf~"]}), path := tmp_path / "t.xpt")
    assert values(read(path, path.read_bytes().replace(b"caf~", b"caf\xe9"))) == [("1", "café")]


def test_stata_gives_codes_and_short_floats(tmp_path):
    rows = pd.DataFrame({"id": [1], "code": [4], "x": pd.Series([1.1], dtype="float32")})
    rows.to_stata(tmp_path / "t.dta", version=118, value_labels={"code": {4: "Transplant"}})
    assert values(read(tmp_path / "t.dta")) == [("1", "4", 1.1)]


def test_excel_columns_of_mixed_cells(tmp_path):
    rows = [["007", 1.23456789e-12, date(2015, 3, 1)], [], [8, "NA", "2015-03-01"], [9, -1.234, "#N/A"], [10, -1e300]]
    table = read(
        workbook(tmp_path, notes=[["id"], ["a number"]], blank=[], data=[["Title"], ["id", "x", "day"], *rows])
    )
    assert values(table) == [
        ("007", 1.23456789e-12, MARCH_1),
        ("8", None, MARCH_1),
        ("9", -1.234, None),
        ("10", -1e300, None),
    ]
    assert table.frame[ROW].to_list() == [3, 5, 6, 7]
    assert "1 cell marked as missing" in table.info.columns["day"].how


def test_excel_numbers_ignore_the_decimal_setting(tmp_path):
    assert values(read(workbook(tmp_path, a=[["id", "x"], [1, 1.234]]), decimal=",")) == [("1", 1.234)]


@pytest.mark.parametrize(("cell", "cause"), [("<0.3", "not a number"), ("#DIV/0!", "a spreadsheet's error")])
def test_a_late_excel_cell_is_not_lost(cell, cause, tmp_path):
    path = workbook(tmp_path, a=[["unread", "id", "x"], *[[0, 1, 1.5]] * 1500, ["#REF!", 2, cell]])
    with pytest.raises(InputError, match=rf"t.xlsx, column x, 1 row \(first at row 1502\): {cause}"):
        read(path)


def test_excel_sheets(tmp_path):
    assert read(workbook(tmp_path, a=[["id"]])).info.rows == 0
    assert read(workbook(tmp_path, a=[["Smith"], ["Jones"]])).info.columns == {}
    assert values(read(workbook(tmp_path, a=[["id"], [1]], T=[["id"], [2]]))) == [("2",)]
    with pytest.raises(InputError, match="sheets a and b each have the header"):
        read(workbook(tmp_path, a=[["id"], [1]], b=[["id"], [2]]))
    with pytest.raises(InputError, match="beyond the limits for Excel"):
        read(workbook(tmp_path, a=[["id"], *[[]] * 10_000, [1] * 6_000]))


@pytest.fixture
def dat(tmp_path):
    rows = "".join(f"<tr><th>1</th><td> {name}</td><td>x</td></tr>" for name in ("ID", "NOTE", "DAY", "X"))
    (tmp_path / "T.htm").write_text(f"<table><tr><th>Obs</th><th>LABEL</th><th>TYPE</th></tr>{rows}</table>")
    return tmp_path / "T.DAT"


@pytest.mark.parametrize("note", [b"a\x0bb\xe9", b'"never closed', b"5'10\"", b'"a\tb"'])
def test_star_text(note, dat):
    table = read(dat, b"1\t" + note + b'\t03/01/2015\t.\r\n"2"\t \t \t"1.5"\r\n')
    assert values(table) == [("1", MARCH_1, None), ("2", None, 1.5)]
    assert table.frame[ROW].to_list() == [1, 2]


def test_star_refusals(dat):
    with pytest.raises(InputError, match=r"1 row without the 4 cells .*row 2.*truncated"):
        read(dat, "1\t.\t.\t.\n2\t.")
    dat.with_suffix(".htm").write_text(dat.with_suffix(".htm").read_text()[:-40])
    with pytest.raises(InputError, match=r"T\.htm .*truncated"):
        read(dat)
    dat.with_suffix(".htm").unlink()
    with pytest.raises(InputError, match=r"Put its column list, T\.htm"):
        read(dat)


@pytest.mark.parametrize("missing", ["", " ", ".", "NA", "n/a", "NULL", "NaN", "#N/A", ".A", "-"])
@pytest.mark.parametrize("number", ["1234.5", "1234,5", "1.234,5", "1,234.5", "1 234,5"])
def test_numbers_and_missing(number, missing, tmp_path):
    table = read(tmp_path / "t.csv", f"id;x;day\n1;{number};2015-03-01\n2;{missing};{missing}\n")
    assert values(table) == [("1", 1234.5, MARCH_1), ("2", None, None)]


def test_padding_with_nul(tmp_path):
    assert values(read(tmp_path / "t.csv", "id,code\n1,death\0\0\n")) == [("1", "death")]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("id,day\nP77,01/02/2015\n", "extract.date_order"),
        ("id,day\nP77,13/02/2015\nP78,02/13/2015\n", "not in the same order"),
        ("id,day\nP77,2015-03-01 0\u0663:30\n", "not a date"),
        ("id;x\nP77;1.234\n", "extract.decimal"),
        ("id;x\nP77;1.5\nP78;1,5\n", "decimal commas among decimal points"),
        ("id,x\n1,1\nP77,<0.3\n", r"t.csv, column x, 1 row \(first at row 3\): not a number"),
        ("id,x\nP77,inf\n", r"not a number.*unknown\.$"),  # its role rules out the type "text"
        ("id,code\nP77,#REF!\n", "spreadsheet's error"),
        ("id,x,day\n1,1,2015-03-01\nP77,1", "truncated"),
        ('id,code\nP77,"a\nP78,b\n', "quote"),
        (b"id,code\nP77,z\xc3\xbcrich\nP78,caf\xe9\n", "one encoding"),
        (gzip.compress(b"id,x\nP77,1\n")[:-9], "truncated"),
        ("id,code\nP77," + "a" * (MAX_CELL_CHARACTERS + 1) + "\n", "longer than"),
        ("id,code\nP77," + "a" * 2_000_000, "a row of over"),
        ("id" + ",c" * MAX_COLUMNS + "\n", "the limit is"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "bytes",
)
def test_refusals_quote_no_patient(data, message, tmp_path):
    with pytest.raises(InputError, match=message) as caught:
        read(tmp_path / "t.csv", data)
    assert "P77" not in str(caught.value)


@pytest.mark.parametrize(
    ("data", "setting", "value"), [("id;x\n1;1,5\n", "decimal", "."), ("id,day\n1,13/02/2015\n", "date_order", "mdy")]
)
def test_a_setting_that_does_not_fit_is_named(data, setting, value, tmp_path):
    with pytest.raises(InputError, match=f"extract.{setting}"):
        read(tmp_path / "t.csv", data, **{setting: value})
