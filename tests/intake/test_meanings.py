"""What values mean: a measurement is no level, an id keeps its digits, and time runs forward."""

from datetime import date, datetime
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import waitmark
from waitmark.errors import InputError
from waitmark.intake.dates import day_of, read_clock
from waitmark.intake.readers import read_frame, read_table
from waitmark.intake.tables import TableSpec
from waitmark.settings import ExtractSettings

SPEC = TableSpec("candidates", {"id": "id", "person": "id", "time": "time"}, ())
ROW = np.arange(60)
PEOPLE = pd.DataFrame({"id": ROW + 1, "end": 10 + ROW * 37 % 101, "outcome": "death", "age": 20 + ROW * 7 % 45})
LEAST_SQUARES = {"method": "po", "scale": "days", "horizon": 110}
MEASURED = [
    ["0.9", "1.4 H", "1.7 H"],
    ["1,4 (H)", "0,3 (L)"],
    ["131L", "148H", "151H"],
    ["70 µmol/L", "85 µmol/L", "110 µmol/L", "240 µmol/L"],
    ["62 kg", "70 kg", "75 kg", "81 kg", "not weighed"],
    ["62kg", "70kg", "75kg", "81kg"],
    ["45 mL/min/1.73m2", "52 mL/min/1.73m2", "18 mL/min/1.73m2", "33 mL/min/1.73m2"],
    ["<0.5", "<0.5", "<0.5", "0.7"],
    ["120/80", "130/80", "110/80", "145/80"],
    ["1.1", "1.2", "1.3", "1.4", "haemolysed"],
]
FACTORS = [
    ["1A", "1B", "1A", "1B", "2"],
    ["1a", "2a", "3a", "4a", "4b"],
    ["Stage 1", "Stage 2", "Stage 3", "Stage 4"],
    ["4: Deceased donor", "15: Living donor", "8: Other", "U: Unknown", "N: None", "X: Lost", "Y: Left"],
    ["1 Low", "2 Middle", "3 High"],
    ["<40", "40-49", "50-59", "60-69", ">=70"],
    ["<2.5", ">=2.5"],
    ["1+", "2+", "3+", "4+"],
    ["2016 Q1", "2017 Q1", "2018 Q1", "2019 Q1"],
    ["10 mg", "20 mg", "placebo"],
]


def read(columns, **settings):
    return read_frame(
        pd.DataFrame(columns) if isinstance(columns, dict) else columns, SPEC, ExtractSettings(**settings)
    )


@pytest.mark.parametrize("cells", MEASURED)
def test_a_measurement_is_refused_as_a_factor_and_never_quoted(cells, tmp_path):
    rows = PEOPLE.assign(lab=np.resize(cells, 60), event=1)
    rows.to_csv(path := tmp_path / "a.csv", index=False)
    tables = read_table(path, SPEC, ExtractSettings()), read(rows.astype({"lab": "category"}))
    messages = [table.info.columns["lab"].problem for table in tables]
    with pytest.raises(InputError, match="Column lab holds measurements") as error:
        waitmark.gee(rows, "end ~ lab", cluster="id")
    for message in (*messages, str(error.value)):
        assert "lab" in message and "write C()" in message
        assert not any(cell in message for cell in cells)


@pytest.mark.parametrize("cells", FACTORS)
def test_a_real_factor_stays_one(cells):
    rows = PEOPLE.assign(x=np.resize(cells, 60))
    info = read(rows).info.columns["x"]
    assert (info.kind, info.problem) == ("text", None)
    assert len(waitmark.gee(rows, "end ~ x", cluster="id").params) == len(set(cells))


def test_quantities_are_levels_only_if_the_study_says_so():
    rows = PEOPLE.assign(dose=np.resize(["5 mg", "10 mg", "20 mg", "40 mg"], 60))
    with pytest.raises(InputError, match="column dose: it holds measurements"):
        waitmark.urgency(rows, formula="dose", **LEAST_SQUARES)
    means = rows.groupby("dose", sort=False)["end"].mean().to_numpy()
    for fit in (
        waitmark.urgency(rows, formula="C(dose)", **LEAST_SQUARES),
        waitmark.urgency(rows, formula="dose", types={"dose": "text"}, **LEAST_SQUARES),
        waitmark.gee(rows, "end ~ C(dose)", cluster="id"),
    ):
        assert_allclose(fit.params, [means[0], *means[1:] - means[0]])


@pytest.mark.parametrize(
    "cells",
    [
        ["4.10293E+14", "4.10294E+14"],
        ["4,10293E+14", "17"],
        ["4.10293e+14", "4.1e+14"],  # Excel's, then saved by R
        [4.10293e14, 4.10294e14],  # Excel's, then read by pandas
        ["1.23E+05", "17"],
        ["1.23457e+06", "17"],
        ["1e+20", "100000000000000000001"],
    ],
)
def test_rounded_ids_are_refused(cells):
    for role in ("id", "person"):
        with pytest.raises(InputError, match=f"column {role}, .*ids were rounded") as error:
            read({role: cells})
        assert str(cells[0]) not in str(error.value)
    with pytest.raises(InputError, match="Column who: these ids were rounded"):
        waitmark.gee(PEOPLE.assign(who=cells * 30), "end ~ age", cluster="who")


@pytest.mark.parametrize(
    ("cells", "ids"),
    [
        (["99999", "1e+05", "1.2e+07", "1,5e+08", None], ["99999", "100000", "12000000", "150000000", None]),
        (["1e+11", "100000000001"], ["100000000000", "100000000001"]),
        ([1e11, 1e11 + 1], ["100000000000", "100000000001"]),
        (["4.10293000000123E+14"], ["410293000000123"]),
        (["12E345", "007", "410293000000000"], ["12E345", "007", "410293000000000"]),
    ],
)
def test_whole_ids_keep_their_digits(cells, ids):
    assert read({"id": cells, "time": 3, "x": 1.5}).frame["id"].to_list() == ids


def test_rs_spelling_of_an_id_matches_another_files():
    people = PEOPLE.assign(id=99_980 + ROW)
    history = people[["id", "age"]].assign(id=people["id"].astype(str).replace("100000", "1e+05"), time=0)
    fit = waitmark.urgency(people.drop(columns="age"), history, formula="age", **LEAST_SQUARES)
    assert_allclose(fit.params, np.polyfit(PEOPLE["age"], PEOPLE["end"], 1)[::-1])


# The clocks of New York went back at 06:00 UTC. The first and last times are the day's first and last minutes there.
WRITTEN = [f"2021-11-07T{x}" for x in ("00:00:00-04:00", "01:40:00-04:00", "01:10:00-05:00", "23:59:00-05:00")]
ZONED = pd.Series(pd.to_datetime(WRITTEN, utc=True)).dt.tz_convert("America/New_York")
FORMS = {
    "text": {"time": WRITTEN},
    "postgres": {"time": [x.replace("T", " ")[:-3] for x in WRITTEN]},
    "objects": {"time": pd.Series(map(datetime.fromisoformat, WRITTEN), dtype=object)},
    "pandas": {"time": ZONED},
    "polars": pl.DataFrame({"time": pl.from_pandas(ZONED)}),
    "arrow": pa.table({"time": ZONED}),
}


@pytest.mark.parametrize("form", FORMS)
def test_the_repeated_hour_keeps_its_order_and_its_date(form):
    table = read(FORMS[form])
    minutes = np.array([0, 100, 130, 25 * 60 - 1])
    assert_allclose(table.frame["time"] - day_of(date(2021, 11, 7)), minutes / (25 * 60), atol=1e-9)
    assert not table.info.doubts
    in_tokyo = read(FORMS[form], time_zone="Asia/Tokyo").frame["time"]
    assert_allclose(in_tokyo - day_of(date(2021, 11, 7)), (13 * 60 + minutes) / (24 * 60), atol=1e-9)


def test_the_later_update_of_the_repeated_hour_counts():
    listed = pd.Timestamp("2021-11-07")
    people = PEOPLE.assign(listed=listed, end=listed + pd.to_timedelta(PEOPLE["end"], unit="D"))
    times, scores = ["2021-11-07T05:40Z", "2021-11-07T06:10Z"] * 60, np.column_stack([ROW % 7, PEOPLE["age"]])
    history = pd.DataFrame({"id": np.repeat(ROW + 1, 2), "time": times, "score": scores.ravel()})
    fit = waitmark.urgency(people, history, formula="score", time_zone="America/New_York", **LEAST_SQUARES)
    assert_allclose(fit.params, np.polyfit(PEOPLE["age"], PEOPLE["end"], 1)[::-1])
    assert read_clock(pl.Series(["01:40-04:00", "01:10-05:00"])).diff()[1] == 30 * 60


def test_a_time_zone_moves_only_the_times_that_have_an_offset():
    cells = ["1970-01-02T23:00Z", "1970-01-03 04:30+05:30", "1970-01-02 18:00", "1970-01-02", None]
    assert read({"id": range(5), "time": cells}, time_zone="Europe/Berlin").frame["time"].to_list() == [
        2,
        2,
        1.75,
        1,
        None,
    ]
    typed = {"id": [1, 2], "time": pd.to_datetime(["1970-01-02 18:00", None])}
    assert read(typed, time_zone="Asia/Tokyo").frame["time"].to_list() == [1.75, None]
    with pytest.raises(InputError, match=r"extract\.time_zone.*Europe/Berlin"):
        waitmark.urgency(PEOPLE, formula="age", time_zone="Berlin")


def test_zones_that_put_a_later_time_on_an_earlier_date_are_a_warning():
    cells = {"time": ["2021-03-02T01:00Z", "2021-03-01T23:30-08:00"]}
    assert "extract.time_zone" in read(cells).info.doubts[0]
    table = read(cells, time_zone="America/Los_Angeles")
    assert table.frame["time"].is_sorted() and not table.info.doubts


def test_rs_times_with_no_zone_take_the_studys():
    path, days = Path(__file__).parent / "r" / "no-zone.rds", [date(2015, 1, 10), date(2015, 7, 1)]
    assert "time names no time zone" in read_table(path, SPEC, ExtractSettings()).info.doubts[0]
    table = read_table(path, SPEC, ExtractSettings(time_zone="Europe/Berlin"))
    assert (table.frame["time"].to_list(), table.info.doubts) == (list(map(day_of, days)), ())
