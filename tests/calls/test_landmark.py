from functools import partial

import numpy as np
import pandas as pd
import pytest
from analysing import list_of
from numpy.testing import assert_allclose
from support import REFERENCE, table

import waitmark
from waitmark.analyses.futures import results
from waitmark.analyses.landmark.chain import fit_landmark, landmark_tables
from waitmark.analyses.landmark.models import full_influence
from waitmark.simulate import gong_schaubel
from waitmark.simulate.designs import run_replicates

EXTRACT = REFERENCE / "invented" / "extract"
CANDIDATES, HISTORY = (pd.read_csv(EXTRACT / f"{name}.csv") for name in ("candidates", "history"))
STUDY = {"censoring": "marker + small", "formula": "marker + old", "first": "2015-07-01", "spacing": 90, "count": 8}


def fit(candidates=CANDIDATES, history=HISTORY, **settings):
    return waitmark.landmark(candidates, history, **STUDY | settings)


@pytest.mark.parametrize("method", ["unweighted", "weight-a", "weight-b", "weight-c"])
def test_agrees_with_r(method):
    expected = pd.read_csv(REFERENCE / "invented/expected/estimates.csv").query(
        "model == 'landmark' and method == @method"
    )
    assert_allclose(fit(method=method).summary()[["estimate", "se"]], expected[["estimate", "se"]], atol=1e-8)


def test_cross_sections_and_history_terms_by_hand():
    candidates = table("""
        id listed end outcome
        a  0      40  death
        b  10     20  transplant
        c  11     35  death
    """)
    history = table("""
        id time active lab dialysis
        a  0    .      1   0
        a  4    0      3   1
        a  6    1      .   .
        a  10   .      2   0
        a  20   0      9   .
        a  25   1      .   .
        b  7    .      5   1
        c  11   .      4   0
        c  15   .      4   .
        c  21   .      7   .
    """)
    formula = "I(0 * slope(lab) + 0 * share(dialysis) + 0 * share(active) + waited)"
    study = {"formula": formula, "first": 10.0, "spacing": 10, "count": 5, "methods": "unweighted"}
    waitlist = list_of({"candidates": candidates, "history": history}, landmark=study)
    sections = landmark_tables(waitlist, waitlist.study.landmark)[0].sections.result()
    columns = ["waited", "lab", "slope(lab)", "share(dialysis)", "share(active)"]
    assert_allclose(
        np.column_stack([sections.candidate, sections.section, sections.covariates[columns]]),
        [
            [0, 0, 10, 2, np.polyfit([0, 4, 10], [1, 3, 2], 1)[0], 6 / 10, 8 / 10],  # inactive on day 20
            [0, 2, 30, 9, np.polyfit([0, 4, 10, 20], [1, 3, 2, 9], 1)[0], 6 / 30, 23 / 30],  # gone on day 40
            [1, 0, 0, 5, 0, 1, 1],  # listed on the date; gone on day 20
            [2, 1, 9, 4, 0, 0, 1],
            [2, 2, 19, 7, np.polyfit([0, 4, 10], [4, 4, 7], 1)[0], 0, 1],
        ],
    )


def test_strata_and_prediction_equal_a_cox_fit_on_the_rows():
    result = fit(method="unweighted", formula="marker + slope(marker) + waited", strata=["small"], count=30)
    assert [notice.code for notice in result.warnings] == ["empty-cross-sections"]
    rows = result.cross_sections.merge(CANDIDATES.astype({"id": str})[["id", "end", "outcome"]])
    dates = pd.to_datetime(pd.Series(result.dates))[rows["cross_section"]].to_numpy()
    rows = rows.assign(stop=(pd.to_datetime(rows["end"]) - dates).dt.days, event=rows["outcome"] == "death")
    rows = rows.assign(trend=rows["slope(marker)"])
    direct = waitmark.cox(rows, "marker + trend + waited", strata=["cross_section", "small"], cluster="id")
    assert_allclose(result.summary(), direct.summary(), rtol=1e-7)
    third = rows.query("cross_section == 3")
    assert_allclose(
        result.predict_survival(third, [90, 365], cross_section=3), direct.predict_survival(third, [90, 365])
    )
    with pytest.raises(waitmark.InputError, match="no baseline"):
        result.predict_survival(third, [90])


def literal_weight_a(cohort, design, spells, cap, case_weight):
    """Both models refitted with a weight for each candidate, on one row for each landmark row and death time."""
    rows = spells.covariates.assign(
        who=spells.candidate, start=spells.start, stop=spells.stop, w=case_weight[spells.candidate]
    )
    rows["event"] = cohort.ended_in(["transplant"])[spells.candidate] & (
        spells.stop == cohort.follow_up[spells.candidate]
    )
    rows = rows[spells.is_active]
    treatment = waitmark.cox(rows, "marker", start="start", weights="w", strata="small")
    hazard = np.zeros((len(cohort), int(cohort.follow_up.max()) + 2))
    for jump in treatment.baseline_hazard().itertuples():
        at_risk = rows[(rows["start"] < jump.time) & (rows["stop"] >= jump.time) & (rows["small"] == jump.stratum)]
        hazard[at_risk["who"], int(np.ceil(jump.time))] += jump.hazard * np.exp(
            treatment.params["marker"] * at_risk["marker"]
        )
    total, marks = hazard.cumsum(axis=1), design.rows
    wide = pd.DataFrame(design.x, columns=["marker", "old"]).assign(
        who=marks.patient, s=marks.waited.astype(int), end=marks.time, k=marks.stratum
    )
    deaths = wide[cohort.died[marks.patient]][["k", "end"]].drop_duplicates().rename(columns={"end": "stop"})
    long = wide.merge(deaths).query("stop <= end")
    weight = np.exp(total[long["who"], long["s"] + long["stop"].astype(int) - 1] - total[long["who"], long["s"]])
    long = long.assign(
        start=long["stop"] - 0.5,
        event=cohort.died[long["who"]] & (long["stop"] == long["end"]),
        w=np.minimum(weight, cap) * case_weight[long["who"]],
    )
    return waitmark.cox(long, "marker + old", start="start", weights="w", strata="k").params.to_numpy()


@pytest.mark.parametrize("cap", [np.inf, 1.6])
def test_full_influence_matches_central_differences(cap):
    """The data have tied times and inactive spells."""
    frames = {"candidates": CANDIDATES[:130], "history": HISTORY[HISTORY["id"] <= 130]}
    settings = {key: STUDY[key] for key in ("formula", "first", "spacing", "count")} | {
        "weight_cap": cap,
        "variance": "full",
        "methods": ["weight-a"],
    }
    waitlist = list_of(frames, censoring={"formula": "marker", "strata": "small"}, landmark=settings)
    landmark, (censoring,) = fit_landmark(waitlist, waitlist.study.landmark), waitlist.censoring
    cohort, design, spells = results((waitlist.cohort, landmark.first.design, censoring.tables.intervals))
    fitted, sections = landmark.fits["weight-a"].result(), landmark.first.tables.sections.result()
    influence = full_influence(cohort, design, fitted, results(censoring.models), spells, cap=cap)
    literal = partial(literal_weight_a, cohort, design, spells, cap)
    assert_allclose(fitted.coef, literal(np.ones(130)))
    assert_allclose(fitted.cov, influence.T @ influence)
    outside = np.setdiff1d(range(130), sections.candidate)[:2]
    for who in [*outside, *np.unique(sections.candidate)[:5]]:
        step = 1e-4 * (np.arange(130) == who)
        moved = (literal(1 + step) - literal(1 - step)) / 2e-4
        assert_allclose(influence[who], moved, atol=1e-6 * np.abs(influence).mean())


def test_weights_remove_the_bias_of_scenario_2():
    sample = gong_schaubel.generate_informative(np.random.default_rng(1), 4000)
    study = {"censoring": "group + marker", "formula": "group + score", "first": 100.0, "spacing": 100, "count": 5}
    unweighted, weighted = (
        fit(sample.candidates, sample.history, method=m, weight_cap=np.inf, **study) for m in ("unweighted", "weight-a")
    )
    assert 0.13 < unweighted.params["group"] - weighted.params["group"] < 0.34
    assert_allclose((weighted.params - [-0.5, 0.5]) / weighted.bse, 0, atol=3)


def test_a_horizon_and_its_pooled_baseline_equal_cox_fits_on_the_cut_rows():
    result = fit(method="unweighted", strata=["small"], horizon=120)
    rows = result.cross_sections.merge(CANDIDATES.astype({"id": str})[["id", "end", "outcome"]])
    days = (
        pd.to_datetime(rows["end"]) - pd.to_datetime(pd.Series(result.dates))[rows["cross_section"]].to_numpy()
    ).dt.days
    rows = rows.assign(stop=days.clip(upper=120), event=(rows["outcome"] == "death") & (days <= 120))
    direct = waitmark.cox(rows, "marker + old", strata=["cross_section", "small"], cluster="id")
    assert_allclose(result.summary(), direct.summary(), rtol=1e-7)
    risk = np.exp(rows[["marker", "old"]] @ direct.params)
    jumps = [(rows["event"] & (rows["stop"] == day)).sum() / risk[rows["stop"] >= day].sum() for day in range(121)]
    survival = np.exp(-np.outer(risk, np.cumsum(jumps)))
    assert_allclose(result.predict(rows), np.column_stack([survival[:, :120].sum(axis=1), 1 - survival[:, 120]]))
    with pytest.raises(waitmark.InputError, match="pass the horizon"):
        result.predict_survival(rows, [121])


def test_the_score_is_calibrated_to_the_latent_deaths():
    sample = gong_schaubel.generate_informative(np.random.default_rng(1), 4000)
    study = {"censoring": "group + marker", "formula": "group + score", "first": 100.0, "spacing": 100, "count": 5}
    ratios = {}
    for method in ("unweighted", "weight-b"):
        result = fit(sample.candidates, sample.history, method=method, horizon=100, weight_cap=np.inf, **study)
        rows = result.cross_sections
        who = rows["id"].astype(int)
        death = sample.candidates["listed"].to_numpy()[who] + sample.latent_death[who]
        died = death <= np.array(result.dates)[rows["cross_section"]] + 100
        ratios[method] = result.predict(rows)["death_chance"].mean() / died.mean()
    assert ratios["weight-b"] == pytest.approx(1, abs=0.05)
    assert ratios["unweighted"] < 0.85


def test_the_papers_design():
    assert np.exp(-0.3 * gong_schaubel.positive_stable(np.random.default_rng(1), (200_000,))).mean() == pytest.approx(
        0.2908, abs=0.002
    )
    design = gong_schaubel.DESIGNS[2]
    draws = run_replicates(design, 0, 12, seed=1).draws.groupby(["method", "term"])[["estimate", "se"]].mean()
    for key, paper in design.published.items():
        assert draws.loc[key, "estimate"] == pytest.approx(paper.mean, abs=3.5 * paper.sd / np.sqrt(12))
        assert draws.loc[key, "se"] == pytest.approx(paper.se, rel=0.25)


def test_the_papers_design_gives_the_same_fit_on_arrays_as_from_tables():
    trial = gong_schaubel.generate(np.random.default_rng([1, 0]), (-1, -0.5), 8.9e3, 300)
    ids, listed, end = np.arange(1000), trial.listed, trial.listed + trial.stay
    outcome = np.where(trial.died, "death", "transplant")
    candidates = pd.DataFrame({"id": ids, "listed": listed, "end": end, "outcome": outcome, "group": trial.group})
    who, date = np.nonzero((listed[:, None] < gong_schaubel.DATES) & (end[:, None] > gong_schaubel.DATES))
    visits = pd.DataFrame({"id": who, "time": gong_schaubel.DATES[date], "marker": trial.marker[who, date]})
    changes = pd.DataFrame({"id": ids, "time": listed + trial.ineligible, "active": 0})[trial.ineligible < trial.stay]
    settings = {"formula": "group + marker", "first": 100, "spacing": 100, "count": 10, "weight_cap": np.inf}
    tables = (candidates.assign(marker=0.0), pd.concat([visits, changes]))
    result = waitmark.landmark(*tables, censoring="group + active", method="weight-b", **settings)
    draws = run_replicates(gong_schaubel.DESIGNS[0], 0, 1, seed=1).draws.query("method == 'weight-b'")
    assert [*draws["estimate"], *draws["se"]] == pytest.approx([*result.params, *result.bse])


def test_refusals():
    numbers = CANDIDATES.assign(listed=0, end=9)
    with pytest.raises(waitmark.InputError, match="has numbers, not dates"):
        fit(numbers, None, formula="old", censoring="old")
    with pytest.raises(waitmark.ModelError, match="nobody was waiting"):
        fit(first="2001-01-01")
