import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from waitmark import InputError
from waitmark.formulas.columns import without_repeats
from waitmark.formulas.design import Encoding, fit_design
from waitmark.formulas.syntax import parse_formula
from waitmark.plain_data import plain_data

ROWS = pd.DataFrame(
    {"age": np.linspace(20, 70, 30), "group": list("bca") * 10, "region": [1.0, 2.0] * 15, "o2 flow": range(30)}
)


@pytest.mark.parametrize(
    "formula",
    [
        "__import__('os').system('true')",
        "I(age.__class__)",
        "I(age[0])",
        "I((lambda: age)())",
        "I([age for _ in (1,)])",
        "eval('1')",
        "np.load('a')",
        "np.log(age, out=age)",
        "log(age, age)",
        "I(age + 'a' * 99)",
        "{open('a')}",
        "C(group, contr.sum)",
        "I(f'{age}')",
        "I(x := age)",
        "bs(age, df=100000)",
        "I(group == '`' + str(1) + '`')",
        "(a + b + c + d + e + f + g + h)**9",
        "*".join(f"x{k}" for k in range(40)),
        "(a + b + c + d + e)**(20)",
        "age + age^2",
        "log(age)**2",
        "I(age > 50 & (region > 1))",
        "I((age > 50) | region == 1)",
        "y ~ age",
        "age +",
        "",
    ],
)
def test_a_formula_cannot_run_code_hang_or_mislead(formula):
    with pytest.raises(InputError):
        parse_formula(formula)


def test_transforms_by_hand():
    formula = (
        "maximum(age - 60, 0) + np.log(age) + I((group == 'a') * age) + cut(age, [30, 60]) + C(region) + `O2 flow`"
    )
    x, encoding = fit_design(formula, ROWS, intercept=False)
    assert encoding.terms[3:6] == ("cut(age, [30, 60])[T.30-60]", "cut(age, [30, 60])[T.>=60]", "C(region)[T.2]")
    assert_allclose(x[-1], [10, np.log(70), 70, 0, 1, 1, 29])
    assert_allclose(x[0], [0, np.log(20), 0, 0, 0, 0, 0])


@pytest.mark.parametrize("intercept", [True, False])
def test_an_encoding_survives_json_and_scores_new_rows(intercept):
    formula = "bs(age, df=4) + poly(`o2 flow`, 2) + C(group, Treatment('c')) * scale(age) + C(region) + cut(age, [40])"
    x, encoding = fit_design(formula, ROWS, intercept=intercept)
    restored = Encoding(**json.loads(json.dumps(plain_data(encoding))))
    assert_allclose(restored.matrix(ROWS.iloc[[28]]), x[[28]])


def test_comparisons_can_be_counted_and_interactions_expanded():
    x, encoding = fit_design("I(1 * (age > 30) + (age > 60)) + (age + region)**2", ROWS, intercept=False)
    assert (set(x[:, 0]), encoding.terms[-1]) == ({0, 1, 2}, "age:region")


def test_a_spline_is_flat_beyond_its_range():
    x, encoding = fit_design("bs(age, df=4)", ROWS)
    assert_allclose(encoding.matrix(pd.DataFrame({"age": [90.0]})), x[[-1]])


def test_an_unseen_level_is_counted_and_not_quoted():
    _, encoding = fit_design("group", ROWS)
    new = pd.DataFrame({"group": ["a", "secret", "secret"]})
    with pytest.raises(InputError, match="Column group: 2 rows") as refusal:
        encoding.matrix(new)
    assert "secret" not in str(refusal.value)
    assert_allclose(encoding.matrix(new, allow_unseen=True), [[1, 0, 0]] * 3)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("C(age)", "too many for a factor"),
        ("C(age / 10)", "too many for a factor"),
        ("cut(1 / `o2 flow`, [1])", "not finite"),
        ("log(group)", "holds text"),
        ("I(region == '1')", "compares it with text"),
        ("C(group, Treatment('z'))", "cannot be computed"),
        ("C(group, levels=['a', 'b'])", "not listed"),
    ],
)
def test_refusals(formula, message):
    with pytest.raises(InputError, match=message):
        fit_design(formula, ROWS)


@pytest.mark.parametrize(
    "formula", ["I(x / 2) * site + cut(x, [0]) + C(n)", "bs(x, df=4) + site", "scale(x) + poly(n, 2)"]
)
def test_runs_of_equal_rows_are_coded_as_each_row_would_be(formula, monkeypatch):
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"x": rng.normal(size=60), "n": rng.integers(0, 4, 60), "site": rng.choice(list("abc"), 60)})
    frame = frame.loc[frame.index.repeat(rng.integers(1, 9, 60))]
    x, encoding = fit_design(formula, frame)
    monkeypatch.setattr("waitmark.formulas.columns._LONG", 1)
    assert len(without_repeats(frame)[0]) == 60
    short, own = fit_design(formula, frame)
    assert own == encoding
    for found in (short, encoding.matrix(frame)):
        np.testing.assert_allclose(found, x, atol=1e-12)


@pytest.mark.parametrize("formula", ["cut(x, [40, 60, 80])", "C(x)", "C(x, levels=[30, 50, 70])"])
def test_an_unseen_level_is_refused_whatever_another_thread_does_to_the_filters_of_warnings(formula, monkeypatch):
    encoding = fit_design(formula, pd.DataFrame({"x": [30, 50, 70] * 4}))[1]
    monkeypatch.setattr("warnings.warn", lambda *_, **__: None)
    with pytest.raises(InputError, match="level"):
        encoding.matrix(pd.DataFrame({"x": [30, 85]}))
    assert encoding.matrix(pd.DataFrame({"x": [50, 85]}), allow_unseen=True).tolist() == [[1, 1, 0], [1, 0, 0]]
