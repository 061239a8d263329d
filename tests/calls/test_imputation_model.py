"""Imputing a third of a covariate at random keeps its effect, whatever its shape."""

import numpy as np
import pandas as pd
import pytest
from analysing import findings_of, fits_of, list_of

import waitmark

N = 3000


def listed(rng, risk, **covariates):
    death = rng.exponential(1000 * np.exp(-risk))
    outcome = np.select([death <= 365, np.arange(N) % 10 == 0], ["death", "transplant"], "waiting")
    return pd.DataFrame({"id": np.arange(N), "end": np.ceil(death.clip(max=365)), "outcome": outcome, **covariates})


def shift(rng, rows, blank, term, **settings):
    """How far imputing moves a term, as a share of its coefficient in the full data."""
    hidden = rng.random(N) < 0.33
    incomplete = rows.assign(**{name: rows[name].mask(hidden) for name in blank})
    full, imputed = (waitmark.urgency(x, method="cox", missing="impute", **settings) for x in (rows, incomplete))
    return abs(imputed.params[term] / full.params[term] - 1)


def test_near_copies_that_are_blank_together():
    rng = np.random.default_rng(1)
    x = rng.normal(size=N)
    rows = listed(rng, x, x=x, twin=x + rng.normal(0, 0.05, N))
    assert shift(rng, rows, ["x", "twin"], "x", formula="x", censoring="twin") < 0.08


def test_a_factor_coded_by_numbers():
    rng = np.random.default_rng(2)
    region = rng.integers(1, 4, N)
    rows = listed(rng, 1.5 * (region == 2), region=region, z=region + rng.normal(size=N))
    assert shift(rng, rows, ["region"], "C(region)[T.2]", formula="C(region) + z") < 0.1


def test_a_u_shape():
    rng = np.random.default_rng(3)
    x = rng.normal(size=N)
    rows = listed(rng, 0.5 * x**2 - 0.5, x=x, z=x + rng.normal(size=N))
    assert shift(rng, rows, ["x"], "I(x ** 2)", formula="x + I(x ** 2) + z") < 0.15


def test_the_complete_cases_are_shown_on_the_same_scaling():
    rng = np.random.default_rng(4)
    x = rng.normal(size=N)
    rows = listed(rng, x, x=x, y=np.where(abs(x) > 0.8, np.nan, rng.normal(size=N)))
    sections = {"cohort": {"missing": "impute"}, "validation": {"split": "none"}}
    waitlist = list_of({"candidates": rows}, urgency={"formula": "scale(x) + y", "methods": ["cox"]}, **sections)
    compared = findings_of(fits_of(waitlist)).tables["missing_information"].set_index("term")
    slope = waitmark.urgency(rows, formula="x + y", method="cox", missing="exclude").params["x"]
    assert compared.loc["scale(x)", "complete_case_estimate"] == pytest.approx(slope * x.std(ddof=1), rel=1e-6)
