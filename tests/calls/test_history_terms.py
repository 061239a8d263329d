"""`slope()` and `share()` in the urgency formula."""

import numpy as np
import pandas as pd
import pytest
from analysing import analysed, gated_version
from numpy.testing import assert_allclose
from support import REFERENCE, table

import waitmark
from waitmark.analyses.assumptions.added_terms import curve_terms, numbers_in
from waitmark.analyses.assumptions.transplants import transplant_findings
from waitmark.analyses.findings import settled
from waitmark.analyses.futures import results
from waitmark.analyses.landmark.chain import landmark_tables
from waitmark.analyses.urgency.tables import urgency_tables
from waitmark.analyses.validation.judge import judge_for, usual_occasions
from waitmark.refresh import gating, publishing
from waitmark.simulate import trend
from waitmark.simulate.designs import fit_urgency_with, open_sample, open_tables
from waitmark.study import make_study

TERMS = ["slope(x)", "share(flag)"]
URGENCY = {"formula": "x + slope(x) + share(flag)", "horizon": 20, "spacing": 8, "windows": 4, "methods": "mi-chained"}


def small_list(n=40):
    """Values repeat, visits fall on windows' starts and on the last day, and each measures only some columns."""
    rng = np.random.default_rng(1)
    end = rng.integers(1, 40, n)
    candidates = pd.DataFrame({"id": range(n), "listed": 0, "end": end, "outcome": rng.choice(["death", "waiting"], n)})
    who, day = np.nonzero((rng.random((n, 40)) < 0.3) & (np.arange(40) <= end[:, None]) | (np.arange(40) == 0))
    values = {"x": rng.integers(0, 3, len(who)), "flag": rng.integers(0, 2, len(who))}
    values = {name: np.where((day > 0) & (rng.random(len(who)) < 0.3), np.nan, own) for name, own in values.items()}
    return {"candidates": candidates, "history": pd.DataFrame({"id": who, "time": day} | values)}


def literal(history, who, day):
    """Both terms, from the rows of one candidate up to one day."""
    known = history[(history["id"] == int(who)) & (history["time"] <= day)].set_index("time")
    x, flag = known["x"].dropna(), known["flag"].dropna()
    slope = np.polyfit(x.index, x, 1)[0] if len(x) > 1 else 0
    return slope, np.mean([flag.loc[:each].iloc[-1] for each in range(max(int(day), 1))])


def test_the_windows_hold_the_literal_values_and_the_landmarks():
    frames = small_list()
    landmark = {"formula": URGENCY["formula"], "first": 0.0, "spacing": 8, "count": 4, "methods": "unweighted"}
    waitlist = open_tables(frames, urgency=URGENCY, landmark=landmark)
    windows = urgency_tables(waitlist, waitlist.study.urgency)[0].windows.result()
    moments = zip(waitlist.cohort.result().ids(windows.candidate), windows.start, strict=True)
    assert_allclose(windows.covariates[TERMS], [literal(frames["history"], *x) for x in moments], atol=1e-12)
    sections = landmark_tables(waitlist, waitlist.study.landmark)[0].sections.result()
    assert sections.covariates[TERMS].equals(windows.covariates[TERMS])


def test_between_windows_a_slope_is_exact_and_a_share_is_that_of_its_last_step():
    frames = small_list(15)
    waitlist = open_tables(frames, urgency=URGENCY)
    cohort, intervals = results((waitlist.cohort, urgency_tables(waitlist, waitlist.study.urgency)[0].intervals))
    who, day = np.nonzero(cohort.follow_up[:, None] > np.arange(40))
    rows, moments = intervals.rows_at(who, day), list(zip(cohort.ids(who), day, strict=True))
    expected = [(literal(frames["history"], x, t)[0], literal(frames["history"], x, t - t % 2)[1]) for x, t in moments]
    assert_allclose(intervals.covariates_of(rows)[TERMS], expected, atol=1e-12)
    assert (day < intervals.stop[rows]).all()
    assert_allclose(np.bincount(intervals.candidate, intervals.stop - intervals.start), cohort.follow_up)


def test_each_completed_set_starts_the_course_from_its_own_imputed_value():
    frames = small_list(80)
    history = frames["history"]
    history.loc[(history["id"] < 20) & (history["time"] == 0), "x"] = np.nan
    waitlist = open_tables(frames, urgency=URGENCY, cohort={"missing": "impute", "imputations": 2})
    ids, slopes = waitlist.cohort.result().ids(np.arange(80)).astype(int), []
    for tables in urgency_tables(waitlist, waitlist.study.urgency):
        windows = tables.windows.result()
        drawn = history["id"].map(windows.first().covariates["x"].set_axis(ids))
        completed = history.assign(x=history["x"].mask(history["time"] == 0, drawn))
        rows = np.flatnonzero(ids[windows.candidate] < 20)
        slopes.append([literal(completed, ids[windows.candidate[row]], windows.start[row])[0] for row in rows])
        assert_allclose(windows.covariates["slope(x)"][rows], slopes[-1], atol=1e-12)
    assert not np.allclose(*slopes)


def test_with_no_calendar_a_score_is_judged_with_the_history_at_each_windows_start():
    waitlist = open_tables(small_list(), urgency=URGENCY)
    score = fit_urgency_with(waitlist).score
    starts = usual_occasions(waitlist, judge_for(waitlist, [score]), 20)[1].starts.result()
    windows = urgency_tables(waitlist, waitlist.study.urgency)[0].windows.result()
    assert_allclose(starts.covariates[TERMS], windows.covariates[TERMS], atol=1e-12)


def test_the_corrected_fit_recovers_that_to_the_latent_deaths():
    sample = trend.generate(np.random.default_rng(1), 6000)
    urgency = fit_urgency_with(
        open_sample(sample, censoring={"formula": "marker"}, urgency=trend.URGENCY), "dr-windows"
    )
    fit, latent = urgency.models["dr-windows"].result().estimate, trend.latent_fit(sample, urgency.tables)
    assert (np.abs(fit.coef - latent.coef) < fit.se).all()
    assert (fit.coef[1:] < -4 * fit.se[1:]).all()


def test_the_check_of_the_transplant_model_names_a_trend_and_offers_no_formula_that_is_refused():
    sample = trend.generate(np.random.default_rng(1), 2000, trend_in_transplant=3)
    waitlist = open_sample(sample, censoring={"formula": "marker"}, urgency=trend.URGENCY)
    urgency = fit_urgency_with(waitlist, "dr-windows")
    (check,) = settled(transplant_findings(waitlist, urgency)).result().checks
    assert check.action.startswith("Transplant follows slope(marker), which [censoring] cannot take.")
    assert "slope" not in check.action.partition("formula =")[2]


def test_a_curve_is_offered_in_a_history_term_as_a_formula_spells_it():
    values, everyone = np.linspace(-1, 1, 500), np.arange(500)
    rows = pd.DataFrame({"a b": values, "slope(a b)": values})
    assert list(numbers_in("slope(`a b`)", rows)) == ["a b", "slope(a b)"]
    assert curve_terms("slope(`a b`)", "slope(a b)", values, everyone)[0] == "slope(`a b`)"
    assert not curve_terms("smooth(slope(`a b`))", "slope(a b)", values, everyone)
    assert curve_terms("smooth(slope(`a b`))", "a b", values, everyone)


def test_predict_takes_a_history_term_under_its_own_name():
    fit = waitmark.urgency(
        *small_list().values(), formula="slope(x)", method="mi-chained", horizon=20, spacing=8, windows=3
    )
    rows = table("""
        x slope(x)
        1 0.0
        1 0.1
    """)
    assert_allclose(np.log(fit.predict(rows)), fit.params["Intercept"] + fit.params["slope(x)"] * rows["slope(x)"])
    with pytest.raises(waitmark.InputError, match=r"no column named slope\(x\)"):
        fit.predict(rows[["x"]])


def test_the_default_methods_are_those_that_have_a_history():
    study = make_study({"censoring": {"formula": "x"}, "urgency": {"formula": "slope(x)"}}, source="test")
    assert study.urgency.methods == ("mi-windows", "dr-windows")


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"urgency": {"formula": "slope(x)", "methods": ["po", "cox"]}}, r"po and cox cannot take slope\(x\)"),
        ({"urgency": {"formula": "share(x)", "primary": "mi"}}, r"mi cannot take share\(x\)"),
        ({"censoring": {"formula": "slope(x)"}}, r"censoring.formula.* cannot take slope\(x\)"),
        ({"cohort": {"enter": "first-measurement"}}, r"Remove slope\(x\) in \[urgency\]"),
        ({"urgency": {"formula": "share(x)", "windows": 1}}, r"one window, in which there is no history for share"),
        ({"urgency": {"formula": "slope(waited)"}}, r"slope\(waited\) needs a measured column"),
    ],
)
def test_what_cannot_take_a_history_term_says_so_by_name(sections, message):
    def windows():
        waitlist = open_tables(
            small_list(), **{"censoring": {"formula": "x"}, "urgency": {"formula": "slope(x)"}} | sections
        )
        return urgency_tables(waitlist, waitlist.study.urgency)[0].windows.result()

    with pytest.raises((waitmark.InputError, waitmark.ModelError), match=message):
        windows()


STUDY = """
name = "course"
edition = 2
censoring.formula = "marker + small"
scoring.hold = { small = 1 }
validation = { score = "marker", folds = 2 }
sensitivity.excess_risks = [2]
[urgency]
formula = "marker + slope(marker) + share(active) + share(small)"
methods = "dr-windows"
spacing = 90
windows = 4
"""


def test_score_on_a_windows_start_gives_the_fitted_value(shell, monkeypatch):
    monkeypatch.setattr(gating, "validate", None)
    workspace, version, gated = gated_version(shell.invented(STUDY).study, shell.workspace)
    _, findings = analysed(gated)
    publishing.publish(workspace, version, gated, findings, {})
    assert set(findings.tables["characteristics"]["column"]) == {"active", "marker", "small"}
    listed = pd.read_csv(REFERENCE / "invented/extract/candidates.csv", dtype={"id": str}, index_col="id")["listed"]
    fitted = findings.private["scores"].query("window_start > 0")
    day = pd.to_datetime(fitted["id"].map(listed)) + pd.to_timedelta(fitted["window_start"], "D")
    fitted, output = fitted[day == day.mode()[0]].set_index("id"), shell.folder / "scores.parquet"
    on = ("--on", str(day.mode()[0].date()), "--output", output)
    assert shell("score", workspace.report("course", version.id), shell.extract, *on).code == 0
    assert len(fitted) > 3
    assert_allclose(pd.read_parquet(output).set_index("id")["urgency_days"][fitted.index], fitted["urgency_days"])
