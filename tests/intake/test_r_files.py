"""R's files. `r/make.R` wrote those in `r/`."""

import gzip
import shutil
from datetime import date, datetime, timedelta
from pathlib import Path

import polars as pl
import pytest

from waitmark.errors import InputError
from waitmark.intake import r_objects
from waitmark.intake.readers import read_raw
from waitmark.intake.tables import ROW, TableSpec
from waitmark.settings import ExtractSettings

R = Path(__file__).parent / "r"


def read(path, table="candidates", columns=None, **settings):
    return read_raw(path, TableSpec(table, columns or {}, ()), ExtractSettings(**settings))


@pytest.mark.parametrize("name", ["kinds.rds", "kinds-v2.rds"])
def test_every_kind_of_column(name):
    raw = read(R / name)
    frame = raw.frame.drop(ROW).with_columns(pl.col("moment").dt.replace_time_zone(None))
    assert frame.to_dict(as_series=False) == {
        "id": [3, 2, 1],
        "whole": [1, None, -3],
        "real": [0.1, None, None],
        "flag": [True, None, False],
        "text": ["zürich", None, "café"],
        "stage": ["low", None, "high"],
        "with_na": ["b", None, "a"],
        "day": [date(2015, 3, 1), None, date(1969, 12, 31)],
        "noon": [datetime(2015, 3, 1, 12), None, datetime(2015, 3, 1)],
        "moment": [datetime(2015, 3, 1, 0, 30), None, datetime(2015, 7, 1, 23, 30)],
        "wait": [timedelta(14), None, timedelta(3.5)],
        "deferred": ["7", None, "100"],
        "sorted": [1, 2, 3],
        "scaled": [-1, 0, 1],
        "nested": [None] * 3,
        "idate": [date(2015, 3, 1), None, date(1970, 1, 1)],
        "big": [1, None, 2],
        "status": [10, None, 2],
        "score": [1, None, None],
        "month": [date(2015, 3, 1), None, date(1960, 1, 1)],
    }
    assert frame["stage"].dtype == pl.Enum(["low", "unused", "high"])
    assert {name: list(labels.items()) for name, labels in raw.labels.items()} == {
        "status": [("2", "Waiting"), ("10", "Dead")],
        "score": [("1", "Low")],
    }
    assert raw.labels_are_levels
    assert "2 values of score declared missing" in raw.how
    assert any(note.startswith("nested is a list") for note in raw.how)


def test_a_needed_column_that_is_a_list_stops():
    with pytest.raises(InputError, match="column nested: it is a list"):
        read(R / "kinds.rds", columns={"nested": "time"})


def test_one_of_several_frames_is_chosen_by_name_and_no_code_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    named = Path(shutil.copy(R / "several.RData", tmp_path / "Second.rda"))
    assert read(named).frame["id"].to_list() == [3, 4, 5]
    assert read(named, "first").frame["id"].to_list() == [1, 2]
    with pytest.raises(InputError, match="the data frames first and second"):
        read(R / "several.RData")
    with pytest.raises(InputError, match="R objects that cannot be read"):
        read(R / "promise.RData")
    assert list(tmp_path.iterdir()) == [named]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("vector.rds", "no data frame"),
        ("split.rds", "a list of data frames"),
        ("endless.rds", "beyond the limits"),
    ],
)
def test_refusals(name, message):
    with pytest.raises(InputError, match=message) as caught:
        read(R / name)
    assert "P77" not in str(caught.value)


def test_a_stated_encoding():
    assert "extract.encoding" in read(R / "gbk.rds").doubts[0]
    assert read(R / "gbk.rds", encoding="gbk").frame["sex"].to_list() == ["男", "女"]


@pytest.mark.parametrize(("limit", "value"), [("MAX_UNPACKED_BYTES", 2_000), ("MAX_TEXTS", 20)])
def test_limits_apply_to_the_unpacked_file(limit, value, monkeypatch):
    assert (R / "kinds.rds").stat().st_size < 2_000
    monkeypatch.setattr(r_objects, limit, value)
    with pytest.raises(InputError, match="beyond the limits"):
        read(R / "kinds.rds")


def test_truncated_or_packed_twice(tmp_path):
    packed = (R / "kinds.rds").read_bytes()
    plain = gzip.decompress(packed)
    for data in (packed[:-9], gzip.compress(packed), *(plain[:size] for size in range(0, len(plain), 97))):
        (tmp_path / "t.rds").write_bytes(data)
        with pytest.raises(InputError, match="damaged"):
            read(tmp_path / "t.rds")
