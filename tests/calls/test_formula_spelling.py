"""R's habits work or are answered, any name can be quoted, and no slip in a formula gives a traceback."""

import json
import random
import re
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from waitmark import InputError, WaitmarkError
from waitmark.formulas.design import Encoding, fit_design
from waitmark.formulas.syntax import parse_formula
from waitmark.plain_data import plain_data

X = np.linspace(1, 9, 24)
ROWS = pd.DataFrame({"x": X, "y": X[::-1] ** 2, "g": list("bca") * 8, "k": [1, 2] * 12})
ROWS = ROWS.assign(**{"wait.time": X, "wait.time2": ROWS["y"], "wait_time": ROWS["y"], "class": ROWS["k"]})
SAME = {
    "~ factor(k) + as.factor(g)": "C(k) + C(g)",
    "I(x^2) + I(-x^2 * y)": "I(x * x) + I(-x * x * y)",
    "ifelse(x > 3, x, 0) + pmin(x, 4) + pmax(x, 5)": "where(x > 3, x, 0) + minimum(x, 4) + maximum(x, 5)",
    "relevel(factor(k), ref = '2') + relevel(g, \"c\")": "I(k == 1) + I(g == 'a') + I(g == 'b')",
    "factor(g, levels = c('c', 'b', 'a'))": "I(g == 'b') + I(g == 'a')",
    "bs(x, knots = c(3, 6))": "bs(x, knots=[3, 6])",
    "I((x > 3) == TRUE)": "I(x > 3)",
    "log(wait.time) + np.sqrt(wait.time) + wait.time2": "log(x) + sqrt(x) + y",
    "I(wait.time2 / wait.time)": "I(y / x)",
    "scale(wait.time) + scale(wait_time)": "scale(x) + scale(y)",
    "scale(wait.time * wait.time)": "scale(x * x)",
    "C(`class`) + center(`class`):x + exp(`x`)": "C(k) + exp(x) + center(k):x",
}
ANSWERS = {
    "x + x^2": "I(x**2)",
    "Surv(time, status == 2) ~ x + y": 'Write "x + y"',
    "x + strata(g)": 'strata = ["g"]',
    "x + cluster(k)": 'cluster="k"',
    "ns(x, 3)": "bs(x, df=4)",
    "rcs(y, 4)": "bs(y, df=4)",
    "pspline(x)": "bs(x, df=4)",
    "relevel(g, ref = 2)": "C(g, Treatment('level'))",
    "I(g %in% c('a', 'b'))": "(x == 'a') | (x == 'b')",
    "g %in% c('a')": "(x == 'a') | (x == 'b')",
    "I(x > 1 & y < 2)": "(x > 1) & (y < 2)",
    "I(!k)": "I(~(x > 1))",
    "poly(x, 2, raw = TRUE)": "x + I(x**2)",
    ". - x": "Name each one",
}
PIECES = [
    *"()[]{}`'\"~^*+-:/|&,.=<>!%\\ 019e_\n\x00\u00a0\u200bé",
    "**",
    "1e999",
    "None",
    "C(",
    "c(",
    "df=",
    "levels=",
    "[]",
    "x",
    "g",
]


@pytest.mark.parametrize(("habit", "ours"), SAME.items())
def test_another_spelling_gives_the_same_design_on_old_and_new_rows(habit, ours):
    x, encoding = fit_design(habit, ROWS)
    assert_allclose(x, fit_design(ours, ROWS)[0])
    assert "".join(encoding.terms).isascii()
    assert_allclose(Encoding(**json.loads(json.dumps(plain_data(encoding)))).matrix(ROWS[3:5]), x[3:5])


@pytest.mark.parametrize(("habit", "answer"), ANSWERS.items())
def test_a_habit_that_cannot_work_gets_the_right_spelling(habit, answer):
    with pytest.raises(InputError, match=re.escape(answer)):
        parse_formula(habit)


def mutated(rng):
    """One of our formulas, with a few tokens dropped, repeated, replaced or taken from another."""
    ours = [*SAME, *SAME.values(), *ANSWERS, "cut(x, [3, 6]) * g + poly(y, 2)", "(x + k + g)**2 + clip(y, 6, 40) - 1"]
    tokens, other = (re.findall(r"\w+|.", rng.choice(ours)) for _ in range(2))
    for _ in range(rng.choice([1, 1, 2, 3])):
        at, width = rng.randrange(len(tokens) + 1), rng.choice([0, 1, 1, 3])
        repeated = tokens[at : at + width] * rng.choice([2, 400])
        tokens[at : at + width] = rng.choice([[], [rng.choice(PIECES)], [rng.choice(other)], [" + ", *other], repeated])
    return "".join(tokens)


def outcome(formula):
    """Fit a formula. If that works, new rows must be coded as the same rows were in the fit."""
    try:
        x, encoding = fit_design(formula, ROWS, intercept=len(formula) % 2 == 0)
    except WaitmarkError:
        return "refused"
    assert x.shape == (len(ROWS), len(encoding.terms)), formula
    restored = Encoding(**json.loads(json.dumps(plain_data(encoding))))
    assert_allclose(restored.matrix(ROWS[3:5]), x[3:5], atol=1e-9, err_msg=formula)
    return "fitted"


def test_a_mutated_formula_gives_a_design_or_a_clear_error():
    rng = random.Random(1)
    counts = Counter(outcome(mutated(rng)) for _ in range(250))
    assert min(counts["fitted"], counts["refused"]) > 15
