"""A smooth term with a direction keeps its effect when its free curve turns back where there are few rows."""

import numpy as np
import pytest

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
