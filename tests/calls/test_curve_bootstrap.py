"""The weighted curve's bootstrap, against a literal one that builds each resample from the tables."""

import numpy as np
import pandas as pd
import pytest
from analysing import survival_of
from numpy.testing import assert_allclose

from waitmark.analyses import curve_bootstrap
from waitmark.errors import ModelError
from waitmark.simulate.designs import open_tables
from waitmark.simulate.realistic import design_r, generate

SAMPLE = generate(np.random.default_rng(2), design_r, 200)
CANDIDATES = SAMPLE.candidates.assign(severity=SAMPLE.history.groupby("id")["severity"].first())


def opened(candidates, bootstrap=0):
    sections = {"censoring": {"formula": "severity + x"}, "urgency": {"formula": "g", "bootstrap": bootstrap}}
    return open_tables({"candidates": candidates}, **sections)


def test_the_errors_are_those_of_curves_with_their_own_weights(monkeypatch):
    monkeypatch.setattr(curve_bootstrap, "BATCH", 4)
    waitlist = opened(CANDIDATES, 10)
    found, cohort, again = survival_of(waitlist), waitlist.cohort.result(), []
    curve, by_person = found.curves["ipcw"], cohort.rows["id"].astype(int).to_numpy()[np.argsort(cohort.person)]
    for number in range(10):
        drawn = CANDIDATES.take(by_person[np.random.default_rng([1, number]).integers(0, 200, 200)])
        again.append(survival_of(opened(drawn.assign(id=range(200)))).curves["ipcw"].at(curve.times).survival)
    assert_allclose(curve.se, pd.DataFrame(again).std(), rtol=1e-6)
    assert_allclose(curve.survival, survival_of(opened(CANDIDATES)).curves["ipcw"].survival)
    assert (curve.df, found.facts["curve_resamples"]) == (9, 10)


@pytest.mark.parametrize(("failures", "says"), [(1, "comes from the rest"), (2, "is not the bootstrap's")])
def test_failed_resamples_are_counted(monkeypatch, failures, says):
    fails, fit_weights = [True] * failures, curve_bootstrap.fit_weights

    def failing(tables):
        if fails and fails.pop():
            raise ModelError("no fit")
        return fit_weights(tables)

    monkeypatch.setattr(curve_bootstrap, "fit_weights", failing)
    found = survival_of(opened(CANDIDATES, 10))
    (message,) = [x.message for x in found.warnings if x.code == "failed-resamples"]
    assert f"{failures} of 10" in message and says in message
    assert found.curves["ipcw"].df == (8 if failures == 1 else np.inf)
