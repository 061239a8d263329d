import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from support import REFERENCE

import waitmark

EXTRACT = REFERENCE / "invented" / "extract"
CANDIDATES, HISTORY = (pd.read_csv(EXTRACT / f"{name}.csv") for name in ("candidates", "history"))
STUDY = {"censoring": "marker + small", "formula": "marker + old", "horizon": 365, "spacing": 180, "windows": 3}


def fit(candidates=CANDIDATES, history=HISTORY, **settings):
    return waitmark.urgency(candidates, history, **STUDY | settings)


@pytest.mark.parametrize("method", ["po", "ipcw-po", "ipcw-po-windows", "cox", "ipcw-cox"])
def test_agrees_with_r(method):
    expected = pd.read_csv(REFERENCE / "invented/expected/estimates.csv").query(
        "model == 'urgency' and method == @method"
    )
    result = fit(method=method, weight_cap=np.inf)
    assert_allclose(result.summary()[["estimate", "se"]], expected[["estimate", "se"]], atol=1e-8)


def test_draws_depend_on_the_seed_and_not_on_row_order_or_frame_type():
    shuffled = [pl.from_pandas(rows.sample(frac=1, random_state=3)) for rows in (CANDIDATES, HISTORY)]
    first = fit().summary()
    assert fit(*shuffled).summary().equals(first)
    assert not fit(seed=2).summary().equals(first)


@pytest.mark.parametrize("scale", ["log", "days"])
def test_without_censoring_every_method_is_least_squares(scale):
    rng = np.random.default_rng(1)
    x, days = rng.normal(size=80), rng.integers(1, 500, 80)
    candidates = pd.DataFrame({"id": range(80), "end": days, "outcome": "death", "x": x})
    outcome = np.log(np.minimum(days, 365)) if scale == "log" else np.minimum(days, 365)
    for method in ("po", "mi"):
        result = waitmark.urgency(candidates, censoring="x", formula="x", method=method, scale=scale)
        assert_allclose(result.params, np.polyfit(x, outcome, 1)[::-1])
    assert [notice.code for notice in result.warnings] == ["no-transplants"]


def test_cox_urgency_is_the_area_under_the_curve():
    candidates = pd.DataFrame({"id": range(6), "end": [1, 1, 1, 2, 2, 3], "outcome": "death", "x": [1, 1, 0, 1, 0, 0]})
    result = waitmark.urgency(candidates, formula="x", method="cox", horizon=2.5)
    area = 1 + np.exp(-2 / 3) + 0.5 * np.exp(-2 * (1 / 3 + 1 / 2))  # a hazard ratio of 2 on jumps of 1/3 and 1/2
    assert result.predict(pd.DataFrame({"x": [1]})).iloc[0] == pytest.approx(area)


def test_predictions_are_clipped_to_the_horizon():
    result = fit(method="ipcw-po")
    days = result.predict(pd.DataFrame({"marker": [1, -9], "old": [0, 0]}))
    assert_allclose(days, [np.exp(result.params["Intercept"] + result.params["marker"]), 365])


def test_a_person_is_one_cluster():
    """Listing everybody twice adds no information once the copies are linked."""
    copies = [pd.concat([rows, rows.assign(id=rows["id"] + 1000)]) for rows in (CANDIDATES, HISTORY)]
    linked = fit(copies[0].assign(person=copies[0]["id"] % 1000), copies[1], method="cox")
    assert_allclose(linked.bse, fit(method="cox").bse)
    assert_allclose(fit(*copies, method="cox").bse * np.sqrt(2), linked.bse)


def test_censoring_strata_and_events_match_a_direct_fit():
    days = (pd.to_datetime(CANDIDATES["end"]) - pd.to_datetime(CANDIDATES["listed"])).dt.days.clip(lower=0.5)
    rows = CANDIDATES.assign(stop=days, event=CANDIDATES["outcome"].isin(["transplant", "removed"]))
    result = fit(history=None, formula="old", censoring="small", strata=["old"], events=["transplant", "removed"])
    assert_allclose(result.censoring.summary(), waitmark.cox(rows, "small", strata="old").summary())


@pytest.mark.parametrize(
    "settings",
    [
        {"match": ["old"]},
        {"caliper": 0.05},
        {"within": {"marker": 0.3}},
        {"correlation": "ar1"},
        {"formula": "marker + old + waited"},
    ],
)
def test_options_take_effect_and_stay_near_the_default(settings):
    default, result = fit(), fit(**settings)
    assert 1e-6 < abs(result.params["marker"] - default.params["marker"]) < 1.5 * default.bse["marker"]


def test_missing_covariates_follow_the_stated_rule():
    gaps = CANDIDATES.assign(old=CANDIDATES["old"].mask(CANDIDATES.index < 7))
    with pytest.raises(waitmark.DataError, match="column old, 7 rows"):
        fit(gaps)
    excluded = fit(gaps, missing="exclude", method="po")
    assert excluded.excluded == {"old unknown at listing": 7}
    assert excluded.params.equals(fit(CANDIDATES[7:], HISTORY[HISTORY["id"] > 7], method="po").params)
    assert fit(gaps, defaults={"old": 1}, method="po").params.equals(fit(gaps.fillna({"old": 1}), method="po").params)


@pytest.mark.parametrize(
    ("settings", "error", "message"),
    [
        ({"horizen": 5}, waitmark.InputError, "Did you mean 'horizon'"),
        ({"method": "best"}, waitmark.InputError, "should be 'po'"),
        ({"censoring": None}, waitmark.InputError, "censoring"),
        ({"formula": "id"}, waitmark.InputError, "cannot be a covariate"),
        (
            {
                "candidates": CANDIDATES[:60].assign(name="P" + CANDIDATES["id"].astype(str)),
                "history": HISTORY[HISTORY["id"] <= 60],
                "formula": "marker + name",
            },
            waitmark.InputError,
            "60 different values",
        ),
        ({"horizon": 0.1}, waitmark.ModelError, "no deaths within the horizon"),
        ({"candidates": pd.concat([CANDIDATES, CANDIDATES[:1]])}, waitmark.DataError, "a repeated id"),
    ],
)
def test_refusals(settings, error, message):
    with pytest.raises(error, match=message):
        fit(**settings)


def test_the_calls_import_neither_prefect_nor_great_expectations(tmp_path):
    script = f"""
import sys, pandas, waitmark
waitmark.cox, waitmark.gee
waitmark.urgency(pandas.read_csv({str(EXTRACT / "candidates.csv")!r}), censoring="small", formula="old")
print(sorted({{"prefect", "great_expectations"}} & set(sys.modules)))
"""
    assert subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True).strip() == "[]"
