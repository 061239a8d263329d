"""Quick versions of Pan & Schaubel's simulations. The limits allow for the smaller number of replicates."""

import pytest

from waitmark.simulate.designs import run_replicates
from waitmark.simulate.pan_schaubel import DESIGNS
from waitmark.simulate.performance import performance


def measured(name, replicates):
    design = next(design for design in DESIGNS if design.name == name)
    table = performance(design, [run_replicates(design, 0, replicates, seed=1)])
    assert not table["failed"].any()
    return table.set_index("method")


def test_the_bias_test_holds_its_level_only_with_fitted_weights():
    table = measured("pan-1-500-50", 200)
    full, fixed = table.loc["selection-bias"], table.loc["fixed weights"]
    assert abs(full["mean"]) < 0.012
    assert full["sd"] == pytest.approx(full["paper_sd"], rel=0.15)
    assert full["se"] == pytest.approx(full["paper_se"], rel=0.08)
    assert 0.01 <= full["rejection"] <= 0.085
    assert fixed["rejection"] == pytest.approx(fixed["paper_rejection"], abs=0.1)


@pytest.mark.parametrize(
    ("name", "low", "high"), [("pan-power-100", 0.04, 0.22), ("pan-power-500", 0.89, 1), ("pan-error-100", 0.08, 0.28)]
)
def test_power(name, low, high):
    assert low <= measured(name, 100)["rejection"].item() <= high


def test_the_band_covers_zero_when_selection_is_at_random():
    assert 0.91 <= measured("pan-band", 200)["coverage"].item() <= 0.99
