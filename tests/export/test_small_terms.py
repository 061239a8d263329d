"""Which coefficients describe too few people, and the rounding of knots and scalings."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from waitmark.analyses.support.knots import restated
from waitmark.analyses.support.small_terms import small_columns
from waitmark.export.steps import Steps
from waitmark.formulas.design import fit_design

N = 400
ROW = np.arange(N)
FRAME = pd.DataFrame(
    {
        "x": np.random.default_rng(1).normal(50, 10, N),
        "rare": (ROW < 4).astype(float),
        "usual": (ROW >= 4).astype(float),
        "half": (ROW % 2).astype(float),
        "nearly_half": (ROW % 2 * (ROW > 6)).astype(float),
        "site": np.where(ROW < 3, "z", np.resize(["b", "c"], N)),
        "first": np.where(ROW < 3, "a", np.resize(["b", "c"], N)),
        "low": (ROW < 200).astype(float),
        "high": (ROW >= 205).astype(float),
        "corner": ((ROW % 2 == 0) & (ROW > 4) | (ROW % 4 == 1)).astype(float),
    }
)


def small(formula, person=ROW, intercept=True):
    x, encoding = fit_design(formula, FRAME, intercept=intercept)
    return {encoding.terms[j] for j in small_columns(x, person, encoding, 11)}


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("x + half + low + bs(x, df=4):half", set()),
        ("x + rare", {"rare"}),
        ("x + usual", {"usual", "Intercept"}),
        ("x + site", {"site[T.z]"}),
        ("x + first", {"first[T.b]", "first[T.c]", "Intercept"}),
        ("half + I(site == 'z')", {"I(site == 'z')"}),
        ("half + I(rare * x)", {"I(rare * x)"}),
        ("x + maximum(x - 75, 0)", {"maximum(x - 75, 0)"}),
        ("x + low + high", {"low", "high", "Intercept"}),
        ("x + half + nearly_half", {"half", "nearly_half"}),
        ("x * site", {"site[T.z]", "x:site[T.z]"}),
        ("low + x * usual", {"x", "usual", "x:usual", "Intercept"}),
        ("x + half * corner", {"half", "corner", "half:corner", "Intercept"}),
    ],
)
def test_the_coefficients_of_a_few(formula, expected):
    assert small(formula) == expected


def test_people_are_counted_and_not_rows():
    assert small("x + low", person=np.where(ROW < 200, ROW % 10, ROW), intercept=False) == {"low"}
    assert small("x + low", person=np.where(ROW < 200, ROW % 11, ROW), intercept=False) == set()
    assert small("x + first", intercept=False) == {"first[T.b]", "first[T.c]"}


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("formula", ["bs(log(x), df=3) + half", "poly(x, 3)", "center(high) * scale(x)"])
def test_bounds_and_scalings_are_rounded_with_no_change_to_the_fit(formula, intercept):
    x, encoding = fit_design(formula, FRAME, intercept=intercept)
    coef = np.arange(1.0, x.shape[1] + 1)
    found = restated(encoding, FRAME, ROW, coef, 11)
    new = replace(encoding, transforms=found.transforms).matrix(FRAME)
    np.testing.assert_allclose(new @ found.matrix + found.offset, x, atol=1e-8)
    numbers = np.hstack(pd.json_normalize(found.transforms).iloc[0].dropna().tolist())
    assert all(float(f"{value:.2g}") == value for value in numbers)


def test_a_bound_that_many_share_or_that_the_formula_states_is_kept():
    frame = FRAME.assign(x=FRAME["x"].clip(upper=61.5))
    _, encoding = fit_design("bs(x, df=3, lower_bound=3.21)", frame)
    (state,) = restated(encoding, frame, ROW, np.ones(4), 11).transforms.values()
    assert (state["lower_bound"], state["upper_bound"]) == (3.21, 61.5)


@pytest.mark.parametrize("seed", range(3))
def test_every_step_has_enough_deaths_and_no_subtraction_leaves_a_few(seed):
    rng = np.random.default_rng(seed)
    rows = pd.DataFrame({"time": np.ceil(rng.exponential(400, 900)), "person": np.arange(900)})
    rows["group"] = rng.choice(list("abcd"), 900, p=[0.5, 0.4, 0.07, 0.03])
    rows["outcome"] = rng.choice(["death", "other"], 900)
    events = pd.concat([rows.assign(clock=clock) for clock in ("listing", "auxiliary")])
    steps = Steps(events, events[events["person"] < 700], {"listing": 365.0}, 11)

    def deaths(times, who):
        return np.diff(
            np.searchsorted(np.sort(rows["time"][who & (rows["outcome"] == "death")]), times, "right"), prepend=0
        )

    everyone, groups = steps.of_curve("listing"), steps.of_groups("auxiliary", "death", tuple("abcd"), ())
    assert 365 in everyone and len(everyone) > 3 and {"a", "b"} <= set(groups)
    assert set(groups["a"]) <= set(everyone) <= set(steps.of_baseline("listing"))
    assert (rows["time"] >= everyone[-1]).sum() >= 11
    for times, who in [(everyone, rows["time"] > 0), *((own, rows["group"] == x) for x, own in groups.items())]:
        assert (deaths(times, who) >= 11).all()
        assert not np.isin(deaths(times, who & (rows["person"] >= 700)), range(1, 11)).any()
    assert not np.isin(deaths(groups["a"], ~rows["group"].isin(groups)), range(1, 11)).any()


@pytest.mark.parametrize("other", ["center(x)", "bs(x, df=6)"])
def test_rounding_another_term_leaves_a_smooth_curve_and_its_direction_alone(other):
    x, encoding = fit_design(f"smooth(grade, higher='worse') + {other}", frame := FRAME.assign(grade=ROW % 4))
    flat = np.r_[1, np.zeros(7), np.arange(1.0, x.shape[1] - 7)]
    found = restated(encoding, frame, ROW, flat, 11)
    assert not (found.matrix @ flat)[1:8].any() and found.error < 0.1
