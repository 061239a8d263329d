"""A design that holds the fixed columns once for each candidate, against the whole matrix."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from waitmark.stats.cox import fit_cox
from waitmark.stats.risk_sets import FixedWeights, event_grid
from waitmark.stats.split_design import SplitDesign


@pytest.mark.parametrize("columns", [[], [2], [0, 3]])
@pytest.mark.parametrize("options", [{}, {"ties": "efron", "penalty": 1.0}, {"cluster": np.arange(400) // 4}])
def test_a_cox_fit_is_that_of_the_whole_matrix(columns, options):
    rng = np.random.default_rng(1)
    who, fixed, changing = (
        np.sort(rng.integers(0, 60, 400)),
        rng.normal(50, 1, (60, 4)),
        rng.random((400, len(columns))),
    )
    whole, fixed[:, columns] = fixed[who], 0
    whole[:, columns] = changing
    start = rng.integers(0, 9, 400).astype(float)
    grid = event_grid(start, start + rng.integers(1, 5, 400), rng.random(400) < 0.3, who % 2)
    sets, design = FixedWeights(grid, rng.uniform(1, 2, 400)), SplitDesign(fixed, changing, columns, who)
    found, expected = (fit_cox(x, sets, list("abcd"), overwrite=True, **options) for x in (design, whole))
    assert_allclose(found.coef, expected.coef, rtol=1e-10)
    assert_allclose(found.cov, expected.cov, rtol=1e-10)
    assert_allclose(found.baseline.hazard, expected.baseline.hazard, rtol=1e-10)
    assert_allclose(design @ found.coef, whole @ found.coef, atol=1e-12)  # both were centred in place
