import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.duration.survfunc import survdiff
from support import table

import waitmark
from waitmark.simulate import hsu
from waitmark.simulate.designs import run_replicates
from waitmark.stats.arrays import floats, ints
from waitmark.stats.curves import weighted_kaplan_meier
from waitmark.stats.donors import Likeness, StepFunctions, find_donors
from waitmark.stats.log_rank import log_rank_test
from waitmark.stats.neighbours import curve_law
from waitmark.stats.weights import unit_weights


def tied(seed, n=90):
    rng = np.random.default_rng(seed)
    z, x = rng.integers(0, 3, n), rng.normal(size=n)
    death, censoring = np.ceil(rng.exponential(6 * np.exp(-0.5 * z - x))), np.ceil(rng.exponential(9, n))
    outcome = np.where(death <= censoring, "death", "waiting")
    return pd.DataFrame({"id": range(n), "end": np.minimum(death, censoring), "outcome": outcome, "z": z, "x": x})


@pytest.mark.parametrize("seed", range(5))
def test_the_expected_kmi_curve_is_the_weighted_kaplan_meier(seed):
    """Result 1 of the paper, computed from the law that the draws follow."""
    rows = tied(seed)
    time, died, z = floats(rows["end"]), (rows["outcome"] == "death").to_numpy().copy(), ints(rows["z"])
    wkm = weighted_kaplan_meier(time, died, z)
    times = wkm.times[wkm.times <= wkm.end]
    dead = (time[died, None] <= times).sum(axis=0).astype(float)
    for sets in find_donors(
        time, ints(np.flatnonzero(~died)), Likeness([], [(StepFunctions.constant(z), 0.0)], 90, may_relax=False)
    ):
        for donors in np.split(sets.donors, sets.offsets[1:-1]):
            curve_law(time, died, donors, unit_weights(1), mass := np.zeros(len(donors) + 1))
            dead += mass[:-1] @ (time[donors, None] <= times)
    assert len(times) > 3
    assert_allclose(1 - dead / 90, wkm.at(times).survival, atol=1e-10)


def test_on_stanford_kmi_approaches_wkm(cases):
    rows = pd.read_csv(cases / "stanford/extract/candidates.csv")
    wkm, kmi = (waitmark.auxiliary(rows, match="surgery", method=m, imputations=2000).params for m in ("wkm", "kmi"))
    assert_allclose(kmi.loc[:165], wkm.loc[:165], atol=0.004)  # the smaller stratum ends there, censored


def test_wkm_and_its_variance_by_hand():
    rows = table("""
        id end outcome z
        1  1   death   a
        2  2   waiting a
        3  3   death   a
        4  4   waiting a
        5  1   death   b
        6  5   death   b
    """)
    result = waitmark.auxiliary(rows, match="z", method="wkm")
    first = 2 / 3 * 3 / 4 + 1 / 3 * 1 / 2
    within = (2 / 3 * 3 / 4) ** 2 / (4 * 3) + (1 / 3 * 1 / 2) ** 2 / (2 * 1)
    between = (2 / 3 * (3 / 4 - first) ** 2 + 1 / 3 * (1 / 2 - first) ** 2) / 6
    assert_allclose(result.summary([1])[["survival", "se"]], [[first, np.sqrt(within + between)]])
    assert_allclose(np.diag(result.cov_params()), result.bse**2)
    assert [notice.code for notice in result.warnings] == ["cohort.plausible-times", "wkm-undefined"]


def test_donors_are_matched_on_their_values_at_the_censoring_time():
    rows = table("id end outcome\n1 5 waiting\n2 10 death\n3 20 death\n4 5 death\n5 30 waiting")
    history = table("id time m\n1 0 0\n1 3 9\n2 0 9\n2 4 0\n2 6 9\n3 0 0\n3 2 8\n3 5 0\n4 0 9\n5 0 4")
    for method in ("rsi", "kmi"):
        completed = waitmark.auxiliary(rows, history, event="m", neighbours=1, method=method).completed()
        drawn = completed[completed[".imp"] > 0].groupby(".id")[["time", "died"]].mean()
        assert drawn.loc[["1", "5"]].to_numpy().tolist() == [[20, 1], [30, 0]]  # 5 has no donor, and stays censored
    assert completed.loc[completed[".imp"] == 0, "time"].isna().tolist() == [True, False, False, False, True]


def test_working_models_are_refitted_as_markers_change():
    """Only `early` predicts deaths before day 10 and only `late` after, so a late donor must be alike in `late`."""
    rng, n = np.random.default_rng(1), 1500
    early, late = rng.normal(size=(2, n))
    death = rng.exponential(6 * np.exp(-early))
    death = np.where(death < 10, death, 10 + rng.exponential(10 * np.exp(-1.5 * late)))
    censored = (death > 10) & (np.arange(n) % 3 == 0)
    rows = pd.DataFrame({"id": range(n), "end": np.where(censored, 10, death), "early": early, "late": late})
    rows["outcome"] = np.where(censored, "waiting", "death")
    history = pd.DataFrame({"id": range(n), "time": 1, "late": late + 1e-6})

    def agreement(history):
        completed = waitmark.auxiliary(rows, history, event="early + late", method="rsi").completed()
        drawn = completed[(completed[".imp"] > 0) & completed["is_imputed"]]
        return drawn["time"].corr(drawn["late"], method="spearman")

    assert agreement(history) < -0.65 < -0.5 < agreement(None)


@pytest.mark.parametrize("method", ["rsi", "kmi", "rsib", "kmib"])
def test_row_order_changes_nothing_and_groups_keep_to_themselves(method):
    rows = tied(7, 200).assign(arm=lambda r: np.where(r["id"] % 2, "a", "b"), end=lambda r: r["end"] + r["id"] % 2 / 2)
    orders = (rows, rows.sort_values("end"), rows.sample(frac=1, random_state=1))
    first, *others = (
        waitmark.auxiliary(each, event="z + x", censoring="z", by="arm", method=method) for each in orders
    )
    assert all(other.summary().equals(first.summary()) and other.log_rank == first.log_rank for other in others)
    assert first.completed().query("`.imp` > 0").groupby("arm")["time"].agg(lambda t: set(t % 1)).tolist() == [
        {0.5},
        {0},
    ]
    assert (first.summary(group="a").index % 1 == 0.5).all()


def test_matching_on_a_measurement_warns():
    assert [notice.code for notice in waitmark.auxiliary(tied(0), match="x").warnings] == [
        "cohort.plausible-times",
        "few-donors",
    ]


def test_log_rank_agrees_with_statsmodels_and_pooling_widens_it():
    rows = tied(8)
    time, died, z = floats(rows["end"]), (rows["outcome"] == "death").to_numpy(), ints(rows["z"])
    assert log_rank_test(time[None], died[None], z).p == pytest.approx(survdiff(time, died, z)[1])
    assert log_rank_test(np.array([time] * 3), np.array([died] * 3), z).p == pytest.approx(survdiff(time, died, z)[1])
    assert log_rank_test(np.array([time, time + 2 * z]), np.array([died] * 2), z).p > survdiff(time, died, z)[1]


@pytest.mark.parametrize(("name", "count"), [("hsu-2-dependent", 40), ("hsu-4-200", 30), ("hsu-5b-dependent", 20)])
def test_the_papers_designs(name, count):
    design = next(design for design in hsu.DESIGNS if design.name == name)
    means = run_replicates(design, 0, count, seed=1).draws.groupby("method")[["estimate", "se"]].mean()
    if weighted := design.published.get(("ipcw", "survival")):  # ours takes the weights as known, and has less bias
        assert means.loc["ipcw", "estimate"] == pytest.approx(means.loc["uncensored", "estimate"], abs=0.022)
        assert weighted.se < means.loc["ipcw", "se"] < 1.2 * weighted.se
    for (method, _), paper in design.published.items():
        if method == "ipcw":
            continue
        assert means.loc[method, "estimate"] - means.loc["uncensored", "estimate"] == pytest.approx(
            paper.mean - design.truth["survival"], abs=0.022
        )
        assert means.loc[method, "se"] == pytest.approx(paper.se, rel=0.06)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"match": "x", "method": "wkm"}, "wkm needs categories, but x is continuous"),
        ({"event": "x", "method": "wkm"}, "needs match"),
        ({"event": "z", "by": "x"}, "auxiliary.by needs categories"),
        ({}, "name the auxiliary variables"),
    ],
)
def test_refusals(settings, message):
    with pytest.raises(waitmark.InputError, match=message):
        waitmark.auxiliary(tied(0), **settings)
