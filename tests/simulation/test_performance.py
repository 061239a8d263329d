from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from waitmark.simulate.catalogue import DESIGNS
from waitmark.simulate.designs import Design, Draw, Efficiency, run_replicates
from waitmark.simulate.performance import performance
from waitmark.simulate.replication import Plan


def efficiencies(sample, rule, count):
    design = Design("toy", "A toy", sample, {"x": 0.0}, efficiency=rule)
    return performance(design, [run_replicates(design, 0, count, seed=1)]).set_index("method")


def giving(**values):
    return {method: lambda value=value: {"x": Draw(value)} for method, value in values.items()}


def test_efficiency_is_a_ratio_of_variances_with_its_monte_carlo_error():
    table = efficiencies(lambda rng: giving(wide=rng.normal(0, 2), narrow=rng.normal(5, 1)), Efficiency("wide"), 1600)
    ratio, error = table.loc["narrow", ["efficiency", "efficiency_mce"]]
    assert ratio == pytest.approx((table.loc["wide", "sd"] / table.loc["narrow", "sd"]) ** 2)
    assert error == pytest.approx(ratio * np.sqrt(2 / 1600 + 2 / 1600), rel=0.1)  # of two independent normal variances


def test_a_term_with_no_true_value_has_no_coverage():
    design = Design("toy", "A toy", lambda _: {"own": lambda: {"x": Draw(3, 1, 1, 5)}}, {"x": np.nan})
    row = performance(design, [run_replicates(design, 0, 2, seed=1)]).iloc[0]
    assert (row["mean"], row["rejection"]) == (3, 1) and np.isnan(row["coverage"])


def test_efficiency_around_a_method_counts_bias_and_not_the_noise_that_they_share():
    def sample(rng):
        full = rng.normal()
        return giving(full=full, far=full + 3, near=full - 1)

    table = efficiencies(sample, Efficiency("far", around="full"), 5)
    assert table["efficiency"].tolist() == pytest.approx([np.nan, 1, 3**2], nan_ok=True)


@pytest.mark.parametrize("family", ["tayob", "xiang", "gong", "pan", "hsu"])
def test_the_manual_holds_each_design_of_a_paper_at_its_own_count(family):
    table = pd.read_csv(Path(__file__).parents[2] / "docs" / "data" / f"{family}.csv")
    counts = set(zip(table["design"], table["replicates"] + table["failed"], strict=True))
    own = Plan.of([family], None, 1).replicates
    assert {(name, count) for name, count in own.items() if DESIGNS[name].published} <= counts <= set(own.items())
