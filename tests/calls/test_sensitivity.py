"""The refits at other excess risks and other caps."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from analysing import gathered, recorded_steps
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import binom

import waitmark
from waitmark.analyses.assumptions import caps
from waitmark.analyses.assumptions.benchmark import omitted_excess_risks
from waitmark.analyses.assumptions.caps import cap_findings
from waitmark.analyses.assumptions.unrecorded import tipping_points, unrecorded_findings
from waitmark.analyses.findings import Findings
from waitmark.analyses.futures import Known, results
from waitmark.analyses.survival import cohort_curves
from waitmark.analyses.urgency.excess_risk import shift_responses, transplants_in, with_excess_risks
from waitmark.analyses.urgency.methods import impute
from waitmark.analyses.urgency.working import fit_working_model
from waitmark.errors import InputError
from waitmark.simulate.designs import fit_urgency_with, open_sample
from waitmark.simulate.realistic import Course, design_r, design_s, design_u, generate, open_realistic
from waitmark.simulate.sensitivity import PLANTED, TRUTH, cap_draws
from waitmark.stats.arrays import floats
from waitmark.stats.estimate import Estimate
from waitmark.stats.imputation import raise_survival
from waitmark.study import make_study

DR = "dr-windows"


def listed(scenario=design_r, n=600, seed=1, **settings):
    rng = np.random.default_rng(seed)
    return open_realistic(rng, generate(rng, scenario, n), scale="logit", **settings)


@pytest.fixture(scope="module")
def small():
    return fit_urgency_with(listed(), DR).primary


def tables_of(fit):
    """The cohort, windows and intervals of a fit, and its working model."""
    tables = fit.inputs.tables
    return results((tables.cohort, tables.windows, tables.intervals, fit.working))


def test_the_shift_is_the_literal_one():
    """Here removal has a model, and the end of the study has none. Both weigh a recipient; transplant does not."""
    waitlist = listed(design_u, 400, removal="severity")
    cohort, windows, _, working = tables_of(fit_urgency_with(waitlist, DR).primary)
    removal, baseline, time = waitlist.censoring[0].models[1].result(), working.fit.baseline, cohort.follow_up
    transplants = transplants_in(cohort, windows, working, [removal], 20.0, "days")
    days, alive = np.zeros((2, len(windows)))
    for row, (who, start, end) in enumerate(zip(windows.candidate, windows.start, windows.end, strict=True)):
        if cohort.censored_by(["transplant"])[who] and time[who] < end:
            ended = time[cohort.censored_by(["waiting"]) & (time > start) & (time < time[who])]
            hazard = sum(1 / (time >= each).sum() for each in ended)
            own = slice(*removal.predictor.offsets[who : who + 2])
            for at, jump in zip(removal.fit.baseline.times, removal.fit.baseline.hazard, strict=True):
                if start < at < time[who]:
                    hazard += jump * removal.rate[own][np.searchsorted(removal.predictor.stop[own], at)]
            risk = working.predictor.value[working.predictor.offsets[who + 1] - 1] + np.log([1, 3])
            days[row] = min(np.exp(hazard), 20) * np.diff(baseline.restricted_mean(risk, end - time[who]))[0]
            left = np.exp(-np.exp(risk) * baseline.cumulative(floats([end - time[who]])))
            alive[row] = min(np.exp(hazard), 20) * np.diff(left)[0]
    assert days.min() < -100
    assert_allclose(transplants.shift(3), days, atol=0.1)
    assert_allclose(transplants.survival_shift(3), alive, atol=1e-9)


def test_the_shifts_slopes_match_central_differences(small):
    cohort, windows, intervals, working = tables_of(small)
    fit, x, rng = working.fit, working.centred(intervals), np.random.default_rng(1)
    directions, by_jump, by_coefficient = (
        rng.random((len(windows), 1)),
        fit.baseline.hazard * rng.random(),
        floats([1, -2]),
    )

    def total(jumps, coefficients):
        baseline = replace(fit.baseline, hazard=fit.baseline.hazard + jumps * by_jump)
        predictor = working.predictor.with_value(x @ (fit.coef + coefficients * by_coefficient))
        moved = replace(working, fit=replace(fit, baseline=baseline), predictor=predictor)
        return transplants_in(cohort, windows, moved, [], 20.0, "days").shift(2) @ directions[:, 0]

    transplants = transplants_in(cohort, windows, working, [], 20.0, "days")
    slopes = [a - b for a, b in zip(*(transplants.slopes(g, x, directions) for g in (2, 1)), strict=True)]
    assert by_jump @ slopes[0] == pytest.approx((total(1e-3, 0) - total(-1e-3, 0)) / 2e-3, rel=1e-4)
    assert by_coefficient @ slopes[1] == pytest.approx((total(0, 1e-2) - total(0, -1e-2)) / 2e-2, rel=1e-2)


def test_with_no_excess_the_shifted_fit_is_the_main_one(small):
    main = small.model.result().estimate
    tables = (*tables_of(small), small.inputs.paths.result(), ())
    settings = {"formula": "severity + g", "scale": "logit"}
    fitted = (small.pseudo.result(), small.sandwich.result())
    model, survival_shift = shift_responses([2, 1], *tables, *fitted, **settings)[1]
    assert_allclose(model.estimate.coef, main.coef, rtol=1e-12)
    assert_allclose(model.estimate.cov, main.cov, rtol=1e-8)
    assert survival_shift == 0


def test_the_planted_excess_risk_brings_back_the_truth():
    fits = fit_urgency_with(listed(n=5000), DR).fits[DR]
    main, planted = (x.result().model.estimate for x in with_excess_risks(fits, [1, PLANTED]))
    assert (abs(planted.coef - TRUTH["r"]) < 2 * planted.se).all()
    assert main.coef[0] - TRUTH["r"][0] > 3 * main.se[0]


def test_survival_is_raised_to_the_power_without_bias_among_five_donors():
    mass = floats([4, 2, 0, 2])  # a quarter die on day 1, and a third of the rest on day 7
    raise_survival(floats([np.inf, 7, 3, 1]), mass, 2.0)
    assert_allclose(mass, [1 / 6, 1 / 3, 0, 1 / 2])
    alive = 0.0
    for deaths in range(6):
        time, mass = floats([*range(deaths), *[np.inf] * (5 - deaths)]), np.ones(5)
        raise_survival(time, mass, 2.0)
        alive += binom.pmf(deaths, 5, 0.3) * mass[deaths:].sum()
    assert alive == pytest.approx(0.7**2)


@pytest.mark.parametrize("method", ["mi", "mi-windows", "mi-chained"])
def test_an_excess_risk_shortens_the_lives_of_recipients(method):
    waitlist = listed(design_s, 800)
    cohort, fit = waitlist.cohort.result(), fit_urgency_with(waitlist, method).primary

    def deaths(excess_risk):
        return impute(fit.inputs, fit.working, fit.guide, excess_risk=excess_risk).result().death

    main, raised, transplanted = fit.imputations.result().death, deaths(2), cohort.censored_by(["transplant"])
    kept = cohort.died if method == "mi-chained" else ~transplanted  # a chain passes the excess on
    assert_array_equal(raised[:, kept], main[:, kept])
    assert_array_equal(deaths(1 + 1e-12), main)
    died = [np.mean(each[:, transplanted] <= 365) for each in (main, raised)]
    assert 1.4 < died[1] / died[0] < 2


def test_the_python_call_takes_an_excess_risk(small):
    sample = generate(np.random.default_rng(1), design_r, 600)
    settings = {"formula": "severity + g", "censoring": "severity + x", "spacing": 180, "windows": 4, "edition": 2}

    def fit(**more):
        return waitmark.urgency(sample.candidates, sample.history, **settings | more)

    raised = fit(excess_risk=2, bootstrap=10)
    assert_allclose(raised.params, with_excess_risks([small], [2])[0].result().model.estimate.coef)
    assert "excess risk 2" in str(raised)
    for wrong in (0, -1, np.nan, "2", True):
        with pytest.raises(InputError, match="excess_risk should be a number"):
            fit(excess_risk=wrong)
    with pytest.raises(InputError, match="excess_risk works with"):
        fit(excess_risk=2, method="ipcw-po")


def test_edition_2_asks_for_excess_risks_and_a_study_can_decline():
    study = {"censoring": {"formula": "x"}, "urgency": {"formula": "x"}}

    def risks(**more):
        return make_study(study | more, source="test").sensitivity.excess_risks

    assert (risks(), risks(edition=2)) == ((), (0.5, 1.5, 2, 3))
    assert risks(edition=2, sensitivity={"excess_risks": []}) == ()
    assert risks(sensitivity={"excess_risks": [3, 1.5, 3]}) == (1.5, 3)
    with pytest.raises(InputError, match=r"sensitivity\.excess_risks"):
        risks(sensitivity={"excess_risks": [0]})


def test_the_tables_hold_the_main_analysis_at_1():
    sample = generate(np.random.default_rng(1), design_r, 600)
    waitlist = open_sample(
        sample, edition=2, censoring={"formula": "severity + x"}, urgency={"formula": "severity + g"}
    )
    urgency = fit_urgency_with(waitlist, DR)
    main, curves = urgency.models[DR].result().estimate, cohort_curves(waitlist).result()
    tables = gathered(
        [unrecorded_findings(waitlist, urgency, [Known(Findings({("urgency", DR): main}, curves))])]
    ).tables
    assert list(tables["sensitivity"]) == ["excess_risk", "term", "estimate", "se", "lower", "upper"]
    assert_array_equal(tables["sensitivity"].query("excess_risk == 1")[["estimate", "se"]].T, [main.coef, main.se])
    summary = tables["sensitivity_summary"].set_index("excess_risk")
    assert summary.loc[1, ["survival", "moved"]].tolist() == [curves["ipcw"].at(floats([365])).survival[0], 0]
    assert (summary[["survival", "mean_days", "top_days"]].diff().dropna() < 0).all(axis=None)


def test_tipping_points_by_hand():
    risks, half = [0.25, 1, 4], 1.959963984540054
    coefficients = [[0, half + 1, -half + 3, 0], [9, half + 1, -half - 1, 0], [0, half - 1, -half - 1, 9]]
    terms = ("Intercept", "a", "b", "never clear")
    estimates = {
        g: Estimate(terms=terms, coef=floats(b), cov=np.eye(4)) for g, b in zip(risks, coefficients, strict=True)
    }
    summary = pd.DataFrame({"excess_risk": risks, "survival": [0.95, 0.8, 0.7], "replaced": [0.05, 0, 0.09]})
    found = tipping_points(estimates, summary, uncorrected=0.9)
    assert found[["conclusion", "term"]].to_numpy().tolist() == [["term", "b"], ["term", "a"], ["correction", ""]]
    assert_allclose(found["excess_risk"], [4**-0.25, 2, 4 ** (-2 / 3)])


def test_an_omitted_normal_covariate_gives_the_product_of_its_two_effects():
    """Severity is drawn afresh at each visit. With unit variance, the excess risk is about exp(0.9 x 0.5)."""

    def scenario(rng, g, x):
        severity = rng.normal(size=(len(g), 31))
        return Course(severity, 1e-3 * np.exp(0.9 * severity + 0.5 * g), 3e-3 * np.exp(0.5 * severity))

    cohort, _, intervals, working = tables_of(
        fit_urgency_with(listed(scenario, 3000), "mi-chained", imputations=2).primary
    )
    truth = replace(working, fit=replace(working.fit, coef=floats([0.9, 0.5])))
    found = omitted_excess_risks(cohort, intervals, truth)
    assert found["column"].tolist() == ["severity", "g"]
    assert_allclose(found["excess_risk"], [np.exp(0.45), 1], rtol=0.07)


@pytest.mark.parametrize("name", ["risk score", "risk-g", "risk: g (mg/dl)"])
def test_a_column_whose_name_needs_backticks_has_the_same_omitted_risk(small, name):
    (cohort, windows, intervals, _), found = tables_of(small), []
    for own in ("severity", name):
        tables = [x.with_covariates(x.covariates.rename(columns={"severity": own})) for x in (windows, intervals)]
        working = fit_working_model(cohort, *tables, None, formula=f"`{own}` * g + maximum(`{own}`, 0)")
        found.append(omitted_excess_risks(cohort, tables[1], working).replace({own: "severity"}))
    pd.testing.assert_frame_equal(*found)


@pytest.mark.parametrize("method", [DR, "mi-windows", "ipcw-cox"])
def test_the_fit_at_another_cap_is_that_of_a_study_with_that_cap(method):
    lists = {cap: listed(methods=[method], weight_cap=cap) for cap in (20.0, 5.0)}
    fits = {cap: fit_urgency_with(waitlist) for cap, waitlist in lists.items()}
    table = cap_findings(lists[20], fits[20]).result().tables["weight_caps"]
    assert table["weight_cap"].unique().tolist() == [5, 10, 20, 100]
    for cap, each in fits.items():
        estimate = each.models[method].result().estimate
        assert_allclose(
            table[table["weight_cap"] == cap][["estimate", "se"]].T, [estimate.coef, estimate.se], rtol=1e-6
        )


@pytest.mark.parametrize("method", ["mi-windows", "ipcw-cox"])
def test_a_cap_that_no_weight_can_reach_is_not_refitted_and_gives_the_same_table(method, monkeypatch):
    waitlist, refitted = listed(methods=[method], weight_cap=1e12, n=300), []
    study, urgency = waitlist.study, fit_urgency_with(waitlist)
    sensitivity = study.sensitivity.model_copy(update={"weight_caps": (2.0, 1e11, np.inf)})
    waitlist = replace(waitlist, study=study.model_copy(update={"sensitivity": sensitivity}))

    def findings():
        with recorded_steps() as steps:
            found = cap_findings(waitlist, urgency).result()
        refitted.append(tuple(x.args[1][x.args[0].start] for x in steps if x.function is caps.refit_at_cap))
        return found

    short = findings()
    monkeypatch.setattr(caps, "can_reach", lambda *_, **__: True)
    whole = findings()
    assert refitted == [(2.0,), (2.0, 1e11, np.inf)]
    pd.testing.assert_frame_equal(short.tables["weight_caps"], whole.tables["weight_caps"], rtol=1e-9, atol=1e-9)
    assert short.checks == whole.checks


@pytest.mark.parametrize("scale", ["logit", "log"])
def test_a_cap_that_only_the_other_exits_reach_gives_the_table_of_a_whole_refit(scale, monkeypatch):
    rng = np.random.default_rng(1)
    waitlist = open_realistic(rng, generate(rng, design_u, 500), "x", weight_cap=2.6, scale=scale)
    study, urgency = waitlist.study, fit_urgency_with(waitlist, DR)
    sensitivity = study.sensitivity.model_copy(update={"weight_caps": (2.1, np.inf)})
    waitlist = replace(waitlist, study=study.model_copy(update={"sensitivity": sensitivity}))
    with recorded_steps() as steps:
        short = cap_findings(waitlist, urgency).result().tables["weight_caps"]
    assert [step.function for step in steps] == [caps.recap_response, caps.gather_caps]
    assert (short.groupby("weight_cap")["shift"].std() > 1e-4).tolist() == [True, False, True]
    monkeypatch.setattr(caps, "can_reach", lambda *_, **__: True)
    whole = cap_findings(waitlist, urgency).result().tables["weight_caps"]
    pd.testing.assert_frame_equal(short, whole, rtol=1e-6, atol=1e-7)


def test_a_cap_that_biases_is_caught():
    fires = [cap_draws(np.random.default_rng(1), design_r, 2000, "ipcw-po-windows", weight_cap=x) for x in (1.5, 50.0)]
    assert [each["fires"].estimate for each in fires] == [1, 0]
