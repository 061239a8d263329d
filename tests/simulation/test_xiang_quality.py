"""Quick seeded versions of Xiang's scenarios, against the figures of an independent implementation."""

import numpy as np
import pytest

from waitmark.simulate.designs import run_replicates
from waitmark.simulate.performance import performance
from waitmark.simulate.xiang_quality import DESIGNS, LEVELS, SHARES, generate

REPLICATES = 60
# Means of 1,000 replicates, in thousandths: po's coefficients, mi's coefficients and shares, zt's shares, km's shares.
EXPECTED = {
    1: [-1000, 1002, -1007, -998, 987, -1009, 462, 256, 163, 466, 262, 162, 471, 264, 163],
    2: [-951, 1080, -1094, -912, 1078, -1121, 496, 295, 182, 488, 286, 170, 518, 343, 236],
    3: [-1027, 990, -999, -996, 990, -974, 475, 265, 164, 461, 244, 139, 477, 266, 157],
}


@pytest.mark.parametrize(("scenario", "censored"), [(1, 0.403), (2, 0.488), (3, 0.431)])
def test_the_generator_gives_the_published_censoring_and_survival(scenario, censored):
    trial = generate(np.random.default_rng(1), scenario, 200_000)
    assert trial.paths().censored.mean() == pytest.approx(censored, abs=0.01)
    trial.censoring[:] = np.inf
    truth = [DESIGNS[scenario - 1].truth[name] for name in SHARES]
    assert (trial.paths().total[:, None] > LEVELS).mean(axis=0) == pytest.approx(truth, abs=0.005)


@pytest.mark.parametrize("scenario", EXPECTED)
def test_the_estimators_agree_within_monte_carlo_error(scenario):
    design = DESIGNS[scenario - 1]
    table = performance(design, [run_replicates(design, 0, REPLICATES, seed=1)])
    table = table[table["method"].isin(["po", "mi", "zt", "km"])]
    allowed = 3 * table["sd"] * np.sqrt(1 / REPLICATES + 1 / 1000)
    assert not table["failed"].any()
    assert ((table["mean"] - np.array(EXPECTED[scenario]) / 1000).abs() < allowed).all()
