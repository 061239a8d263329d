import numpy as np
import pytest

from waitmark.stats.arrays import floats, ints
from waitmark.stats.log_rank import log_rank_test


@pytest.mark.parametrize("order", [(0, 1, 2), (1, 0, 2), (2, 1, 0)])
def test_a_group_that_leaves_before_any_death_adds_no_degree_of_freedom(order):
    time, died = floats([0.5, 0.5, 1, 2, 3, 4, 5, 6]), np.arange(8) > 1
    test = log_rank_test(time[None], died[None], ints(np.repeat(order, [2, 3, 3])))
    shares = np.array([3 / 6, 2 / 5, 1 / 4])  # of those at risk, at each of the first three deaths
    assert test.terms == 1
    assert test.statistic == pytest.approx((3 - shares.sum()) ** 2 / (shares * (1 - shares)).sum())
