import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

import waitmark
from waitmark.simulate import tayob_murray as design
from waitmark.simulate.catalogue import DESIGNS
from waitmark.simulate.designs import run_replicates


def test_the_closed_form_mean_equals_the_papers_integral():
    early, late = 0.03, 0.2
    mean = quad(lambda u: np.log(u) * early * np.exp(-early * u), 0, 6)[0]
    mean += quad(lambda u: np.log(u) * late * np.exp(-6 * early - late * (u - 6)), 6, 12)[0]
    assert design.mean_log_time(np.array(early), np.array(late)) == pytest.approx(
        mean + np.log(12) * np.exp(-6 * (early + late))
    )


def test_imputation_recovers_the_truth_in_a_large_sample():
    sample = design.generate(np.random.default_rng(1), 12_000)
    assert (sample.candidates["outcome"] == "transplant").mean() == pytest.approx(0.22, abs=0.015)
    settings = {"horizon": design.HORIZON, "spacing": design.SPACING, "windows": design.WINDOWS, "donors": 5}
    result = waitmark.urgency(
        sample.candidates, sample.history, censoring=design.CENSORING, formula=design.FORMULA, **settings
    )
    assert_allclose((result.params - list(design.TRUTH.values())) / result.bse, 0, atol=3)
    assert_allclose(result.bse * np.sqrt(12_000 / 300), [0.091, 0.112, 0.157], rtol=0.12)


@pytest.mark.parametrize("correlation", ["independence", "unstructured"])
def test_the_design_gives_the_same_fit_on_arrays_as_from_tables(correlation):
    rng = np.random.default_rng([1, 0])
    sample, seed = design.generate(rng), int(rng.integers(2**31))
    settings = {"horizon": 12, "spacing": 6, "windows": 3, "donors": 5, "correlation": correlation, "seed": seed}
    result = waitmark.urgency(
        sample.candidates, sample.history, censoring=design.CENSORING, formula=design.FORMULA, **settings
    )
    draws = run_replicates(DESIGNS["tayob-1"], 0, 1, seed=1).draws.query(f"method == 'mi-windows, {correlation}'")
    assert [*draws["estimate"], *draws["se"]] == pytest.approx([*result.params, *result.bse])
