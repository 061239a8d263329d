"""A change in the unit of time changes no result."""

import numpy as np
import pandas as pd
import pytest
from analysing import list_of
from numpy.testing import assert_allclose
from support import REFERENCE

import waitmark
from waitmark.stats.ties import merge_near_ties

TIMES = {"candidates": ["listed", "end"], "history": ["time"], "recipients": ["transplanted", "end"]}
UNITS = [(365.25, 0), (365.25, 2015), (7, 0), (30.4375, 0), (10, 0), (1 / 24, 0)]  # days in each, and the origin


def in_unit(days_in_unit, origin=0):
    """The synthetic case with whole days, heavy ties, and some follow-up of zero."""
    frames = {name: pd.read_csv(REFERENCE / "invented/extract" / f"{name}.csv") for name in TIMES}
    candidates, recipients = frames["candidates"], frames["recipients"]
    same_day = candidates["outcome"].eq("death") & (candidates["id"] % 9 == 0)
    candidates.loc[same_day, "end"] = candidates["listed"]
    recipients.loc[:5, ["end", "outcome"]] = np.column_stack([recipients["transplanted"][:6], ["death"] * 6])
    for name, columns in TIMES.items():
        for column in columns:
            days = (pd.to_datetime(frames[name][column]) - pd.Timestamp("2015-01-01")).dt.days
            frames[name][column] = origin + days / days_in_unit
    return frames


def results(unit, origin):
    candidates, history, recipients = in_unit(unit, origin).values()
    windows = {"censoring": "marker + small", "horizon": 120 / unit, "spacing": 30 / unit, "windows": 9}
    fits = [
        waitmark.urgency(candidates, history, formula="marker + old", method=method, scale=scale, **windows)
        for method, scale in (
            ("ipcw-po-windows", "log"),
            ("mi-windows", "log"),
            ("dr-windows", "logit"),
            ("ipcw-cox", "log"),
        )
    ]
    sections = {"first": origin + 100 / unit, "spacing": 60 / unit, "count": 8}
    fits.append(waitmark.landmark(candidates, history, censoring="marker", formula="marker + old", **sections))
    fits.append(waitmark.post_transplant(candidates, recipients, formula="old", horizon=365 / unit))
    return pd.concat([fit.summary()[["estimate", "se"]].drop("Intercept", errors="ignore") for fit in fits])


@pytest.fixture(scope="module")
def in_days():
    return results(1, 0)


@pytest.mark.parametrize(("unit", "origin"), UNITS)
def test_slopes_and_their_errors_are_those_in_days(in_days, unit, origin):
    assert_allclose(results(unit, origin), in_days, atol=1e-5 if origin else 1e-7)


@pytest.mark.parametrize(
    ("ends", "zero"),
    [
        ([0, 21, 35, 36], 0.5),  # whole days
        ([0, 21, 35, 70], 3.5),  # whole weeks
        (np.array([0, 41, 400, 5225]) / 365.25, 0.5 / 365.25),
        ([0, np.e, np.pi, 100 * np.sqrt(2)], np.e / 2),  # no step: half of the shortest
        ([0, 0], 0.5),
    ],
)
def test_a_follow_up_of_zero_lasts_half_a_step_of_the_clock(ends, zero):
    candidates = pd.DataFrame({"id": range(len(ends)), "end": ends, "outcome": "death"})
    assert list_of({"candidates": candidates}).cohort.result().follow_up[0] == pytest.approx(zero)


def test_near_ties_merge_and_other_times_stay():
    assert merge_near_ties(np.array([0.5, 0.4 - 0.1, 0.3, 0.3001]), 1e-9).tolist() == [0.5, 0.3, 0.3, 0.3001]
