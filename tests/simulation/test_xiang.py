import numpy as np
import pytest
from numpy.testing import assert_allclose

import waitmark
from waitmark.simulate import xiang
from waitmark.simulate.catalogue import DESIGNS
from waitmark.simulate.designs import run_replicates
from waitmark.simulate.performance import performance
from waitmark.stats.curves import kaplan_meier


@pytest.mark.parametrize(("beta", "censored"), [(xiang.BETA_A, 0.59), (xiang.BETA_B, 0.49)])
def test_the_latent_times_follow_the_stated_model(beta, censored):
    sample = xiang.generate(np.random.default_rng(1), beta, 20_000)
    design = sample.candidates.assign(one=1)[["one", "z0", "z2"]].to_numpy()
    assert_allclose(np.linalg.lstsq(design, np.log(np.minimum(sample.latent_death, 5)))[0], beta, atol=0.06)
    early = sample.candidates.eval("outcome == 'transplant' and end < 5")
    assert early.mean() == pytest.approx(censored, abs=0.015)


@pytest.mark.parametrize(("name", "beta", "censored"), [("a", xiang.BETA_A, 0.50), ("b", xiang.BETA_B, 0.36)])
def test_the_lower_baseline_gives_the_thesiss_censoring_and_survival(name, beta, censored):
    sample, design = xiang.generate(np.random.default_rng(1), beta, 40_000, xiang.STATED), DESIGNS[f"xiang-{name}"]
    time, died = sample.candidates["end"].to_numpy(), (sample.candidates["outcome"] == "death").to_numpy()
    assert (~died & (time < 5)).mean() == pytest.approx(censored, abs=0.01)
    curves = {"uncensored": xiang.true_survival(beta), "km": kaplan_meier(time, died).at(xiang.YEARS).survival}
    for method, curve in curves.items():
        assert_allclose(curve, [design.published[method, f"S({year})"].mean for year in range(1, 6)], atol=0.01)


def test_weights_remove_the_bias_of_plain_pseudo_observations():
    design = xiang.DESIGNS[0]
    table = performance(design, [run_replicates(design, 0, 24, seed=1)]).set_index(["method", "term"]).sort_index()
    assert set(table.index) >= set(design.published)
    for method, biases in {"po": [0.09, -0.31, -0.02], "ipcw-po": [0.03, -0.05, -0.04]}.items():
        assert_allclose((table.loc[method, "bias"] - biases) / table.loc[method, "bias_mce"], 0, atol=3)
    slope = table.xs("z0", level="term")
    assert slope.loc["po", "bias"] < -2 * slope.loc["po", "bias_mce"]
    assert abs(slope.loc["ipcw-po", "bias"]) < abs(slope.loc["po", "bias"]) / 2
    assert abs(slope.loc["mi, matched", "bias"]) < abs(slope.loc["mi", "bias"])


@pytest.mark.parametrize(("method", "donors"), [("mi", {}), ("mi, matched", xiang.MATCHED)])
def test_the_design_gives_the_same_fit_on_arrays_as_from_tables(method, donors):
    rng = np.random.default_rng([1, 0])
    sample, seed = xiang.generate(rng, xiang.BETA_B), int(rng.integers(2**31))
    settings = {"formula": "z0 + z2", "horizon": 5, "spacing": 5, "windows": 1, "method": "mi", "seed": seed} | donors
    result = waitmark.urgency(sample.candidates, sample.history, censoring=xiang.CENSORING, **settings)
    draws = run_replicates(DESIGNS["xiang-b"], 0, 1, seed=1).draws.query("method == @method")[:3]
    assert [*draws["estimate"], *draws["se"]] == pytest.approx([*result.params, *result.bse])
