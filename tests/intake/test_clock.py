from datetime import date

import polars as pl
import pytest

from waitmark.errors import InputError
from waitmark.intake.clock import align_clock
from waitmark.intake.dates import day_of, examine_dates
from waitmark.intake.readers import read_frame
from waitmark.intake.tables import TableSpec
from waitmark.settings import ExtractSettings

SPEC = TableSpec("t", {"day": "date", "time": "time"}, ())


def aligned(stated=None, **columns):
    table = read_frame(pl.DataFrame(columns), SPEC, ExtractSettings())
    tables, is_dated = align_clock({"t": table}, {"t": SPEC}, stated)
    return tables["t"].frame, is_dated


@pytest.mark.parametrize("number", [22340, 44256, 22340 * 86400, "22340", 20210301])
def test_numbers_in_a_date_column_are_dates(number):
    frame, is_dated = aligned(day=[number], time=[22340])
    assert is_dated
    assert frame["day"][0] == frame["time"][0] == day_of(date(2021, 3, 1))


@pytest.mark.parametrize("numbers", [[0, 365], [20000, 42000], [99999]])
def test_numbers_that_fit_no_origin_stop(numbers):
    with pytest.raises(InputError, match=r"column day: .*extract\.day_numbers"):
        aligned(day=numbers)


def test_a_stated_origin_decides():
    assert aligned("sas", day=[0])[0]["day"][0] == day_of(date(1960, 1, 1))


def test_times_may_stay_numbers():
    frame, is_dated = aligned(time=[20000])
    assert (frame["time"][0], is_dated) == (20000, False)


def test_excel_s_early_dates_are_not_taken_for_sas_s():
    spec = TableSpec("t", {"born": "date", "day": "date"}, ())

    def born(day):
        table = read_frame(pl.DataFrame({"born": [25569], "day": [day]}), spec, ExtractSettings())
        return align_clock({"t": table}, {"t": spec}, None)[0]["t"].frame["born"][0]

    assert born(44256) == day_of(date(1970, 1, 1))
    with pytest.raises(InputError, match=r"column born: .*extract\.day_numbers"):
        born(date(2021, 3, 1))


@pytest.mark.parametrize("other", [None, "NA", " 2015-03-02 ", "2 March 2015 2:30 pm"])
def test_a_timestamp_is_read_alike_whatever_stands_beside_it(other):
    cells = pl.Series(["2015-03-01", "2015-03-01 18:00:00", "2015-03-01T00:00:27", other])
    days, _ = examine_dates(cells, None).resolve(set())
    assert (days[:3] - day_of(date(2015, 3, 1))).to_list() == pytest.approx([0, 0.75, 27 / 86400], abs=1e-10)
