"""The logit regression of expected days, and the variance that a doubly robust response needs."""

from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.special import expit, logit
from support import WeightedCohort

from waitmark.errors import ModelError
from waitmark.stats.arrays import floats, ints
from waitmark.stats.cox import PartialLikelihood, fit_cox
from waitmark.stats.cox_fit import Baseline
from waitmark.stats.donors import StepFunctions
from waitmark.stats.doubly_robust import (
    doubly_robust_response,
    follow_windows,
    other_exits,
    tabulate,
    working_model_slopes,
)
from waitmark.stats.logit_mean import LogitMean
from waitmark.stats.risk_sets import FixedWeights, event_grid


def fit(days, *columns, cluster=None, horizon=100.0):
    x = floats(np.column_stack([np.ones(len(days)), *columns]))
    cluster = ints(np.arange(len(days)) if cluster is None else cluster)
    return LogitMean(x, ["Intercept", *"abcd"[: len(columns)]], cluster=cluster, horizon=horizon).fit(floats(days))


def test_two_groups_by_hand():
    """The means are 80 and 50 of 100 days, and a response beyond either end counts in full."""
    found = fit([130, 100, 10, 100, -20, 70], [0, 0, 0, 1, 1, 1])
    assert_allclose(found.coef, [logit(0.8), logit(0.5) - logit(0.8)])
    first, second = (0.5**2 + 0.2**2 + 0.7**2) / (3 * 0.8 * 0.2) ** 2, (0.5**2 + 0.7**2 + 0.2**2) / (3 * 0.25) ** 2
    assert_allclose(found.se**2, [first, first + second])
    assert found.penalised == ()


@pytest.mark.parametrize("seed", range(5))
def test_agrees_with_statsmodels_where_the_response_is_within_bounds(seed):
    rng = np.random.default_rng(seed)
    a, b, cluster = rng.normal(2020, 3, 200), rng.integers(0, 2, 200), rng.integers(0, 70, 200)
    days = np.minimum(rng.exponential(150 * np.exp(0.2 * (a - 2020) - b)), 100)
    peer = sm.GLM(days / 100, np.column_stack([np.ones(200), a, b]), sm.families.Binomial()).fit(
        tol=1e-13, cov_type="cluster", cov_kwds={"groups": cluster, "use_correction": False}
    )
    found = fit(days, a, b, cluster=cluster)
    assert_allclose(found.coef, peer.params, rtol=1e-6)
    assert_allclose(found.se, peer.bse, rtol=1e-5)


@pytest.mark.parametrize("mean", [100, 101, 110])
@pytest.mark.parametrize("is_reference", [False, True])
def test_a_group_that_reaches_the_horizon_is_penalised_and_named(mean, is_reference):
    rng = np.random.default_rng(1)
    a, healthy = rng.normal(size=600), np.arange(600) < 20
    days = np.where(healthy, mean, np.minimum(rng.exponential(200 * np.exp(-a)), 100))
    found = fit(days, a, healthy != is_reference)
    assert found.penalised == ("b",)
    assert found.coef[1] == pytest.approx(fit(days[20:], a[20:]).coef[1], rel=0.02)  # the penalty is weak
    assert 0.99 < expit(found.coef @ [1, 0, not is_reference]) < 1 - 1e-9
    assert found.se[2] > 0.3  # a group with no deaths is not known exactly


def test_a_group_just_short_of_the_horizon_is_not_penalised():
    found = fit([50, 70, 90, 100, 100, 99.97], [0, 0, 0, 1, 1, 1])
    assert found.penalised == ()
    assert 100 * expit(found.coef.sum()) == pytest.approx(99.99)


def test_no_days_lost_is_refused():
    with pytest.raises(ModelError, match="deaths"):
        fit([100, 100, 100, 100], [0, 1, 0, 1])


@pytest.mark.parametrize("seed", range(3))
def test_the_responses_slopes_in_the_working_model_match_central_differences(seed):
    cohort, rng = WeightedCohort.generate(seed, cap=3), np.random.default_rng(seed)
    paths, who = cohort.paths, ints(np.flatnonzero(cohort.time > 2))
    x, directions = rng.normal(size=(len(paths.stop), 2)), rng.normal(size=(len(who), 3))
    baseline = Baseline(floats([1, 3, 6]), floats([0.1, 0.2, 0.1]), ints([0, 3]), floats([]))

    def parts(values):
        spans, steps = (who, 0 * who + 2.0, 0 * who + 9.0), StepFunctions(paths.offsets, paths.stop, x @ values[3:])
        other = other_exits(cohort.time, ~cohort.died & (np.arange(30) % 2 == 0))
        return (
            follow_windows(cohort.time, cohort.died, spans, steps, paths, other, horizon=7.0, scale="days"),
            tabulate(replace(baseline, hazard=values[:3]), floats([-4, 4]), horizon=7.0, scale="days"),
            paths,
        )

    at = np.append(baseline.hazard, [0.5, -0.3])
    numerical = [
        (doubly_robust_response(*parts(at + step)) - doubly_robust_response(*parts(at - step))) @ directions / 2e-7
        for step in 1e-7 * np.eye(5)
    ]
    slopes = working_model_slopes(*parts(at), baseline, x, directions, scale="days")
    assert_allclose(np.vstack(slopes), numerical, rtol=1e-5, atol=1e-5)


def test_a_rows_influence_through_a_weighted_cox_fit_matches_central_differences():
    rng = np.random.default_rng(1)
    x, weight = rng.normal(size=(40, 2)), rng.uniform(0.5, 3, 40)
    grid = event_grid(np.zeros(40), floats(rng.integers(1, 8, 40)), rng.random(40) < 0.6)
    by_jump, by_coefficient = rng.normal(size=(len(grid.times), 3)), rng.normal(size=(2, 3))

    def statistics(weight):
        found = fit_cox(x, FixedWeights(grid, weight), "ab")
        return found.baseline.hazard @ by_jump + found.coef @ by_coefficient

    numerical = [(statistics(weight * (1 + d)) - statistics(weight * (1 - d))) / 2e-4 for d in 1e-4 * np.eye(40)]
    likelihood = PartialLikelihood(x, FixedWeights(grid, weight))
    state = likelihood.at(fit_cox(x, FixedWeights(grid, weight), "ab").coef)
    assert_allclose(likelihood.influence_through(state, by_jump, by_coefficient), numerical, atol=1e-4)


def test_rounding_does_not_choose_the_slope_on_a_row_of_the_table():
    cohort = WeightedCohort.generate(0, cap=3)
    paths, who = cohort.paths, ints(np.flatnonzero(cohort.time > 2))
    baseline = Baseline(floats([1, 3, 6]), floats([0.1, 0.2, 0.1]), ints([0, 3]), floats([]))
    table, x = tabulate(baseline, floats([-4, 4]), horizon=7.0, scale="days"), np.ones((len(paths.stop), 1))

    def slopes(predictor):  # 0 is on the middle row
        spans = (who, 0 * who + 2.0, 0 * who + 9.0)
        steps = StepFunctions(paths.offsets, paths.stop, predictor * x[:, 0])
        other = other_exits(cohort.time, np.zeros(30, bool))
        rows = follow_windows(cohort.time, cohort.died, spans, steps, paths, other, horizon=7.0, scale="days")
        return np.vstack(working_model_slopes(rows, table, paths, baseline, x, np.ones((len(who), 1)), scale="days"))

    assert_allclose(slopes(-1e-13), slopes(1e-13), rtol=1e-9)
