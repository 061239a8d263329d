"""SAS, Stata and SPSS: deleted rows, formats of time, labels and encodings."""

import struct
from datetime import date, datetime, timedelta

import pandas as pd
import pyreadstat
import pytest

from waitmark.errors import InputError
from waitmark.intake import statistical, stored
from waitmark.intake.encoding import UNDECODED
from waitmark.intake.readers import read_raw, read_table
from waitmark.intake.tables import TableSpec
from waitmark.settings import ExtractSettings

PAGE = 2048
MARCH_1, EVENING = date(2015, 3, 1), datetime(2015, 3, 1, 23, 59, 50)
DAYS = (MARCH_1 - date(1960, 1, 1)).days
SECONDS = DAYS * 86_400 + 86_390
SPSS_SECONDS = (MARCH_1 - date(1582, 10, 14)).days * 86_400


def read(path, kind="time", types=None, **settings):
    return read_raw(
        path, TableSpec("t", {"x": kind} if kind else {}, (), types=types or {}), ExtractSettings(**settings)
    )


def write_sas(path, pages, deleted=(), display="", encoding=62):
    """Write a 32-bit data set with one column, x, of numbers or of eight bytes of text. Each list fills one page."""
    cells = [cell for page in pages for cell in page]
    is_text = isinstance(cells[0], bytes)
    header = bytearray(1024)
    header[12:40] = bytes.fromhex("c2ea8160b31411cfbd92080009c7318c181f1011 2222003222010232")
    header[70], header[84:92], header[156:164], header[216:224] = encoding, b"SAS FILE", b"DATA    ", b"9.0401M0"
    header[196:208] = struct.pack("<3i", 1024, PAGE, len(pages))
    sizes = bytearray(480)
    for at, number in {
        0: 0xF7F7F7F7,
        20: 8,
        24: len(cells),
        28: len(deleted),
        36: 1,
        52: PAGE,
        60: len(pages[0]),
    }.items():
        struct.pack_into("<I", sizes, at, number)
    descriptions = [
        sizes,
        struct.pack("<I2i", 0xF6F6F6F6, 1, 0),
        struct.pack("<ih10x", -3, 60) + b" " * 32 + b"x   " + display.encode().ljust(12) + bytes(8),
        struct.pack("<ih6x3h10x", -1, 16, 0, 44, 1),
        struct.pack("<ih6x2ih2b8x", -4, 20, 0, 8, 1024, 1 + is_text, 0),
        struct.pack("<i30x3h12x", -1026, 0, 48, len(display)),
    ]
    with path.open("wb") as file:
        file.write(header)
        for number, rows in enumerate(pages):
            parts = [] if number else descriptions
            gone = sum(1 << (63 - row) for row, cell in enumerate(rows) if cell in deleted)
            kind = (256 if number else 512) | (128 if gone else 0)
            top = struct.pack("<16x3h2x", kind, len(parts) + len(rows), len(parts))
            for count, part in enumerate(parts, 1):
                top += struct.pack("<2i4x", PAGE - sum(map(len, parts[:count])), len(part))
            top += b"".join(cell.ljust(8) if is_text else struct.pack("<d", cell) for cell in rows) + gone.to_bytes(8)
            bottom = b"".join(reversed(parts))
            file.write(top.ljust(PAGE - len(bottom), b"\0") + bottom)
    return path


def written(folder, ending, display, value):
    path = folder / f"t.{ending}"
    if ending == "sas7bdat":
        return write_sas(path, [[value]], display=display.rstrip("0123456789."))
    write = {"xpt": pyreadstat.write_xport, "dta": pyreadstat.write_dta, "sav": pyreadstat.write_sav}[ending]
    write(pd.DataFrame({"x": [float(value), None], "other": 1.0}), path, variable_format={"x": display})
    return path


@pytest.mark.parametrize("deleted", [(), (2,), (5,), (9,), (4, 5, 6), (1, 6, 7)])
def test_only_the_live_rows_of_sas_are_read(deleted, tmp_path):
    raw = read(write_sas(tmp_path / "t.sas7bdat", [[1, 2, 3], [4, 5, 6], [7, 8, 9]], deleted), "number")
    assert raw.frame["x"].to_list() == [number for number in range(1, 10) if number not in deleted]


def test_dates_and_text_beside_deleted_rows(tmp_path):
    path = tmp_path / "t.sas7bdat"
    assert read(write_sas(path, [[1, DAYS]], [1], "DATE")).frame["x"].to_list() == [MARCH_1]
    assert read(write_sas(path, [[b"a", b"caf\xe9", b""]], [b"a"]), "code").frame["x"].to_list() == ["café", None]
    path.write_bytes(write_sas(path, [[1, 2], [3, 4]], [1]).read_bytes()[:-PAGE])
    with pytest.raises(InputError, match="truncated"):
        read(path)


SAS_FORMATS = [
    *((name, DAYS, MARCH_1) for name in ("DATE9", "E8601DA10", "IS8601DA", "B8601DA", "YYMMDDN8", "NLDATE", "EURDFDD")),
    *(
        (name, SECONDS, EVENING)
        for name in ("DATETIME20", "IS8601DT19", "E8601DN", "B8601DZ", "NLDATM", "DTDATE9", "TOD")
    ),
    *((name, 108_000, timedelta(hours=30)) for name in ("TIME8", "HHMM", "HOUR", "MMSS", "E8601TM")),
    ("TOD", 3_600, timedelta(hours=1)),
    ("BEST12", 413, 413),
]


@pytest.mark.parametrize(
    ("ending", "display", "value", "expected"),
    [
        *((ending, *case) for ending in ("xpt", "sas7bdat") for case in SAS_FORMATS),
        *(("dta", name, DAYS, MARCH_1) for name in ("%td", "%-td", "%d", "%-dD_m_Y", "%tdCCYY-NN-DD")),
        *(("dta", name, SECONDS * 1000, EVENING) for name in ("%tc", "%-tc", "%tcHH:MM")),
        ("dta", "%tC", (SECONDS + 25) * 1000, EVENING),  # there had been 25 leap seconds
        ("dta", "%tw", 55 * 52 + 51, date(2015, 12, 24)),
        ("dta", "%tm", 55 * 12 + 2, MARCH_1),
        ("dta", "%-tmCCYY", -1, date(1959, 12, 1)),
        ("dta", "%tq", 55 * 4 + 1, date(2015, 4, 1)),
        ("dta", "%th", 55 * 2 + 1, date(2015, 7, 1)),
        ("dta", "%ty", 2015, date(2015, 1, 1)),
        *(("dta", name, 413, 413) for name in ("%tg", "%9.0g", "%12.2fc")),
        *(("sav", name, SPSS_SECONDS, MARCH_1) for name in ("DATE11", "ADATE10", "JDATE7", "MOYR8", "QYR8", "WKYR10")),
        *(("sav", name, SPSS_SECONDS + 86_390, EVENING) for name in ("DATETIME20", "YMDHMS19")),
        *(("sav", name, 108_000, timedelta(hours=30)) for name in ("TIME8", "DTIME12")),
        ("sav", "F8.2", 413, 413),
    ],
)
def test_the_format_gives_the_unit_and_origin(ending, display, value, expected, tmp_path):
    path = written(tmp_path, ending, display, value)
    for kind in ("time", None):
        first, *others = read(path, kind).frame["x"]
        assert first == expected
        assert others in ([], [None])
    assert read(path, types={"x": "number"}).frame["x"][0] == value


@pytest.mark.parametrize(
    ("ending", "display", "value"),
    [
        ("xpt", "DATEFOO", 5),
        ("sas7bdat", "VISIT", 5),
        ("dta", "%tbtrading", 5),
        ("sav", "WKDAY3", 5),
        ("xpt", "DATE9", SECONDS),
    ],
)
def test_an_unknown_format_stops_only_a_time(ending, display, value, tmp_path):
    path = written(tmp_path, ending, display, value)
    with pytest.raises(InputError, match=rf"column x: its format, {display}.*extract\.types"):
        read(path)
    assert read(path, "any").frame["x"][0] == read(path, types={"x": "number"}).frame["x"][0] == value


@pytest.mark.parametrize(("ending", "display"), [("xpt", "HOUR"), ("xpt", "E8601DA"), ("dta", "%ty")])
def test_a_covariate_may_stay_a_number(ending, display, tmp_path):
    assert read(written(tmp_path, ending, display, 2015), "any").frame["x"][0] == 2015


@pytest.mark.parametrize("version", [12, 14])
def test_stata_labels(version, tmp_path):
    labels = {"X": {10: "décès", 2: "waiting", "a": "refused"}}
    rows = pd.DataFrame({"X": [10, 2, "a"], "y": 1})
    pyreadstat.write_dta(
        rows, tmp_path / "t.dta", version=version, variable_value_labels=labels, missing_user_values={"X": ["a"]}
    )
    raw = read(tmp_path / "t.dta", "code")
    assert raw.frame["x"].to_list() == [10, 2, None]
    assert [(name, *codes.items()) for name, codes in raw.labels.items()] == [("x", ("2", "waiting"), ("10", "décès"))]
    assert not raw.labels_are_levels


@pytest.mark.parametrize(
    ("name", "options"), [("t.sav", {}), ("t.SAV", {"row_compress": True}), ("t.zsav", {"compress": True})]
)
def test_spss_labels_and_missing_values(name, options, tmp_path, monkeypatch):
    monkeypatch.setattr(stored, "_CELLS_AT_ONCE", 8)
    pyreadstat.write_sav(
        pd.DataFrame({"X": [10, 2, 9, 95], "Größe": ["é", "?", "", "b"], "z": [0.5, None, 9, 95]}),
        tmp_path / name,
        variable_value_labels={"X": {10: "décès", 2: "waiting", 9: "unknown"}, "Größe": {"b": "big", "?": "unknown"}},
        missing_ranges={"X": [9, {"lo": 90, "hi": 99}], "Größe": ["?"]},
        **options,
    )
    raw = read(tmp_path / name, None)
    assert raw.frame.select("x", "größe", "z").rows() == [
        (10, "é", 0.5),
        (2, None, None),
        (None, None, 9),
        (None, "b", 95),
    ]
    assert list(raw.labels["x"].items()) == [("2", "waiting"), ("10", "décès")]
    assert (raw.labels["größe"], raw.labels_are_levels) == ({"b": "big"}, True)
    assert "2 values of x declared missing" in raw.how


def test_spss_limits(tmp_path, monkeypatch):
    rows = pd.DataFrame({"x": [1.0] * 5_000})
    pyreadstat.write_sav(rows, tmp_path / "t.zsav", compress=True)
    monkeypatch.setattr(statistical, "MAX_UNPACKED_BYTES", 10_000)
    data = (tmp_path / "t.zsav").read_bytes()
    for stated in (5_000, -1):
        (tmp_path / "t.zsav").write_bytes(data[:80] + struct.pack("<i", stated) + data[84:])
        with pytest.raises(InputError, match="unpacks to more than"):
            read(tmp_path / "t.zsav")


def with_text(folder, ending, cell):
    if ending == "sas7bdat":
        return write_sas(folder / "t.sas7bdat", [[cell]])
    write = {"xpt": pyreadstat.write_xport, "dta": pyreadstat.write_dta, "sav": pyreadstat.write_sav}[
        ending.split(".")[-1]
    ]
    write(
        pd.DataFrame({"x": ["~" * len(cell)]}),
        path := folder / f"t.{ending}",
        **({"version": 12} if "old" in ending else {}),
    )
    path.write_bytes(path.read_bytes().replace(b"~" * len(cell), cell))
    return path


@pytest.mark.parametrize("ending", ["sas7bdat", "xpt", "dta", "old.dta", "sav"])
@pytest.mark.parametrize(("text", "encoding"), [("死亡", "gbk"), ("Москва", "cp1251")])
def test_other_scripts_are_doubted_until_the_encoding_is_stated(ending, text, encoding, tmp_path):
    path = with_text(tmp_path, ending, text.encode(encoding))
    assert "extract.encoding" in read(path, "code").doubts[0]
    raw = read(path, "code", encoding=encoding)
    assert (raw.frame["x"].to_list(), raw.doubts) == ([text], ())


@pytest.mark.parametrize("claim", [62, 61, 20, 125])  # Western, Cyrillic, UTF-8 and Chinese
def test_a_stated_encoding_overrules_the_file_s_claim(claim, tmp_path):
    path = write_sas(tmp_path / "t.sas7bdat", [["Łódź".encode("cp1250")]], encoding=claim)
    assert read(path, "code", encoding="cp1250").frame["x"].to_list() == ["Łódź"]


@pytest.mark.parametrize("claim", [62, 20])
def test_a_letter_cut_by_the_column_s_width_is_dropped(claim, tmp_path):
    path = write_sas(tmp_path / "t.sas7bdat", [["aééée".encode(), "aéééé".encode()[:8]]], encoding=claim)
    assert read(path, "code").frame["x"].to_list() == ["aééée", "aééé"]


@pytest.mark.parametrize("ending", ["sas7bdat", "xpt", "dta", "sav"])
def test_undecodable_text_stops_only_its_use(ending, tmp_path):
    path, settings = with_text(tmp_path, ending, b"a\xffb"), ExtractSettings(encoding="utf-8")
    assert "extract.encoding" in read_table(path, TableSpec("t", {}, ()), settings).info.columns["x"].problem
    with pytest.raises(InputError, match=r"column x, 1 row .*extract\.encoding"):
        read_table(path, TableSpec("t", {"x": "code"}, ()), settings)


def test_undecodable_labels_are_no_levels(tmp_path):
    pyreadstat.write_sav(pd.DataFrame({"x": [1]}), path := tmp_path / "t.sav", variable_value_labels={"x": {1: "a~~b"}})
    path.write_bytes(path.read_bytes().replace(b"a~~b", b"a\xffbc"))
    table = read_table(path, TableSpec("t", {}, ()), ExtractSettings(encoding="utf-8"))
    assert "labels cannot be decoded" in table.info.columns["x"].problem


@pytest.mark.parametrize(("cell", "text"), [("Zürich".encode(), "Zürich"), (b"Z\xffrich", UNDECODED)])
def test_long_text_in_new_stata(cell, text, tmp_path):
    pd.DataFrame({"x": ["~" * len(cell)]}).to_stata(path := tmp_path / "t.dta", version=118, convert_strl=["x"])
    path.write_bytes(path.read_bytes().replace(b"~" * len(cell), cell))
    assert read(path, "code").frame["x"].to_list() == [text]


@pytest.mark.parametrize("deleted", [[], [b"a"]])
@pytest.mark.parametrize(
    ("text", "encoding", "code"), [("死亡", "gbk", 125), ("Москва", "cp1251", 61), ("é死", "utf-8", 20)]
)
def test_sas_names_its_encoding(text, encoding, code, deleted, tmp_path):
    path = write_sas(tmp_path / "t.sas7bdat", [[text.encode(encoding), b"a"]], deleted, encoding=code)
    assert read(path, "code").frame["x"][0] == text


@pytest.mark.parametrize("name", ["t.xpt", "t.sas7bdat", "t.cpt"])
@pytest.mark.parametrize("start", [b"**COMPRESSED** " * 5, b"LIB CONTROL X64_10PR"])
def test_cport_is_named(name, start, tmp_path):
    (tmp_path / name).write_bytes(start.ljust(800))
    with pytest.raises(InputError, match=r"CPORT.*CIMPORT"):
        read(tmp_path / name)


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_long_text_in_old_stata(encoding, tmp_path):
    cell = "Zürich".encode(encoding)
    pd.DataFrame({"x": ["~" * len(cell), ""]}).to_stata(path := tmp_path / "t.dta", version=117, convert_strl=["x"])
    path.write_bytes(path.read_bytes().replace(b"~" * len(cell), cell))
    assert read(path, "code").frame["x"].to_list() == ["Zürich", None]


@pytest.mark.parametrize("deleted", [[], [b"a"]])
def test_sas_in_an_encoding_that_pyreadstat_does_not_know(deleted, tmp_path):
    path = write_sas(tmp_path / "t.sas7bdat", [[b"caf\xe9", b"a"]], deleted, encoding=100)
    assert read(path, "code").frame["x"].to_list() == ["café", "a"][: 2 - len(deleted)]
