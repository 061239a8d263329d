"""The checks of the urgency model's shape, of the transplant model and of overlap."""

import re
import tomllib
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import reference_extracts
from analysing import gathered

from waitmark.analyses.assumptions.added_terms import with_terms
from waitmark.analyses.assumptions.overlap import known_weights, overlap_findings
from waitmark.analyses.assumptions.shape import PREDICTION, TIME_WAITED, curves_for, shape_findings
from waitmark.analyses.assumptions.transplants import transplant_findings
from waitmark.analyses.findings import Findings
from waitmark.analyses.futures import results
from waitmark.analyses.urgency.tables import urgency_tables
from waitmark.formulas.design import fit_design
from waitmark.report.drawing import style
from waitmark.report.sections.model_checks import figures
from waitmark.simulate import model_checks as designs
from waitmark.simulate.designs import fit_urgency_with, open_sample
from waitmark.simulate.model_checks import CHECKS, check_of, checked_sample, fit_checked
from waitmark.simulate.realistic import VISITS
from waitmark.simulate.sample import Sample
from waitmark.stats.logit_mean import LogitMean


def sample_of(change, n=2000):
    return checked_sample(np.random.default_rng(1), change, n)


def all_findings(fitted):
    return gathered(check(*fitted) for check in (shape_findings, transplant_findings, overlap_findings))


def offered(check):
    return tomllib.loads(re.search(r'formula = ".*"', check.action)[0])["formula"]


@pytest.fixture(scope="module")
def sample():
    return sample_of(designs.holding, 700)


@pytest.fixture(scope="module")
def fitted(sample):
    return fit_checked(sample)


@pytest.fixture(scope="module")
def findings(fitted):
    return all_findings(fitted)


def test_right_models_pass_and_every_bin_counts_its_candidates(findings):
    assert [(check.status, check.action) for check in findings.checks] == [("passes", "")] * 3
    assert set(findings.tables["residuals"]["against"]) == {"severity", "age", PREDICTION, TIME_WAITED}
    assert all(table["candidates"].dtype.kind == "i" for table in findings.tables.values())
    assert findings.tables["residuals"]["candidates"].min() >= 30


def test_residuals_have_the_spread_of_a_jackknife_that_refits_the_coefficients(fitted, findings):
    _, urgency = fitted
    rows, response = urgency.tables.windows.result(), urgency.primary.response.result()
    x, encoding = fit_design("severity + g + age", rows.covariates)

    def at_listing(kept):
        fit = LogitMean(x[kept], encoding.terms, cluster=rows.candidate[kept], horizon=365).fit(response[kept])
        return (response - 365 / (1 + np.exp(-x @ fit.coef)))[kept & (rows.number == 0)].mean()

    row = findings.tables["residuals"].query("against == @TIME_WAITED").iloc[0]
    left_out = [at_listing(rows.candidate != who) for who in range(700)]
    assert row["residual"] == pytest.approx(at_listing(rows.candidate >= 0))
    short_side = min(row["upper"] - row["residual"], row["residual"] - row["lower"])
    assert short_side / 1.96 == pytest.approx(np.std(left_out) * np.sqrt(699), rel=0.05)


def test_the_offered_curve_parses_fits_and_passes():
    sample = sample_of(designs.curved)
    sample = replace(sample, candidates=sample.candidates.rename(columns={"age": "age now"}))
    check = check_of("shape", *fit_checked(sample, formula="severity + g * log(`age now`)"))
    assert check.status == "fails"
    assert re.match(r"\d+ (more|fewer) days .* where age now averages", check.result)
    assert offered(check).startswith("severity + g * log(`age now`) + log(maximum(`age now`, ")
    assert check_of("shape", *fit_checked(sample, formula=offered(check))).status == "passes"


def test_a_risk_that_grows_with_the_wait_is_mended_by_waited():
    sample = sample_of(lambda *given: replace(own := designs.holding(*given), death=own.death * np.exp(VISITS / 300)))
    check = check_of("shape", *fit_checked(sample, methods=["dr-windows", "mi"], primary="dr-windows"))
    assert "+ waited + maximum(waited, " in offered(check)
    assert "take mi out of methods" in check.action
    assert check_of("shape", *fit_checked(sample, formula=offered(check))).status == "passes"


@pytest.mark.parametrize("formula", ["bs(age, df=4)", "I(age / 10):g", "poly(age, 2)", "I(age > 50)", "0 + age"])
def test_a_curve_adds_only_what_the_formula_lacks(fitted, formula):
    windows = fitted[1].tables.windows.result()
    terms = curves_for(windows, formula, ["age"])["age"]
    whole = tomllib.loads(with_terms(formula, terms))["formula"]
    x = fit_design(whole, windows.covariates)[0]
    assert np.linalg.matrix_rank(x) == x.shape[1]
    assert ("age" in terms) == (formula in ("I(age / 10):g", "I(age > 50)"))
    assert curves_for(windows, whole, ["age"]) == {}


@pytest.mark.parametrize(
    ("methods", "scale", "checked", "unit"),
    [(["mi-windows"], "log", "mi-windows", "log days"), (["ipcw-cox", "ipcw-po"], "days", "ipcw-po", "days")],
)
def test_other_methods_and_scales(sample, methods, scale, checked, unit):
    fitted = fit_checked(sample, methods=methods, scale=scale, imputations=2)
    found = all_findings(fitted)
    own = found.tables["residuals"].query("against == 'age'")
    assert set(own["method"]) == {checked}
    assert set(own["unit"]) == {unit}
    assert (own["lower"] < own["residual"]).all()
    assert abs(own["residual"].mean()) < 0.05 * own["residual"].std()  # bins of equal size, and an intercept
    assert found.tables["overlap"]["mean_days"].is_monotonic_decreasing
    assert ("a Cox model has none" in found.checks[0].result) == (checked != methods[0])


def test_a_biased_correlation_is_named_before_any_curve(sample):
    fitted = fit_checked(sample, methods=["ipcw-po-windows"], scale="days", correlation="exchangeable")
    assert check_of("shape", *fitted).action.startswith('Set correlation = "independence"')


def test_expected_transplants_and_their_variance_match_a_sum_over_days(fitted, findings):
    (censoring,) = fitted[0].censoring
    cohort, intervals, model = results((censoring.tables.cohort, censoring.tables.intervals, censoring.models[0]))
    table, listed = findings.tables["transplant_fit"].query("against == 'period'"), cohort.rows["listed_day"].to_numpy()
    edges = np.linspace(listed.min(), (listed + cohort.follow_up).max(), 7)[1:-1]
    x, expected, information = intervals.covariates[["severity", "x"]].to_numpy(), np.zeros(6), np.zeros((8, 8))
    was_transplanted = cohort.censored_by(["transplant"])
    for day, count in zip(*np.unique(cohort.follow_up[was_transplanted], return_counts=True), strict=True):
        waiting = (intervals.start < day) & (day <= intervals.stop)
        chance = model.rate[waiting] / model.rate[waiting].sum()
        period = np.eye(6)[np.searchsorted(edges, listed[intervals.candidate[waiting]] + day)]
        expected += count * chance @ period
        information += count * np.cov(np.hstack([x[waiting], period]).T, aweights=chance, ddof=0)
    observed = np.bincount(np.searchsorted(edges, (listed + cohort.follow_up)[was_transplanted]))
    variance = np.diag(
        information[2:, 2:] - information[2:, :2] @ np.linalg.inv(information[:2, :2]) @ information[:2, 2:]
    )
    assert table["candidates"].tolist() == observed.tolist()
    np.testing.assert_allclose(table["expected"], expected)
    np.testing.assert_allclose(
        table["upper"], ((observed / expected) ** 0.5 + 0.98 * variance**0.5 / expected) ** 2, 1e-4
    )


def test_the_offered_censoring_term_mends_the_transplant_model():
    sample = sample_of(designs.older_first, 1200)
    check = check_of("transplants", *fit_checked(sample))
    assert (check.status, offered(check)) == ("fails", "severity + x + age")
    assert check_of("transplants", *fit_checked(sample, offered(check))).status == "passes"


def test_a_period_with_few_transplants_is_named(sample):
    rows = sample.candidates
    is_lost = (rows["outcome"] == "transplant") & (rows["end"] > "2019-11-01") & (rows["id"] % 4 > 0)
    changed = replace(sample, candidates=rows.assign(outcome=rows["outcome"].mask(is_lost, "waiting")))
    check = check_of("transplants", *fit_checked(changed))
    assert re.match(r"0\.\d\d times the expected transplants occur in the period around 2020", check.result)
    assert "marks the period" in check.action


def test_weights_of_the_living_and_the_dead_by_hand():
    """Of four, one is transplanted on day 2, one dies on day 4, and one of the other two is lost on day 6."""
    ends = {"end": [2, 4, 6, 12], "outcome": ["transplant", "death", "waiting", "waiting"], "z": [1.0, 0, 1, 2]}
    small = Sample(pd.DataFrame({"id": range(4), **ends}), None, np.zeros(4))
    waitlist = open_sample(small, censoring={"formula": "z"}, urgency={"formula": "z", "horizon": 10, "windows": 1})
    (tables,) = urgency_tables(waitlist, waitlist.study.urgency)
    inputs = results((waitlist.cohort, tables.windows, waitlist.censoring[0].paths))
    one, both = np.exp(1 / 4), np.exp(1 / 4 + 1 / 2)
    expected = [[1, 1, 1, 1], [0, one, one, one], [0, one, 0, both]]
    np.testing.assert_allclose(list(known_weights(*inputs, np.array([0.2, 0.5, 1]), ["transplant"])), expected)


def test_overlap_fails_for_the_sickest_where_they_all_leave():
    found = gathered([overlap_findings(*fit_checked(sample_of(designs.sickest_first)))])
    table, (check,) = found.tables["overlap"], found.checks
    assert re.match(r"\d+% of the window .* among the most urgent 3%", check.result)
    assert "working model" in check.action
    assert table["effective_size"].iloc[-1] < 2 < 30 < table["effective_size"].iloc[0] <= table["at_risk"].iloc[0]
    assert table["accounted"].iloc[:3].mean() == pytest.approx(1, abs=0.05)


def test_what_cannot_be_computed_is_not_checked(sample):
    untransplanted = replace(sample, candidates=sample.candidates.replace({"outcome": {"transplant": "waiting"}}))
    for fitted, reasons in (
        (fit_checked(sample, None, methods=["cox"]), ["Cox model", "[censoring]", "[censoring]"]),
        (fit_checked(untransplanted, methods=["cox"]), ["Cox model", "No follow-up ended", "No follow-up ended"]),
        (fit_checked(sample_of(designs.holding, 45), formula="severity", windows=1), ["too few"] * 3),
    ):
        found = all_findings(fitted)
        assert [check.status for check in found.checks] == ["not checked"] * len(CHECKS)
        assert all(reason in check.result for reason, check in zip(reasons, found.checks, strict=True))
        assert figures(fitted[0].study, found) == {"residuals": None, "transplant_fit": None}


def test_a_real_study_with_few_transplants_and_no_calendar():
    tables, formula = reference_extracts.pbc(), "log(bili) + albumin + age"
    urgency = {"formula": formula, "horizon": 730, "spacing": 365, "windows": 6}
    real = Sample(tables["candidates"], tables["history"], np.zeros(0))
    waitlist = open_sample(real, edition=2, censoring={"formula": formula}, urgency=urgency)
    found = all_findings((waitlist, fit_urgency_with(waitlist, waitlist.study.urgency.primary)))
    assert "the extract has no calendar" in found.checks[1].result
    assert found.tables["transplant_fit"]["candidates"].sum() == 29
    assert found.tables["transplant_fit"]["expected"].sum() == pytest.approx(29)
    assert found.checks[2].status == "passes"


def test_figures_leave_out_hidden_rows(fitted, findings):
    def hidden(table, rows):
        return table.assign(**{name: table[name].mask(rows) for name in table.select_dtypes("number")})

    tables = {name: hidden(table, table.index % 3 == 0) for name, table in findings.tables.items()}
    tables["residuals"] = hidden(tables["residuals"], tables["residuals"]["against"] == "age")
    with style():
        drawn = figures(fitted[0].study, Findings(tables=tables))
    assert ">severity<" in drawn["residuals"]
    assert ">age<" not in drawn["residuals"]
    assert all(title in drawn["transplant_fit"] for title in ("by urgency", "by period", "Overlap"))
