import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit

from waitmark.stats.arrays import bools, floats
from waitmark.stats.chained_equations import DONORS, Variable, draw_donors, nearest, outcome_predictors
from waitmark.stats.estimate import critical_value
from waitmark.stats.pooling import rubin


def number(values, hidden=False, later=None):
    return Variable(np.where(hidden, np.nan, values)[:, None], later if later is None else later[:, None])


def none(n):
    return np.empty((n, 0))


def test_the_outcome_enters_as_its_indicator_and_nelson_aalen_estimate():
    time, died, moved = floats([3, 1, 3, 2, 5]), bools([1, 1, 0, 0, 1]), bools([0, 0, 1, 1, 0])
    death = {1: 1 / 5, 2: 1 / 5, 3: 1 / 5 + 1 / 3, 5: 1 / 5 + 1 / 3 + 1}
    move = {1: 0, 2: 1 / 4, 3: 1 / 4 + 1 / 3, 5: 1 / 4 + 1 / 3}
    expected = np.column_stack([died, moved, [death[t] for t in time], [move[t] for t in time]])
    assert_allclose(outcome_predictors(time, [died, moved]), expected)


@pytest.mark.parametrize("seed", range(4))
def test_a_donor_is_drawn_evenly_from_the_nearest(seed):
    rng = np.random.default_rng(seed)
    donors, wanted = rng.normal(size=(40, 1 + seed % 3)), rng.normal(size=1 + seed % 3)
    drawn = np.bincount(nearest(donors, np.tile(wanted, (5000, 1)), rng), minlength=40) / 5000
    expected = np.zeros(40)
    expected[np.argsort(np.linalg.norm(donors - wanted, axis=1))[:DONORS]] = 1 / DONORS
    assert_array_equal(drawn > 0, expected > 0)
    assert_allclose(drawn, expected, atol=0.025)


def test_tied_donors_share_their_chance():
    donors = floats([0.1, 0.2, *[1] * 12, 5])[:, None]
    drawn = np.bincount(nearest(donors, np.zeros((20_000, 1)), np.random.default_rng(1)), minlength=15) / 20_000
    assert_allclose(drawn, [1 / 5, 1 / 5, *[3 / 5 / 12] * 12, 0], atol=0.01)


@pytest.mark.parametrize("seed", range(5))
def test_observed_values_stay_and_every_donor_is_observed(seed):
    rng = np.random.default_rng(seed)
    values, hidden = rng.integers(0, 3, (4, 60)).astype(float), rng.random((4, 60)) < 0.3
    values[2], values[3] = values[0], 1  # one predictor repeats another, and one is constant
    later = np.where(rng.random(60) < seed / 4, values[0], np.nan)
    variables = [number(own, blank, later) for own, blank in zip(values, hidden, strict=True)]
    for donor, blank in zip(draw_donors(variables, none(60), rng), hidden, strict=True):
        assert_array_equal(donor[~blank], np.flatnonzero(~blank))
        assert not blank[donor].any()


def test_intervals_for_a_mean_cover_where_the_complete_cases_are_biased():
    rng, covered, complete_cases = np.random.default_rng(2), [], []
    for _ in range(400):
        x = rng.normal(size=200)
        y, hidden = x + rng.normal(size=200), rng.random(200) < expit(x - 0.5)
        sets = np.array([y[draw_donors([number(y, hidden)], x[:, None], rng)[0]] for _ in range(5)])
        pooled = rubin(sets.mean(axis=1)[:, None], sets.var(axis=1, ddof=1)[:, None] / 200, 199)
        covered.append(abs(pooled.estimate[0]) < critical_value(pooled.df)[0] * np.sqrt(pooled.variance[0]))
        complete_cases.append(y[~hidden].mean())
    assert np.mean(complete_cases) < -0.25
    assert 0.92 <= np.mean(covered) <= 0.98


def test_two_incomplete_variables_keep_their_link_and_a_factor_has_no_order():
    rng = np.random.default_rng(3)
    level = rng.integers(0, 3, 6000)
    y, hidden = floats([0, 2, -2])[level] + rng.normal(size=6000), rng.random((2, 6000)) < 0.4
    factor = Variable(np.where(hidden[0, :, None], np.nan, np.eye(3)[level]))
    of_level, of_y = draw_donors([factor, number(y, hidden[1])], none(6000), rng)
    both = hidden.all(axis=0)
    assert_allclose([y[of_y][both & (level[of_level] == k)].mean() for k in range(3)], [0, 2, -2], atol=0.25)


def test_a_later_measurement_informs_those_who_have_one():
    rng = np.random.default_rng(4)
    y, hidden, has_later = rng.normal(size=4000), rng.random(4000) < 0.3, rng.random(4000) < 0.5
    later = np.where(has_later, y + rng.normal(0, 0.1, 4000), np.nan)
    error = y[draw_donors([number(y, hidden, later)], none(4000), rng)[0]] - y
    assert error[hidden & has_later].std() == pytest.approx(0.1 * np.sqrt(2), rel=0.2)
    assert error[hidden & ~has_later].std() == pytest.approx(np.sqrt(2), rel=0.1)
