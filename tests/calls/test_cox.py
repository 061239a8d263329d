import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from statsmodels.duration.hazard_regression import PHReg
from support import table

import waitmark
from waitmark.stats import cox as cox_module

TIED = pd.DataFrame({"stop": [1, 1, 1, 2, 2, 3], "event": 1, "x": [1, 1, 0, 1, 0, 0]})


def generated(seed, n=120):
    rng = np.random.default_rng(seed)
    start = rng.integers(0, 4, n)
    rows = {"start": start, "stop": start + rng.integers(1, 9, n), "event": (rng.random(n) < 0.6).astype(int)}
    extras = {"w": rng.uniform(0.5, 3, n), "group": rng.integers(0, 3, n), "id": rng.integers(0, 40, n)}
    return pd.DataFrame({**rows, "x": rng.normal(size=n), "z": rng.integers(0, 2, n), **extras})


def fit(rows, formula="x + z", **options):
    return waitmark.cox(rows, formula, start="start", stop="stop", event="event", **options)


def test_tied_deaths_by_hand():
    assert waitmark.cox(TIED, "x").params["x"] == pytest.approx(np.log(2), abs=1e-8)
    assert waitmark.cox(TIED, "x", ties="efron").params["x"] == pytest.approx(0.871327, abs=1e-6)


def test_breslow_baseline_and_variance_by_hand():
    result = waitmark.cox(TIED, "x")  # the hazard ratio is 2, so the risk sets sum to 9, 4 and 1
    assert_allclose(result.baseline_hazard()["hazard"], [3 / 9, 2 / 4, 1 / 1])
    assert result.bse["x"] ** -2 == pytest.approx(3 * (6 / 9) * (3 / 9) + 2 * (2 / 4) * (2 / 4))
    survival = result.predict_survival(pd.DataFrame({"x": [1]}), [0.5, 1, 1.5, TIED["stop"].max()])
    assert_allclose(survival.iloc[0], np.exp(-2 * np.array([0, 1 / 3, 1 / 3, 1 / 3 + 1 / 2 + 1])))


@pytest.mark.parametrize("ties", ["breslow", "efron"])
@pytest.mark.parametrize("seed", range(3))
def test_agrees_with_statsmodels(seed, ties):
    rows = generated(seed)
    # statsmodels counts a row as at risk at its own entry time
    peer = PHReg(rows["stop"], rows[["x", "z"]], rows["event"], rows["start"] + 1e-6, rows["group"], ties=ties).fit()
    ours = fit(rows, strata="group", ties=ties)
    assert_allclose(ours.params, peer.params, atol=1e-7)
    assert_allclose(ours.bse, peer.bse, rtol=1e-6)


def literal_log_likelihood(rows, coef, ties, weight):
    """Therneau & Grambsch's weighted Efron form, which gives each tied death the mean weight."""
    predictor, total = rows[["x", "z"]].to_numpy() @ coef, 0.0
    for time in rows.loc[rows["event"] == 1, "stop"].unique():
        at_risk = ((rows["start"] < time) & (rows["stop"] >= time)).to_numpy()
        dying = at_risk & ((rows["stop"] == time) & (rows["event"] == 1)).to_numpy()
        risk, gone = weight * np.exp(predictor), np.arange(dying.sum()) / dying.sum() * (ties == "efron")
        total += weight[dying] @ predictor[dying]
        total -= weight[dying].mean() * np.log(risk[at_risk].sum() - gone * risk[dying].sum()).sum()
    return total


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_weighted_fit_maximises_the_literal_likelihood(ties):
    rows = generated(4)
    result = fit(rows, weights="w", ties=ties)

    def at(shift):
        return literal_log_likelihood(rows, result.params.to_numpy() + shift, ties, rows["w"].to_numpy())

    assert result.llf == pytest.approx(at(0))
    for j, step in enumerate(np.eye(2) * 1e-4):
        assert (at(step) - at(-step)) / 2e-4 == pytest.approx(0, abs=1e-5)
        assert (2 * at(0) - at(step) - at(-step)) / 1e-8 == pytest.approx(
            np.linalg.inv(result.cov_params())[j, j], rel=1e-4
        )


def test_sandwich_is_the_sum_of_squared_derivatives_in_each_clusters_weight():
    rows = generated(5, n=60).assign(id=lambda r: r["id"] % 8)

    def moved(cluster, by):
        return fit(rows.assign(w=rows["w"] * (1 + by * (rows["id"] == cluster))), weights="w").params.to_numpy()

    influence = np.array([(moved(cluster, 1e-3) - moved(cluster, -1e-3)) / 2e-3 for cluster in range(8)])
    assert_allclose(fit(rows, weights="w", cluster="id").cov_params(), influence.T @ influence, rtol=1e-4)


def test_sandwich_follows_the_tie_method():
    """The figures are from R survival 3.5-3: coxph(Surv(stop, event) ~ x, robust = TRUE)."""
    assert waitmark.cox(TIED, "x", robust=True).bse["x"] == pytest.approx(0.6032790, abs=1e-6)
    assert waitmark.cox(TIED, "x", robust=True, ties="efron").bse["x"] == pytest.approx(0.7177912, abs=1e-6)


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_splitting_a_row_changes_nothing(ties):
    rows = generated(6)
    middle = (rows["start"] + rows["stop"]) / 2
    split = pd.concat([rows.assign(stop=middle, event=0), rows.assign(start=middle)])
    whole, halves = (fit(each, cluster="id", weights="w", ties=ties) for each in (rows, split))
    assert_allclose(halves.summary(), whole.summary(), rtol=1e-8)


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_doubling_the_weights_changes_neither_coefficients_nor_baselines(ties):
    rows = generated(7)
    once, twice = (fit(rows.assign(w=rows["w"] * k), weights="w", strata="group", ties=ties) for k in (1, 2))
    assert_allclose(twice.params, once.params)
    assert_allclose(twice.baseline_hazard(), once.baseline_hazard())
    assert once.baseline_hazard().groupby("stratum")["cumulative_hazard"].last().nunique() == 3


def test_whole_weights_equal_repeated_rows():
    rows = generated(8).assign(w=lambda r: r["id"] % 3)
    assert_allclose(fit(rows, weights="w").summary(), fit(rows.loc[rows.index.repeat(rows["w"])]).summary())


def test_a_row_is_not_at_risk_at_its_own_start():
    rows = table("""
        start stop event
        0     2    1
        2     5    1
        0     5    0
    """)
    assert_allclose(fit(rows, "1").baseline_hazard()["hazard"], [1 / 2, 1 / 2])


def test_a_covariate_near_2020_does_not_overflow():
    rng = np.random.default_rng(9)
    x = rng.integers(-3, 4, 200)
    rows = pd.DataFrame({"x": x, "stop": rng.exponential(np.exp(-0.5 * x)), "event": 1})
    shifted = rows.assign(x=x + 2020)
    near, far = waitmark.cox(rows, "x"), waitmark.cox(shifted, "x")
    assert far.params["x"] == pytest.approx(near.params["x"]) == pytest.approx(0.5, abs=0.12)
    assert_allclose(far.predict_survival(shifted, [0.5, 2]), near.predict_survival(rows, [0.5, 2]))


def test_a_huge_risk_that_has_left_does_not_blur_the_rest():
    rows = generated(10)
    passing = pd.DataFrame({"start": [2.2], "stop": [2.5], "event": [1], "x": [0], "z": [0], "w": [1e-9]})
    giant = passing.assign(event=0, w=1e25)
    with_giant, without = fit(pd.concat([rows, passing, giant]), weights="w"), fit(rows, weights="w")
    assert_allclose(with_giant.params, without.params, atol=1e-8)


def test_polars_rows_and_the_case_of_names():
    rows = generated(11)
    result = fit(pl.from_pandas(rows), "X + C(Group)")
    assert list(result.params.index) == ["X", "C(Group)[T.1]", "C(Group)[T.2]"]
    assert_allclose(result.params, fit(rows, "x + C(group)").params)
    assert result.joint_test("C(Group)").terms == 2
    assert result.joint_test("X").p == pytest.approx(result.pvalues["X"])


@pytest.mark.parametrize(
    ("x", "formula"),
    [
        ([1, 1, 1, 0, 0, 0], "x"),
        ([6, 5, 4, 3, 2, 1], "x"),
        ([1, 1, 1, 0, 0, 0], "other + x"),
        ([1, 0, 0, 0, 0, 0], "x"),
    ],
)
def test_separation_names_the_term(x, formula):
    rows = pd.DataFrame({"stop": range(1, 7), "event": 1, "x": x, "other": [1, 0, 2, 1, 2, 0]})
    with pytest.raises(waitmark.ModelError, match="separation: x separates"):
        waitmark.cox(rows, formula)


def test_a_level_without_events_separates():
    rows = generated(12, n=2000).assign(rare=lambda r: ((r.index < 12) & (r["event"] == 0)).astype(int))
    with pytest.raises(waitmark.ModelError, match="separation: rare separates"):
        fit(rows, "x + rare + z")


def test_a_rare_strong_effect_is_not_mistaken_for_separation():
    rng = np.random.default_rng(13)
    rare = np.arange(5000) < 15
    rows = pd.DataFrame({"rare": rare, "stop": rng.exponential(np.exp(-5.0 * rare)), "event": 1})
    assert waitmark.cox(rows, "rare").params["rare"] == pytest.approx(5, abs=0.8)


def test_a_rough_start_on_many_rows_changes_nothing(monkeypatch):
    rows = generated(14, n=210_000).assign(event=lambda r: (r["x"] + r.index % 997 / 100 < 0) & (r.index % 3 == 0))
    started = fit(rows)
    monkeypatch.setattr(cox_module, "_rough_fit", lambda *_: None)
    assert_allclose(
        started.summary()[["estimate", "se"]], fit(rows, "I(x) + z").summary()[["estimate", "se"]], atol=1e-9
    )
    assert started._fit.iterations < fit(rows)._fit.iterations


def test_one_cluster_gives_no_false_certainty():
    with pytest.raises(waitmark.ModelError, match="1 cluster cannot support"):
        fit(generated(0).assign(site=1), cluster="site")


def test_no_convergence(monkeypatch):
    monkeypatch.setattr(cox_module, "MAX_ITERATIONS", 1)
    with pytest.raises(waitmark.ModelError, match="no convergence"):
        fit(generated(0))


@pytest.mark.parametrize(
    ("change", "formula", "error", "message"),
    [
        (lambda r: r.assign(twin=r["x"]), "x + z + twin", waitmark.ModelError, "failed: x and twin are collinear"),
        (lambda r: r.assign(s=r["x"] - 2 * r["z"]), "x + z + s", waitmark.ModelError, "x, z and s are collinear"),
        (lambda r: r.assign(one=7.1), "x + one", waitmark.ModelError, "one is constant"),
        (lambda r: r.assign(one="a"), "x + one", waitmark.ModelError, "one is constant"),
        (lambda r: r.assign(event=0), "x", waitmark.ModelError, "no events"),
        (lambda r: r.assign(x=r["x"].mask(r.index == 5)), "x", waitmark.InputError, "Column x is missing in 1 row"),
        (lambda r: r.assign(stop=r["stop"].mask(r.index == 3, r["start"])), "x", waitmark.InputError, "first is row 3"),
        (lambda r: r.assign(event=r["event"] + 1), "x", waitmark.InputError, "should be 0 or 1"),
        (lambda r: r, "log(z)", waitmark.ModelError, r"not a finite number: log\(z\) in \d+ rows"),
        (lambda r: r, "groop", waitmark.InputError, "no column named groop. Did you mean 'group'"),
    ],
)
def test_refusals(change, formula, error, message):
    with pytest.raises(error, match=message):
        fit(change(generated(0)), formula)
