import numpy as np
import pytest
from numpy.testing import assert_allclose

from waitmark.simulate import xiang
from waitmark.simulate.designs import run_replicates
from waitmark.simulate.performance import performance


@pytest.mark.parametrize(("beta", "censored"), [(xiang.BETA_A, 0.59), (xiang.BETA_B, 0.49)])
def test_the_latent_times_follow_the_stated_model(beta, censored):
    sample = xiang.generate(np.random.default_rng(1), beta, 20_000)
    design = sample.candidates.assign(one=1)[["one", "z0", "z2"]].to_numpy()
    assert_allclose(np.linalg.lstsq(design, np.log(np.minimum(sample.latent_death, 5)))[0], beta, atol=0.06)
    early = sample.candidates.eval("outcome == 'transplant' and end < 5")
    assert early.mean() == pytest.approx(censored, abs=0.015)


def test_weights_remove_the_bias_of_plain_pseudo_observations():
    design = xiang.DESIGNS[0]
    table = performance(design, [run_replicates(design, 0, 24, seed=1)]).set_index(["method", "term"]).sort_index()
    assert set(table.index.levels[0]) == {"uncensored", "po", "ipcw-po", "mi"}
    for method, biases in {"po": [0.09, -0.31, -0.02], "ipcw-po": [0.03, -0.05, -0.04]}.items():
        assert_allclose((table.loc[method, "bias"] - biases) / table.loc[method, "bias_mce"], 0, atol=3)
    slope = table.xs("z0", level="term")
    assert slope.loc["po", "bias"] < -2 * slope.loc["po", "bias_mce"]
    assert abs(slope.loc["ipcw-po", "bias"]) < abs(slope.loc["po", "bias"]) / 2
