"""Headers with no known name, R's row names, file names, encodings of text, and Excel's origin."""

import zipfile
from datetime import date, datetime

import pandas as pd
import pyreadstat
import pytest
import xlsxwriter
import xlwt

from waitmark.errors import InputError
from waitmark.intake.dates import day_of
from waitmark.intake.readers import read_frame, read_raw, read_table
from waitmark.intake.tables import ROW, TableSpec
from waitmark.settings import ExtractSettings

ANY = TableSpec("t", {}, ())
KNOWN = TableSpec("t", {"id": "id", "end": "time", "active": "flag"}, ())


def read(path, data=None, spec=KNOWN, **settings):
    if data is not None:
        path.write_bytes(data if isinstance(data, bytes) else data.encode())
    return read_table(path, spec, ExtractSettings(**settings))


WRITERS = {
    "pbc.seq.2024.csv": lambda rows, path: rows.to_csv(path),
    "pbc.data.csv.gz": lambda rows, path: rows.to_csv(path, sep=";", decimal=",", index=False),
    "a.b.dat": lambda rows, path: rows.to_csv(path, sep="\t", index=False),
    "no ending": lambda rows, path: path.write_text("The list, 2024\n\n" + rows.to_csv(sep="|", index=False)),
    "spaces.txt": lambda rows, path: rows.to_csv(path, sep=" ", index_label=False),
    "a.b.xlsx": lambda rows, path: rows.to_excel(path, startrow=2, engine="xlsxwriter"),
    "a.b.parquet": pd.DataFrame.to_parquet,
    "a.b.xpt": pyreadstat.write_xport,
    "a.b.dta": pyreadstat.write_dta,
    "a.b.sav": pyreadstat.write_sav,
}


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("spec", [ANY, KNOWN])
def test_unknown_names_are_read(name, spec, tmp_path):
    WRITERS[name](pd.DataFrame({"Age": 30.5, "futime": range(100), "event": "active"}), tmp_path / name)
    table = read(tmp_path / name, spec=spec)
    assert (list(table.info.columns), table.info.rows) == (["age", "futime", "event"], 100)
    assert len(read_raw(tmp_path / name, spec, ExtractSettings()).frame) == 100
    assert table.frame.drop(ROW).row(-1) == (30.5, 99, "active")


@pytest.mark.parametrize(
    "first", ["P77,Smith,54,2015-03-01", "P77,Smith,NA,", "P77,Smith,refused,later", "Q,Smith,<1,01MAR2015", "Smith"]
)
def test_values_never_pass_for_names(first, tmp_path):
    table = read(tmp_path / "t.csv", first + "\n" + "P78,Jones,60,2015-04-01\n" * 99)
    assert (table.info.columns, table.info.rows) == ({}, 99)
    assert "no header recognised" in table.info.how


def test_values_never_pass_for_a_frame_s_names():
    assert not read_frame(pd.DataFrame([["P78", 60]], columns=["P77", "54"]), KNOWN, ExtractSettings()).info.columns


@pytest.mark.parametrize(
    "data",
    [
        '"id"\t"end"\t"note"\n"1"\t7\t10\t"a b"\n"2"\t8\t20\tNA\n',
        '"id" "end" "note"\n"x" 7 10 "a b"\n"y z" 8 20 NA\n',
        "id;end;note\n5;7;10;a\n3;8;20;\n",
        '"","id","end"\n"1",7,10\n"2",8,20\n',
    ],
)
def test_row_names_are_skipped(data, tmp_path):
    table = read(tmp_path / "t.txt", data)
    assert table.frame.select("id", "end").rows() == [("7", 10), ("8", 20)]
    assert any("row names" in note for note in table.info.how)


def test_what_only_resembles_row_names(tmp_path):
    for data in ("id,end\n1,10,\n2,20,\n", '"id","end"\n"1","10",\n"2","20",\n'):
        assert read(tmp_path / "t.csv", data).frame.select("id", "end").rows() == [("1", 10), ("2", 20)]
    with pytest.raises(InputError, match="may be R's row name"):
        read(tmp_path / "t.csv", '"id","end","note"\n"1",7,10,\n"2",8,20,\n')
    with pytest.raises(InputError, match="without the 2 cells"):
        read(tmp_path / "t.csv", "id,end\nP77,10,5\nP78,20,5\n")


@pytest.mark.parametrize(
    ("encoding", "levels"),
    [
        ("gbk", ["男", "女"]),
        ("gbk", ["A型", "B型"]),
        ("cp1251", ["Москва", "Тверь"]),
        ("cp1251", ["м", "ж"]),
        ("cp1253", ["Αθήνα", "Πάτρα"]),
        ("shift_jis", ["男性", "女性"]),
        ("big5", ["男", "女"]),
        ("euc_kr", ["남", "여"]),
        ("cp1250", ["Łódź", "Plzeň"]),
    ],
)
def test_other_encodings_are_doubted_until_stated(encoding, levels, tmp_path):
    data = "id,place\n1,{}\n2,{}\n".format(*levels).encode(encoding)
    assert read(tmp_path / "t.csv", data, encoding=encoding).frame["place"].to_list() == levels
    assert "extract.encoding" in read(tmp_path / "t.csv").info.doubts[0]


@pytest.mark.parametrize("mark", [b"", b"\xef\xbb\xbf"])
def test_a_stated_encoding_wins_and_is_doubted_if_the_text_looks_like_utf_8(mark, tmp_path):
    table = read(tmp_path / "t.csv", mark + "id,place\n1,Łódź\n".encode("cp1250"), encoding="cp1250")
    assert table.frame.drop(ROW).rows() == [("1", "Łódź")]
    table = read(tmp_path / "t.csv", mark + "id,place\n1,Zürich\n".encode(), encoding="cp1252")
    assert table.frame["place"][0] == "ZÃ¼rich" and "looks like utf-8" in table.info.doubts[0]


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_an_accent_far_into_a_file(encoding, tmp_path):
    data = ("id,place\n" + "1,Basel\n" * 50_000 + "2,Zürich\n").encode(encoding)
    assert read(tmp_path / "t.csv", data).frame["place"][-1] == "Zürich"


@pytest.mark.parametrize("note", [b"a\x81\x8d", b"z\xc3\xbcrich \xe9", b"a" * 40_000], ids=["bad", "mixed", "long"])
def test_text_that_nothing_uses_stops_nothing(note, tmp_path):
    table = read(tmp_path / "t.csv", b"id,end,note\n1,10," + note + b"\n2,20,b\n")
    assert table.frame["end"].to_list() == [10, 20]
    assert "column note, 1 row (first at row 2)" in table.info.columns["note"].problem


def test_a_stated_delimiter(tmp_path):
    spec = TableSpec("t", {"id": "id"}, ("id",))
    assert "extract.delimiter" in read(tmp_path / "t.csv", "id:x\n1:2\n", spec).info.doubts[0]
    assert read(tmp_path / "t.csv", "id;a,b,c\n1;x,y,z\n", delimiter=";").frame["a,b,c"][0] == "x,y,z"


@pytest.mark.parametrize(
    "level", ["Zürich", "São João", "à", "Hämäläinen", "Þórður", "€€", "±½", "“é”x", "µg/l", "informações"]
)
def test_western_text_is_read(level, tmp_path):
    assert read(tmp_path / "t.csv", f"id,place\n1,{level}\n".encode("cp1252")).frame["place"][0] == level


@pytest.mark.parametrize("encoding", ["klingon", "hex", "a\0"])
def test_an_unknown_encoding_stops(encoding, tmp_path):
    with pytest.raises(InputError, match="not a known text encoding"):
        read(tmp_path / "t.csv", "id\n1\n", encoding=encoding)


def book_of_1904(folder, form, cells):
    if form == "xls":
        book = xlwt.Workbook()
        book.dates_1904 = True
        sheet = book.add_sheet("a")
        for row, cell in enumerate(["end", *cells]):
            sheet.write(row, 0, cell, xlwt.easyxf(num_format_str="dd/mm/yy" if isinstance(cell, date) else "General"))
        book.save(folder / "t.xls")
        return folder / "t.xls"
    with xlsxwriter.Workbook(folder / "plain.xlsx", {"date_1904": True, "default_date_format": "dd/mm/yy"}) as book:
        book.add_worksheet().write_column(0, 0, ["end", *cells])
    extension = b'<extLst><ext xmlns:x15="x"><x15:workbookPr chartTrackingRefBase="1"/></ext></extLst>'
    with zipfile.ZipFile(folder / "plain.xlsx") as plain, zipfile.ZipFile(folder / "t.xlsx", "w") as saved:
        for name in plain.namelist():
            saved.writestr(
                name, plain.read(name).replace(b"</workbook>", extension * (form == "excel") + b"</workbook>")
            )
    return folder / "t.xlsx"


@pytest.mark.parametrize("form", ["excel", "xlsx", "xls"])
def test_excel_s_1904_origin(form, tmp_path):
    march = day_of(date(2015, 3, 1))
    table = read(book_of_1904(tmp_path, form, [date(2015, 3, 1), datetime(2015, 3, 1, 12), "2015-03-01"]))
    assert table.frame["end"].to_list() == [march, march + 0.5, march]
    assert "dates count from 1904" in table.info.how
    path = book_of_1904(tmp_path, form, [(date(2015, 3, 1) - date(1904, 1, 1)).days])
    assert read(path, day_numbers="excel").frame["end"][0] == (date(2015, 3, 1) - date(1899, 12, 30)).days
    with pytest.raises(InputError, match=r"1904.*extract\.day_numbers"):
        read_raw(path, TableSpec("t", {"end": "date"}, ()), ExtractSettings())
