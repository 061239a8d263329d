"""The cells that only a registry's files hold: placeholder dates and times of day."""

from datetime import date, datetime, time, timedelta

import polars as pl
import pytest

from waitmark.errors import InputError
from waitmark.intake.readers import read_frame
from waitmark.layouts.registry import table
from waitmark.settings import ExtractSettings

SPEC = table("log", "id", ids="id", dates="day", clocks="clock")


def read(**columns):
    return read_frame(pl.DataFrame(columns).with_row_index("id"), SPEC, ExtractSettings())


@pytest.mark.parametrize(
    "cells",
    [
        *([text, "2015-03-01"] for text in ("1900-01-01", "01/01/1900", "1/1/1900 0:00", "01JAN1900:00:00:00")),
        [19000101, 20150301],
        [-21914.0, 20148.0],
        [date(1900, 1, 1), date(2015, 3, 1)],
        [datetime(1900, 1, 1), datetime(2015, 3, 1, 9)],
    ],
)
def test_the_placeholder_in_any_spelling(cells):
    found = read(day=cells)
    assert (found.frame["day"].is_null().to_list(), found.placeholders) == ([True, False], 1)


@pytest.mark.parametrize(
    "cell",
    ["14:30:00", "14:30", "2:30:00 PM", time(14, 30), timedelta(hours=14.5), datetime(1899, 12, 31, 14, 30), 52_200],
)
def test_a_time_of_day_in_any_spelling(cell):
    assert read(clock=[cell, None]).frame["clock"].to_list() == [14.5 * 3600, None]


def test_a_stray_date_never_settles_the_order_of_the_others():
    either = ["01/02/2015"] * 500
    with pytest.raises(InputError, match="not in the same order"):
        read(day=[*either, "13/02/2015", "02/13/2015"])
    found = read(day=[*either, "13/02/2015", *(f"02/{day}/2015" for day in range(13, 23))])
    assert (list(found.unreadable.values()), found.info.rows, len(found.frame)) == ([[500]], 511, 510)
    assert found.info.columns["day"].how == ("dates, month first",)
