"""A smooth term with a direction keeps its effect when its free curve turns back where there are few rows."""

import numpy as np
import pandas as pd
import pytest

from waitmark.analyses.shapes import with_whole_curves
from waitmark.formulas.design import fit_design
from waitmark.stats.estimate import Estimate
from waitmark.stats.logit_mean import LogitMean
from waitmark.stats.smoothing import COLUMNS, Smooth, basis


def test_tails_that_cancel_the_mean_slope_do_not_flatten_the_curve():
    rng = np.random.default_rng(2)
    position = np.clip(rng.normal(0.5, 0.15, 4000), 0, 1)
    x = np.column_stack([np.ones(4000), *basis(position)])
    truth = np.array([-1, 3, 2, -2, -2, -2, 0, 1])  # the curve's coefficients sum to 0
    days = 365 * (rng.random(4000) < 1 / (1 + np.exp(-x @ truth)))
    smooth = Smooth("curve", tuple(range(1, COLUMNS + 1)), direction=1)
    terms = [f"x{j}" for j in range(COLUMNS + 1)]
    fit = LogitMean(x, terms, cluster=np.arange(4000), horizon=365.0, smooths=[smooth]).fit(days)
    fall = np.diff(basis(np.array([0.35, 0.65]))).ravel()
    assert fall @ fit.coef[1:] == pytest.approx(fall @ truth[1:], rel=0.1)


def test_a_tipping_point_is_that_of_a_whole_curve_and_not_of_one_coefficient():
    frame = pd.DataFrame({"x": np.linspace(0, 10, 101), "g": np.arange(101) % 2})
    encoding = fit_design("smooth(x) + g", frame)[1]
    estimate = Estimate(terms=encoding.terms, coef=np.r_[5.0, np.ones(7), 2], cov=np.eye(9))
    whole = with_whole_curves(estimate, encoding)
    rise = np.diff(encoding.matrix(pd.DataFrame({"x": [1, 9], "g": 0})), axis=0)[0]
    assert whole.terms == ("Intercept", "g", "smooth(x)")
    np.testing.assert_allclose(whole.coef, [5, 2, 4])  # a line that rises by 5 from 0 to 10, taken from 1 to 9
    np.testing.assert_allclose(whole.se, [1, 1, np.linalg.norm(rise)])
