"""A formula gives the design that R gives, and nothing is estimated where there are no data."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import polars as pl
import pytest
import random_formulas
from numpy.testing import assert_allclose

import waitmark
from waitmark import InputError, ModelError
from waitmark.api.frames import as_pandas
from waitmark.formulas.design import Encoding, fit_design
from waitmark.plain_data import plain_data

ROWS = pd.DataFrame(random_formulas.ROWS)
FORMS = [
    ROWS,
    ROWS.astype({"x": "float32", "n": "uint8", "sick": "int8", "g": "category", "h": object}),
    ROWS.astype({"x": "Float64", "n": "Int16", "sick": "boolean", "old": object, "g": "string"}),
    ROWS.convert_dtypes(dtype_backend="pyarrow"),
    pl.from_pandas(ROWS).cast({"x": pl.Decimal(10, 3), "n": pl.UInt8, "old": pl.UInt8, "g": pl.Enum(list("abc"))}),
]


def test_random_formulas_on_every_type_of_column_equal_a_literal_evaluator():
    used = ""
    for seed in range(400):
        formula, _, columns = random_formulas.formula(seed)
        x, encoding = fit_design(formula, as_pandas(FORMS[seed % 5], formula), intercept=False)
        assert_allclose(x.T, columns, rtol=1e-9, atol=1e-9, err_msg=formula)
        restored = Encoding(**json.loads(json.dumps(plain_data(encoding))))
        assert_allclose(
            restored.matrix(as_pandas(FORMS[seed // 5 % 5][4:6], formula)), x[4:6], atol=1e-9, err_msg=formula
        )
        used += formula
    pieces = {piece for form in random_formulas.FORMS + random_formulas.LAST_FORMS for piece in form[0].split("{}")}
    assert not [piece for piece in pieces if piece not in used]


def test_stored_formulas_equal_rs_model_matrix():
    stored, place = pd.read_csv(random_formulas.STORED), np.arange(1, len(ROWS) + 1)
    for seed, (_, own) in enumerate(stored.groupby(stored["formula"].notna().cumsum())):
        formula, in_r, _ = random_formulas.formula(seed)
        assert own["formula"].iloc[0] == in_r
        sums = fit_design(formula, ROWS, intercept=False)[0].T @ np.column_stack([np.sin(place), np.sqrt(place)])
        assert_allclose(sums, own[["first", "second"]], rtol=1e-9, atol=1e-8, err_msg=formula)
    assert seed == 149


def test_an_undefined_value_spreads_through_logic_as_in_r():
    rows = pd.DataFrame({"x": [-1.0, 1, 9]})
    settled = "I((x > 0) & (log(x) > 1)) + I((x < 0) | (log(x) > 1)) + where(x > 0, log(x) > 1, 5)"
    assert fit_design(settled, rows, intercept=False)[0].T.tolist() == [[0, 0, 1], [1, 0, 1], [5, 0, 1]]
    for formula in ("I(log(x) > 1)", "I(~log(x))", "where(sqrt(x) > 1, 1, 0)", "I((x < 0) & (log(x) > 1))"):
        with pytest.raises(ModelError, match=r"not a finite number: .* in 1 row"):
            fit_design(formula, rows)


def test_logic_beside_a_comparison_keeps_its_brackets():
    x, encoding = fit_design("I((sick & old) == 0) + I(1 == (sick | old))", ROWS, intercept=False)
    assert encoding.terms == ("I((sick & old) == 0)", "I(1 == (sick | old))")
    assert_allclose(x.T, [~(ROWS["sick"] & ROWS["old"]), ROWS["sick"] | ROWS["old"]])
    with pytest.raises(InputError, match="put each comparison in brackets"):
        fit_design("I(sick & old == 0)", ROWS)


def test_an_older_model_opens_unless_its_minus_meant_not():
    x, encoding = fit_design("scale(dose.mg) + center(`x`) + I(-x)", ROWS)
    center, scale = encoding.transforms.values()
    older = replace(encoding, transforms={"scale(dose_mg)": scale, "center(x___)": center}, minus_was_not=True)
    assert_allclose(older.matrix(ROWS[:3]), x[:3])
    with pytest.raises(InputError, match='minus read as "not"'):
        replace(fit_design("I(-(x > 1) * n)", ROWS)[1], minus_was_not=True).matrix(ROWS)


@pytest.fixture(scope="module")
def patients():
    rng = np.random.default_rng(1)
    rows = pd.DataFrame(
        {"age": rng.integers(20, 75, 300), "sex": rng.choice(["F", "M"], 300), "centre": list("ABC") * 100}
    )
    death, last = rng.exponential(1200 * np.exp(-0.02 * rows["age"])), rng.uniform(50, 900, 300)
    return rows.assign(stop=np.ceil(np.minimum(death, last)), event=death <= last)


@pytest.mark.parametrize(
    ("formula", "same"),
    [
        ("bs(maximum(age, 55), df=4)", "poly(maximum(age, 55), 3)"),
        ("bs(minimum(age, 40), df=4)", "poly(minimum(age, 40), 3)"),
        ("bs(age, knots=[90, 40, 5], degree=1)", "age + maximum(age, 40)"),
    ],
)
def test_a_knot_that_adds_nothing_is_dropped_with_a_warning(patients, formula, same):
    fit = waitmark.cox(patients, formula)
    assert fit.llf == pytest.approx(waitmark.cox(patients, same).llf, abs=1e-8)
    assert [notice.code for notice in fit.warnings] == ["knots-left-out"]


@pytest.mark.parametrize("formula", ["bs(age // 30, df=4)", "poly(age // 30, 3)"])
def test_a_curve_through_too_few_values_is_refused_by_its_own_name(patients, formula):
    with pytest.raises(ModelError, match="different values") as refusal:
        waitmark.cox(patients, formula)
    assert f"{formula}:" in str(refusal.value)


@pytest.mark.parametrize("formula", ["sex:centre", "centre * sex", "C(centre, Treatment('B')) / sex"])
def test_a_factor_may_interact_with_the_strata(patients, formula):
    fit, own = waitmark.cox(patients, formula, strata="centre"), dict(list(patients.groupby("centre")))
    assert fit.llf == pytest.approx(sum(waitmark.cox(rows, "sex").llf for rows in own.values()), abs=1e-8)
    alone = waitmark.cox(own["C"], "sex").predict_survival(own["C"], [200])
    assert_allclose(fit.predict_survival(own["C"], [200]), alone)


def test_a_term_may_interact_with_a_group_of_strata_but_not_stand_for_it_alone(patients):
    rows = patients.assign(north=patients["centre"] == "A")
    assert list(waitmark.cox(rows, "age * north", strata="centre").params.index) == ["age", "age:north"]
    with pytest.raises(ModelError, match="north is constant"):
        waitmark.cox(rows, "age * sex + north", strata="centre")


@pytest.fixture(scope="module")
def waitlist(patients):
    outcome = np.where(patients["event"], "death", np.where(patients.index % 4, "transplant", "waiting"))
    return patients.assign(id=patients.index, listed=0, end=patients["stop"], outcome=outcome).drop(columns="stop")


def test_the_landmark_and_transplant_models_take_an_interaction_with_their_strata(waitlist):
    options = {"censoring_strata": ["centre"], "strata": ["centre"], "first": 0, "spacing": 100, "count": 2}
    as_factor = waitmark.landmark(waitlist, formula="sex:centre", censoring="sex:centre", **options)
    male = waitlist.assign(male=(waitlist["sex"] == "M").astype(int))
    as_number = waitmark.landmark(male, formula="male:centre", censoring="male:centre", **options)
    assert_allclose(as_factor.params, as_number.params)


def test_survival_has_no_value_after_a_stratums_follow_up(patients, waitlist):
    is_cut = (patients["centre"] == "C") & (patients["stop"] > 100)
    rows = patients.assign(stop=patients["stop"].mask(is_cut, 100), event=patients["event"] & ~is_cut)
    listed = waitlist.assign(end=rows["stop"], outcome=waitlist["outcome"].mask(is_cut, "waiting"))
    cox = waitmark.cox(rows, "age", strata="centre")
    landmark = waitmark.landmark(
        listed, formula="age", method="unweighted", strata=["centre"], first=0, spacing=100, count=1
    )
    for fit in (cox, pickle.loads(pickle.dumps(cox)), landmark):
        survival = fit.predict_survival(pd.DataFrame({"age": 60, "centre": ["A", "C"]}), [100, 101, 5000])
        assert survival.notna().to_numpy().tolist() == [[True, True, False], [True, False, False]]


@pytest.mark.parametrize("placeholder", [9999, np.nan])
def test_rows_of_weight_zero_play_no_part(patients, placeholder):
    is_off = (patients["centre"] == "C") | (patients.index % 5 == 0)
    rows = patients.assign(w=np.where(is_off, 0, 1.5), age=patients["age"].mask(is_off, placeholder))
    fit, right = (waitmark.cox(x, "bs(age, df=4)", weights="w", strata="centre") for x in (rows, rows[~is_off]))
    assert_allclose(fit.summary(), right.summary())
    assert (fit.nobs, fit.warnings[0].message) == (160, "Left out 140 rows of weight 0.")
    with pytest.raises(InputError, match="not among those fitted"):
        fit.predict_survival(patients[2:3], [10])


def test_an_empty_visit_counts_in_ar1_or_is_warned_of():
    rng = np.random.default_rng(2)
    rows = pd.DataFrame({"id": np.repeat(range(80), 3), "number": [1, 2, 6] * 80, "x": rng.normal(size=240)})
    rows = rows.assign(
        y=rng.normal(size=240) + np.repeat(rng.normal(size=80), 3), text="V" + rows["number"].astype(str)
    )
    rows["declared"] = pd.Categorical(rows["text"], [f"V{k}" for k in range(1, 7)])
    rows["date"] = pd.to_datetime(rows["number"].map("2020-{:02}-01".format))
    fits = {
        x: waitmark.gee(rows, "y ~ x", cluster="id", window=x, correlation="ar1") for x in rows.columns[[1, 4, 5, 6]]
    }
    assert_allclose(fits["declared"].correlation, fits["number"].correlation)
    assert [name for name, fit in fits.items() if fit.warnings] == ["text", "date"]


def test_a_message_names_the_response_as_it_was_written():
    with pytest.raises(ModelError, match=r"number: log\(x\) in"):
        waitmark.gee(ROWS, "log(x) ~ n", cluster="g")
