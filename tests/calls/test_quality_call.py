"""`waitmark.quality`, from frames to results."""

import numpy as np
import pandas as pd
import pytest
import real_extracts

import waitmark
from waitmark.errors import DataError, InputError
from waitmark.simulate.xiang_quality import generate
from waitmark.stats.quality import mean_and_pseudo

TRIAL = generate(np.random.default_rng(1), 2, 120)
SAMPLE = TRIAL.sample()
HISTORY = SAMPLE.history.assign(
    state=np.where(SAMPLE.history["utility"] > 0.7, "Well", "ILL"), stage=1.0 + (SAMPLE.history["utility"] < 0.7)
)
STATES = {"state": "state", "utilities": {"well": 1, "Ill": 0.5}}


def fit(history=HISTORY, candidates=SAMPLE.candidates, **settings):
    return waitmark.quality(candidates, history, formula="z1 + z2", horizon=2, **settings)


def test_the_sql_agrees_with_the_arrays_of_the_simulations():
    times, paths = fit(utility="utility", method="po").times(), TRIAL.paths()
    times = times.sort_values("id", key=lambda ids: ids.astype(int))
    np.testing.assert_allclose(times["quality_days"], paths.total, atol=1e-7)
    np.testing.assert_allclose(times["pseudo"], mean_and_pseudo(paths, paths.everyone, "log")[1], atol=1e-4)


def test_row_order_plays_no_part_on_tied_times():
    candidates = SAMPLE.candidates.assign(end=np.ceil(SAMPLE.candidates["end"] * 5) / 5, z2=lambda x: x["z2"].round())
    first = fit(HISTORY.sort_values("time"), candidates.sort_values("end"), by="z1", **STATES)
    second = fit(*(rows.sample(frac=1, random_state=1) for rows in (HISTORY, candidates)), by="z1", **STATES)
    for part in ("summary", "survival", "means", "completed"):
        pd.testing.assert_frame_equal(getattr(first, part)(), getattr(second, part)(), check_exact=True)
    assert len(first.completed()) == 11 * 120
    assert list(first.means()["group"].unique()) == ["(all)", "0", "1"]


def test_states_may_be_numbers_and_the_default_match_is_the_state():
    named = fit(**STATES).params
    assert named.equals(fit(state="stage", utilities={1: 1, "2.0": 0.5}, match=["stage"]).params)
    assert not named.equals(fit(**STATES, match=[]).params)


def test_sensitivity_passes_through_the_main_fit():
    result = fit(**STATES)
    table = result.sensitivity()
    assert (set(table["state"]), table["utility"].nunique()) == ({"ill"}, 11)
    assert list(table.loc[table["utility"] == 0.5, "estimate"]) == list(result.params)


def test_a_point_that_cannot_be_fitted_is_left_out_and_counted():
    table = fit(**STATES, method="po", sensitivity="WELL").sensitivity()
    assert (table["utility"].min(), table.attrs["left_out"]) == (0.1, 1)


def test_a_starting_utility_of_zero_is_fine_in_days():
    assert np.isfinite(fit(state="state", utilities={"well": 0, "ill": 1}, scale="days").bse).all()


@pytest.mark.parametrize(
    ("settings", "error", "message"),
    [
        ({"utility": "stage"}, DataError, r"stage holds a utility outside 0 to 1 for \d+ candidates"),
        ({"utility": "state"}, InputError, "holds text"),
        ({"state": "state", "utilities": {"well": 1}}, InputError, r"1 state with no utility, for \d+ candidates"),
        ({"state": "state", "utilities": {"well": 0, "ill": 1}}, DataError, "120 candidates a starting utility of 0"),
        ({"state": "state", "utilities": {"well": 1, "ill": 2}}, InputError, "utilities"),
        ({"state": "state", "utilities": {"well": 1, "Well": 0.5}}, InputError, "a state twice"),
        ({**STATES, "sensitivity": "cured"}, InputError, "one of the states"),
        ({**STATES, "by": "z2"}, InputError, "continuous"),
    ],
)
def test_bad_input_names_its_cause(settings, error, message):
    with pytest.raises(error, match=message):
        fit(**settings)


def test_fluorouracil_adds_quality_adjusted_time_in_the_colon_trial():
    states = {"state": "state", "utilities": {"disease_free": 1, "recurrence": 0.5}}
    result = waitmark.quality(**real_extracts.colon(), formula="arm + node4", horizon=2555, **states)
    assert result.conf_int().loc["arm[T.levamisole_5fu]", 0] > 0
    weighted, imputed = result.means()["mean"]
    assert imputed == pytest.approx(weighted, rel=0.01)
