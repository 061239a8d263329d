"""The calls check what the pipeline checks, owe nothing to the order of rows, and give results that can be stored."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import waitmark

N, RNG = 80, np.random.default_rng(9)
PEOPLE = pd.DataFrame(
    {
        "id": np.arange(N),
        "end": RNG.integers(1, 12, N) * 30,
        "outcome": RNG.choice(["death", "death", "waiting"], N),
        "age": RNG.normal(50, 10, N),
        "female": RNG.random(N) < 0.5,
        "ward": RNG.choice(["ward 2", "ward 10"], N),
    }
)
ROWS = PEOPLE.assign(stop=PEOPLE["end"], event=PEOPLE["outcome"] == "death")
RECIPIENTS = (
    PEOPLE[["id", "outcome"]].replace("waiting", "alive").assign(transplanted=PEOPLE["end"], end=400 + PEOPLE["id"])
)
STATES = {"state": "ward", "utilities": {"ward 2": 1, "ward 10": 0.5}, "sensitivity": "ward 10"}
# Each call, and something that its result computes when asked.
CALLS = {
    "urgency": (
        lambda *t, **k: waitmark.urgency(*t, formula="age + ward", method="po", horizon=200, **k),
        lambda fit: fit.predict(PEOPLE).to_frame(),
    ),
    "landmark": (
        lambda *t, **k: waitmark.landmark(
            *t, formula="age", method="unweighted", first=1, count=2, strata=["female"], **k
        ),
        lambda fit: fit.predict_survival(PEOPLE, [90]),
    ),
    "auxiliary": (
        lambda *t, **k: waitmark.auxiliary(*t, event="age", by="ward", imputations=2, **k),
        lambda fit: fit.summary(group="ward 2"),
    ),
    "quality": (
        lambda *t, **k: waitmark.quality(*t, formula="age", method="po", scale="days", horizon=200, **STATES, **k),
        lambda fit: fit.sensitivity(),
    ),
    "post_transplant": (
        lambda c, h, **k: waitmark.post_transplant(
            c.assign(outcome="transplant"), RECIPIENTS, h, formula="age", method="cox", **k
        ),
        lambda fit: fit.predict(PEOPLE).to_frame(),
    ),
}


@pytest.mark.parametrize("name", CALLS)
def test_a_result_warns_of_its_data_ignores_row_order_and_survives_pickle(name):
    call, use = CALLS[name]
    people = PEOPLE.assign(age=PEOPLE["age"].mask(PEOPLE["id"] < 25))
    history = pd.DataFrame({"id": [30, 31, 31], "time": [9000, 5, 9], "age": [99, 40, 41]})
    fit = call(people, history, missing="exclude")
    warnings = {notice.code: notice.message for notice in fit.warnings}
    who = "recipients" if name == "post_transplant" else "candidates"
    assert "history.within-follow-up" in warnings
    assert "cohort.excluded.share" in warnings or who == "recipients"
    assert warnings[f"excluded-{who}"].startswith(f"25 {who} left out: age")
    shuffled = pickle.loads(pickle.dumps(call(people.sample(frac=1, random_state=1), history[::-1], missing="exclude")))
    assert shuffled.params.equals(fit.params)
    assert_frame_equal(use(shuffled), use(fit))
    if name == "landmark":
        one = PEOPLE[PEOPLE["female"]][:1]
        for form in (one, one.assign(female=1), one.assign(female="TRUE")):
            assert_frame_equal(fit.predict_survival(form, pd.Timedelta(days=90)), use(fit).loc[one.index])


@pytest.mark.parametrize("stop", [ROWS["stop"] - 45, pd.to_timedelta(ROWS["stop"] - 45, unit="D")])
def test_a_negative_duration_is_refused_unless_time_starts_earlier(stop):
    with pytest.raises(waitmark.InputError, match=f"Column stop, {(ROWS['stop'] < 45).sum()} rows.*cannot be negative"):
        waitmark.cox(ROWS.assign(stop=stop), "age")
    shifted = waitmark.cox(ROWS.assign(stop=stop, start=-45), "age", start="start")
    assert_allclose(shifted.params, waitmark.cox(ROWS, "age").params)


def test_times_that_differ_by_rounding_are_tied():
    born, rows = 9000 + 173 * ROWS["id"], ROWS.assign(start=np.where(ROWS["stop"] > 200, 60, 0))
    years = rows.assign(**{name: (born + rows[name]) / 365.25 - born / 365.25 for name in ("start", "stop")})
    for start in (None, "start"):
        exact, noisy = (waitmark.cox(each, "age", start=start, ties="efron") for each in (rows, years))
        assert_allclose(noisy.params, exact.params, rtol=1e-10)
        assert_allclose(noisy.predict_survival(rows, [90 / 365.25]), exact.predict_survival(rows, [90]))
        assert ([notice.code for notice in noisy.warnings], exact.warnings) == (["near-ties"], ())
    assert f"Efron's ties, {(rows['start'] > 0).sum()} rows with late entry" in repr(exact)
    assert "Breslow's ties\n" in repr(waitmark.cox(rows, "age"))


def test_strata_and_times_are_found_whatever_their_type():
    fit = pickle.loads(pickle.dumps(waitmark.cox(ROWS, "age", strata=["female", "ward"])))
    assert fit.baseline_hazard()["stratum"][0] == (False, "ward 2")
    other = ROWS.assign(female=ROWS["female"] * 1.0, ward=ROWS["ward"].str.replace(" ", "\u00a0"))
    assert_frame_equal(fit.predict_survival(other, pd.to_timedelta([90], unit="D")), fit.predict_survival(ROWS, [90]))
    with pytest.raises(waitmark.InputError, match="times should be numbers or durations"):
        fit.predict_survival(ROWS, [np.nan])


@pytest.mark.parametrize("correlation", ["ar1", "unstructured"])
def test_windows_follow_their_numbers_or_their_declared_order(correlation):
    rng = np.random.default_rng(2)
    rows = pd.DataFrame({"id": np.repeat(range(40), 3), "visit": [9, 10, 11] * 40, "x": rng.normal(size=120)})
    rows["y"] = rng.normal(size=(40, 3)).cumsum(axis=1).ravel()
    right, seasons = (
        waitmark.gee(rows, "y ~ x", cluster="id", window="visit", correlation=correlation),
        ["spring", "fall", "winter"],
    )
    for visit in (rows["visit"].astype(str), "V" + rows["visit"].astype(str), pd.Categorical(seasons * 40, seasons)):
        shuffled = rows.assign(visit=visit).sample(frac=1, random_state=3)
        fit = waitmark.gee(shuffled, "y ~ x", cluster="id", window="visit", correlation=correlation)
        assert_allclose(fit.params, right.params)
        assert_allclose(fit.correlation, right.correlation)


@pytest.mark.parametrize("levels", [["1.5", "2"], ["male", "Male"], ["NA", "EU"]])
def test_cox_warns_of_levels_that_a_study_would_read_otherwise(levels):
    assert [notice.code for notice in waitmark.cox(ROWS.assign(x=levels * 40), "x").warnings] == ["doubtful-levels"]


@pytest.mark.parametrize("response", ["days.lived", "`days.lived`", "days.lived * 1"])
def test_a_response_may_have_a_dotted_name(response):
    fit = waitmark.gee(ROWS.rename(columns={"stop": "days.lived"}), f"{response} ~ 1", cluster="id")
    assert_allclose(fit.params, ROWS["stop"].mean())
