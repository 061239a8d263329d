import numpy as np
import pytest
from scipy import stats

from waitmark.stats.arrays import floats
from waitmark.stats.estimate import Estimate
from waitmark.stats.pooling import pool


def fits(estimates, variances):
    return [
        Estimate(terms=("x",), coef=floats([e]), cov=floats([[v]])) for e, v in zip(estimates, variances, strict=True)
    ]


FIVE = fits(range(13, 18), range(3, 8))  # within 5, between 2.5


def test_rubins_rules_by_hand():
    pooled = pool(FIVE)
    assert (pooled.coef[0], pooled.cov[0, 0]) == pytest.approx((15, 5 + 1.2 * 2.5))
    assert pooled.df[0] == pytest.approx(28.444, abs=1e-3)
    assert pooled.missing_information[0] == pytest.approx((0.6 + 2 / (28.4444 + 3)) / 1.6, abs=1e-5)
    assert pooled.monte_carlo_error[0] == pytest.approx(np.sqrt(2.5 / 5))
    assert pooled.interval()[1][0] == pytest.approx(15 + stats.t.ppf(0.975, 256 / 9) * np.sqrt(8))
    assert pooled.p[0] == pytest.approx(2 * stats.t.sf(15 / np.sqrt(8), 256 / 9))


def test_barnard_rubin_degrees_of_freedom():
    observed = 11 / 13 * 10 * (1 - 3 / 8)
    assert pool(FIVE, complete_df=10).df[0] == pytest.approx(1 / (9 / 256 + 1 / observed))


@pytest.mark.parametrize("rule", ["rubin", "li"])
@pytest.mark.parametrize("complete_df", [np.inf, 50])
def test_identical_estimates_give_no_nan(rule, complete_df):
    pooled = pool(fits([0.1] * 3, [4] * 3), complete_df=complete_df, rule=rule)
    assert pooled.se[0] == 2
    assert np.isfinite([*pooled.interval(), pooled.p, pooled.missing_information]).all()
    assert 0 < pooled.joint_test([0]).p < 1


def test_the_papers_joint_test():
    coefs = floats([[1, 2], [2, 2], [3, 2]])  # between is diag(1, 0)
    each = [Estimate(terms=("a", "b"), coef=coef, cov=np.diag([2.0, 1.0])) for coef in coefs]
    r = (1 + 1 / 3) * (1 / 2) / 2
    test = pool(each).joint_test([0, 1])
    assert test.statistic == pytest.approx((4 / 2 + 4 / 1) / (1 + r) / 2)
    assert test.df == pytest.approx(2 * 3 * (1 + 1 / r) ** 2 / 2)
    assert test.p == pytest.approx(stats.f.sf(test.statistic, 2, test.df))
    assert pool(each, rule="li").se == pytest.approx(np.sqrt((1 + r) * np.array([2, 1])))


@pytest.mark.parametrize("each", [FIVE, fits([3.0] * 3, [4] * 3)])
@pytest.mark.parametrize("rule", ["rubin", "li"])
def test_the_joint_test_of_one_coefficient_is_its_t_test_in_a_small_study(each, rule):
    pooled = pool(each, complete_df=10, rule=rule)
    assert pooled.joint_test([0]).df == pytest.approx(pooled.df[0])
    assert pooled.joint_test([0]).p == pytest.approx(pooled.p[0])


def test_the_joint_test_allows_for_a_small_study():
    each = [Estimate(terms=("a", "b"), coef=floats([a, 2]), cov=np.diag([2.0, 1.0])) for a in (1, 2, 3)]
    large, observed = 2 * 3 * (1 + 3) ** 2 / 2, 11 / 13 * 10 * 3 / 4  # r is 1/3
    assert pool(each, complete_df=10).joint_test([0, 1]).df == pytest.approx(1 / (1 / large + 1 / observed))
