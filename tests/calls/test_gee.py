import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import waitmark

PEERS = {
    "independence": sm.cov_struct.Independence,
    "exchangeable": sm.cov_struct.Exchangeable,
    "ar1": lambda: sm.cov_struct.Autoregressive(grid=False),
    "unstructured": sm.cov_struct.Unstructured,
}


def generated(seed, people=150):
    """Four windows with gaps, so that a window's number and its position differ."""
    rng = np.random.default_rng(seed)
    noise = rng.multivariate_normal(np.zeros(4), 0.6 ** np.abs(np.subtract.outer(range(4), range(4))), people)
    rows = pd.DataFrame({"id": np.repeat(range(people), 4), "window": np.tile(range(4), people)})
    rows = rows.assign(x=rng.normal(2020, 3, len(rows)), z=np.repeat(rng.random(people), 4))
    return rows.assign(y=0.1 * (rows["x"] - 2020) - rows["z"] + noise.ravel())[rng.random(len(rows)) < 0.75]


def fit(rows, correlation, formula="y ~ x + z"):
    return waitmark.gee(rows, formula, cluster="id", window="window", correlation=correlation)


@pytest.mark.parametrize("correlation", PEERS)
@pytest.mark.parametrize("seed", range(2))
def test_agrees_with_statsmodels(seed, correlation):
    rows = generated(seed)
    if correlation == "ar1":  # statsmodels inverts this one by position, so it is no reference where there are gaps
        rows = rows.assign(window=rows.groupby("id").cumcount())
    model = sm.GEE.from_formula(
        "y ~ x + z", "id", rows, time=rows[["window"]].to_numpy(), cov_struct=PEERS[correlation]()
    )
    peer, ours = model.fit(maxiter=60, ctol=1e-7), fit(rows, correlation)
    assert_allclose((ours.params - peer.params) / peer.bse, 0, atol=1e-5)
    assert_allclose(ours.bse, peer.bse, rtol=1e-5)


@pytest.mark.parametrize("correlation", PEERS)
def test_clusters_are_found_by_value(correlation):
    rows = generated(2)
    assert_allclose(
        fit(rows.sample(frac=1, random_state=1), correlation).summary(), fit(rows, correlation).summary(), rtol=1e-6
    )


def test_correlations_are_indexed_by_window():
    rows = generated(3, people=3000).query("window < 3 and not (window == 1 and id % 2 == 0)")
    assert_allclose(fit(rows, "unstructured").correlation.loc[0], [1, 0.6, 0.36], atol=0.06)
    in_days = fit(rows.assign(window=rows["window"] * 182.5), "ar1").correlation
    assert_allclose(in_days.loc[0], [1, 0.6, 0.36], atol=0.06)


def test_ar1_with_gaps_equals_literal_generalised_least_squares():
    rows = generated(4)
    result = fit(rows, "ar1")
    rho, lag = result.correlation.loc[0, 1], np.abs(np.subtract.outer(*[rows["window"].to_numpy()] * 2))
    sigma = rho**lag * np.equal.outer(*[rows["id"].to_numpy()] * 2)
    assert_allclose(result.params, sm.GLS(rows["y"], sm.add_constant(rows[["x", "z"]]), sigma).fit().params, rtol=1e-6)


def test_the_response_may_be_arithmetic():
    rows = generated(5)
    assert_allclose(fit(rows, "independence", "y - z ~ z").params, fit(rows, "independence", "y ~ z").params - [0, 1])


def test_a_mean_by_hand():
    result = waitmark.gee(pd.DataFrame({"id": [1, 2, 1, 2, 3], "y": [1, 2, 3, 6, 8]}), "y ~ 1", cluster="id")
    assert result.params["Intercept"] == pytest.approx(4)
    assert result.bse["Intercept"] == pytest.approx(np.sqrt((-3 - 1) ** 2 + (-2 + 2) ** 2 + 4**2) / 5)


@pytest.mark.parametrize(
    ("change", "formula", "error", "message"),
    [
        (lambda r: pd.concat([r, r.head(1)]), "y ~ x", waitmark.InputError, "1 row .* a repeated window"),
        (lambda r: r.assign(twin=2 * r["x"]), "y ~ x + twin", waitmark.ModelError, "x and twin are collinear"),
        (lambda r: r.assign(one=0.1), "y ~ x + one", waitmark.ModelError, "one is constant"),
        (lambda r: r.assign(y=r["y"].mask(r["id"] == 0)), "y ~ x", waitmark.InputError, "Column y is missing"),
        (lambda r: r, "x + z", waitmark.InputError, "should have the form"),
        (lambda r: r[r["id"] < 3], "y ~ x + z", waitmark.ModelError, "cannot support 3 terms"),
        (lambda r: r[(r["window"] < 3) | (r["id"] < 3)], "y ~ x + z", waitmark.ModelError, "too few candidates"),
    ],
)
def test_refusals(change, formula, error, message):
    with pytest.raises(error, match=message):
        fit(change(generated(0)), "unstructured", formula)
