"""A study's checks of proportional hazards, on synthetic lists."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import WeightedCohort

import waitmark
from waitmark.analyses.assumptions.hazard_drift import FittedRows, drift_table
from waitmark.analyses.assumptions.hazards import hazards_findings, recipient_drift
from waitmark.formulas.design import fit_design
from waitmark.simulate.hazards import MODELS, SECTIONS, fit_all, generate
from waitmark.simulate.sample import piecewise_exponential
from waitmark.stats.arrays import floats, ints
from waitmark.stats.cox import PartialLikelihood, fit_cox
from waitmark.stats.proportional_hazards import km_time, time_score
from waitmark.stats.risk_sets import FixedWeights, event_grid
from waitmark.stats.weights import ChangingWeights


@pytest.mark.parametrize("seed", range(3))
def test_the_score_under_changing_weights_is_that_of_a_row_for_each_death_time(seed):
    cohort, rng = WeightedCohort.generate(seed, n=40, cap=3.0), np.random.default_rng(seed)
    x, person, zeros = rng.normal(size=(40, 2)), ints(np.arange(40) // 2), np.zeros(40)
    grid = event_grid(zeros, cohort.time, cohort.died)
    sets, time = ChangingWeights.restarting(grid, cohort.paths, ints(range(40)), zeros), km_time(grid)
    coef = fit_cox(x, sets, "ab", penalty=seed).coef  # a penalty leaves the plain score short of 0
    likelihood = PartialLikelihood(x, sets)
    ours = time_score(likelihood, likelihood.at(coef), time, person)

    information, by_person = np.zeros((4, 4)), np.zeros((20, 4))
    for at, g in zip(grid.times, time, strict=True):
        weight = np.array([cohort.weight(i, 0, at) for i in range(40)]) * (cohort.time >= at)
        share, dies = weight * np.exp(x @ coef), weight * (cohort.died & (cohort.time == at))
        share, wide = share / share.sum(), np.hstack([x, g * x])
        wide -= share @ wide
        information += dies.sum() * (wide.T * share) @ wide
        np.add.at(by_person, person, wide * (dies - share * dies.sum())[:, None])
    added = by_person[:, 2:] - by_person[:, :2] @ np.linalg.solve(information[:2, :2], information[:2, 2:])
    score = added.sum(axis=0)
    assert ours.test([0, 1]).chisq == pytest.approx(score @ np.linalg.solve(added.T @ added, score))
    assert ours.test([1]).chisq == pytest.approx(score[1] ** 2 / (added[:, 1] ** 2).sum())
    if not seed:
        kept = [0, 1, 3]
        step = np.linalg.solve(information[np.ix_(kept, kept)], by_person.sum(axis=0)[kept])
        assert_allclose(np.r_[ours.line([1]).at_zero, ours.line([1]).slope], [coef[1] + step[1], step[2]])


def with_lines(n, seed=0, **slopes):
    """Rows in which each log hazard ratio starts at 0.4, and changes by its slope over 100 days. About a fifth die."""
    rng, days = np.random.default_rng(seed), floats(range(100))
    rows = pd.DataFrame({"number": rng.normal(0, 10, n), "ward": rng.choice(list("abc"), n), "steady": rng.random(n)})
    effects = {"number": rows["number"] / 10, "c": rows["ward"] == "c"}
    predictor = sum(np.outer(x, 0.4 + slopes.get(name, 0) * days / 100) for name, x in effects.items())
    time = piecewise_exponential(rng, days, 2e-3 * np.exp(predictor))
    return rows.assign(stop=np.minimum(time, 100), event=time < 100)


def prepared(rows, formula):
    x, encoding = fit_design(formula, rows, intercept=False)
    sets = FixedWeights(event_grid(np.zeros(len(x)), floats(rows["stop"]), rows["event"].to_numpy()), np.ones(len(x)))
    return FittedRows(x, encoding, fit_cox(x, sets, encoding.terms).coef, sets, ints(rows.index), needs_sandwich=True)


def drift(rows, formula):
    return drift_table(prepared(rows, formula), 11).set_index("term")


def test_the_sizes_are_the_true_hazard_ratios_and_only_a_large_drift_fails():
    rows = with_lines(40_000, number=-0.25, c=-1.0)
    table = drift(rows, "number + ward + steady")
    assert table["verdict"].tolist() == ["small", "drifts", "steady"]
    assert table[["coefficient", "per"]][:2].to_numpy().tolist() == [["number", "SD"], ["ward[T.c]", "level"]]
    for term, slope in (("number", -0.25), ("ward", -1.0)):
        own = table.loc[term]
        truth = np.exp(0.4 + slope * floats([own["early_day"], own["late_day"]]) / 100)
        assert_allclose([own["early_hazard_ratio"], own["late_hazard_ratio"]], truth, rtol=0.1)  # 3 standard errors
        assert own["change_lower"] < truth[1] / truth[0] < own["change_upper"]
    assert_allclose(table["adjusted_p"], np.minimum(3 * table["p"], 1))


def test_a_curve_that_is_nearly_straight_drifts_as_the_number_does():
    rows = with_lines(8000, number=-0.8)
    curve, number = drift(rows, "bs(number, df=3)").iloc[0], drift(rows, "number").iloc[0]
    assert (curve["per"], curve["df"], curve["verdict"]) == ("SD of the curve", 3, "drifts")
    sizes = ["early_hazard_ratio", "late_hazard_ratio"]
    assert_allclose(floats(curve[sizes]), floats(number[sizes]), rtol=0.06)


def test_stacking_a_persons_rows_adds_no_evidence():
    rows = with_lines(500, c=-1.0)
    once, thrice = drift(rows, "number + ward"), prepared(pd.concat([rows] * 3), "number + ward")
    assert_allclose(drift_table(thrice, 11)["chisq"], once["chisq"])
    plain = waitmark.cox(rows, "number + ward").proportional_hazards()["chisq"][:2]
    assert_allclose(drift_table(replace(thrice, needs_sandwich=False), 11)["chisq"], 3 * plain)


@pytest.mark.parametrize("term", ["rare", "I(1 - rare)", "I(rare * steady)"])
def test_nothing_is_published_of_a_term_that_few_peoples_events_inform(term):
    rows = with_lines(500)
    rows["rare"] = floats(rows.groupby("event").cumcount() < 10)
    table = drift(pd.concat([rows] * 2), f"number + {term}")
    assert table["verdict"].iloc[1] == "not checked"
    assert table.drop(columns="verdict").iloc[1].isna().all()
    assert table["adjusted_p"].iloc[0] == table["p"].iloc[0]


@pytest.fixture(scope="module")
def fading():
    return fit_all(generate(np.random.default_rng(0), 1500, fades=True))


def test_each_check_fails_on_a_fading_effect_and_says_by_how_much(fading):
    findings = hazards_findings(*fading).result()
    rows = findings.tables["hazard_drift"].query("term == 'severity'")
    assert rows["model"].tolist() == list(MODELS)
    assert not findings.private
    for check, row in zip(findings.checks, rows.itertuples(), strict=True):
        assert (check.status, row.model in check.assumption, bool(check.action)) == ("fails", True, True)
        assert f"`severity`, per SD, goes from {row.early_hazard_ratio:.2f} on day {row.early_day:g}" in check.result


def test_every_fitted_model_is_checked_and_passes_where_the_hazards_are_proportional():
    tables = generate(np.random.default_rng(1), 600)
    fits = fit_all(
        tables,
        censoring={"formula": "severity + warning", "strata": ["g"], "removal": "x"},
        urgency=SECTIONS["urgency"] | {"methods": ["po", "mi-chained"]},
        landmark=SECTIONS["landmark"] | {"methods": ["unweighted"]},
        post_transplant={"formula": "severity + g", "selection": {"formula": "x + g"}},
    )
    findings = hazards_findings(*fits).result()
    assert [check.status for check in findings.checks] == ["passes", "not checked", *["passes"] * 4]
    assert "no model was fitted" in findings.checks[1].result
    assert not any(check.action for check in findings.checks)
    table = findings.tables["hazard_drift"]
    assert table["method"].drop_duplicates().tolist() == ["cox", "mi-chained", "unweighted", "selection-cox"]

    spells, cohort = fits[0].censoring[0].tables.intervals.result(), fits[0].cohort.result()
    event = cohort.censored_by(["transplant"])[spells.candidate] & (spells.stop == cohort.follow_up[spells.candidate])
    rows = spells.covariates.assign(start=spells.start, stop=spells.stop, event=event)
    plain = waitmark.cox(rows, "severity + warning", start="start", strata="g").proportional_hazards()
    assert_allclose(table["chisq"][:2], plain["chisq"][:2])


def test_a_check_that_cannot_be_computed_gives_its_reason(fading):
    recipients = fading[3].recipients.sets[0].result()
    everyone, few = np.ones(len(recipients), bool), np.arange(len(recipients)) < 12
    assert "too few events" in recipient_drift(recipients, few, "severity", None, 11)
    assert "collinear" in recipient_drift(recipients, everyone, "x + I(2 * x)", None, 11)
    at_once = replace(recipients, follow_up=np.ones(len(recipients)))
    assert "too few times" in recipient_drift(at_once, everyone, "severity", None, 11)
