"""Judging scores on held-out candidates: against the latent truth, by subgroup, and by period."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from analysing import findings_of, fits_of, recorded_steps
from numpy.testing import assert_allclose, assert_array_equal

from waitmark.analyses.futures import Known, results
from waitmark.analyses.validation import calibration
from waitmark.analyses.validation.findings import require_usable_settings
from waitmark.analyses.validation.refits import urgency_refits
from waitmark.analyses.validation.splits import split_of
from waitmark.analyses.validation.subgroups import subgroups
from waitmark.errors import InputError, ModelError
from waitmark.simulate import accuracy, pairs, realistic
from waitmark.simulate.designs import fit_urgency_with, open_sample
from waitmark.study import make_study

URGENCY = {"formula": "severity + g", "methods": ["dr-windows"], "scale": "logit"}
SPLIT = pd.Timestamp("2018-01-01")


def dated(n, last_day="2021-01-01"):
    rng = np.random.default_rng(1)
    return accuracy.on_calendar(
        rng, accuracy.with_score_in_use(rng, realistic.generate(rng, realistic.design_r, n)), last_day
    )


def opened(sample, urgency=URGENCY, **sections):
    return open_sample(sample, censoring={"formula": "severity + x"}, urgency=urgency, **sections)


def test_each_measure_is_near_its_true_value():
    draws = accuracy.judged(np.random.default_rng(1), realistic.design_r, 8000)
    assert draws.keys() == accuracy.TRUTH["r"].keys()
    assert all(abs(draw.estimate - accuracy.TRUTH["r"][name]) < 3 * draw.se for name, draw in draws.items())
    assert draws["concordance, listing"].se < 0.015 and draws["bias_days, cross-sections"].se < 2


@pytest.fixture(scope="module")
def validated():
    sample = dated(4000)
    sample.history.loc[sample.history["id"] % 10 == 0, "score"] = np.nan
    scores = {"same": "2 * score + 1", "backwards": "-severity", "flag": "severity > 1"}
    waitlist = opened(sample, validation={"by": ["x"], "scores": scores})
    latent = sample.latent_death[waitlist.cohort.result().rows["id"].astype(int)]
    return accuracy.validated(waitlist, fit_urgency_with(waitlist), Known(latent))


def test_on_calendar_cross_sections_the_measures_follow_the_latent_ones(validated):
    both = validated.tables["accuracy"].merge(validated.tables["true_accuracy"], on=["method", "at", "by", "measure"])
    assert len(both) == 2 * (6 + 4 * 4)
    three_errors = 3 * (both["upper_x"] - both["estimate_x"]) / 1.96
    assert ((both["estimate_x"] - both["estimate_y"]).abs() <= three_errors).all()
    listing, sections = validated.facts["accuracy"]["occasions"]
    assert sections["sections"] == 16 and listing["unscored_share"] == {"score": 0.1, "same": 0.1}


def test_a_score_against_itself_gains_nothing_and_the_verdict_follows_the_interval(validated):
    gains = validated.tables["accuracy"].query("measure == 'concordance_gain'").set_index("method")
    assert (gains.loc[["score", "same"], ["estimate", "lower", "upper"]] == 0).all(axis=None)
    assert (gains.loc["backwards", "upper"] < -0.2).all() and set(gains["group"]) == {"all", "no", "yes"}
    (verdict,) = validated.facts["accuracy"]["verdicts"]
    assert (verdict["at"], verdict["finding"]) == ("cross-sections", "better") and verdict["lower"] > 0


def test_every_two_scores_are_paired_and_a_score_less_itself_is_exactly_0(validated):
    table = validated.tables["score_pairs"].set_index(["score", "against", "at", "measure"]).sort_index()
    assert len(table) == 5 * 4 * 2 * 3 and table.index.is_unique
    assert (table.loc["score", "same"] == 0).all(axis=None)
    own, mirrored = table.loc["dr-windows", "score"], table.loc["score", "dr-windows"]
    assert_array_equal(own[["estimate", "lower", "upper"]], -mirrored[["estimate", "upper", "lower"]])
    measures = validated.tables["accuracy"].query("by == 'all'").set_index(["method", "at", "measure"]).sort_index()
    assert_array_equal(own.loc["listing", "concordance"], measures.loc["dr-windows", "listing", "concordance_gain"][2:])
    for key, paired in table.loc["dr-windows", "flag"]["estimate"].items():
        assert paired == pytest.approx(measures["estimate"]["dr-windows", *key] - measures["estimate"]["flag", *key])
    assert validated.facts["accuracy"]["outdone"] == []


def test_the_moves_hold_everyone_once_and_the_deaths_that_transplant_hid(validated):
    moves, cells = (validated.tables[x].query("by == 'all'") for x in ("band_moves", "reclassification"))
    counts = moves.set_index(["score", "move"])["candidates"]
    assert counts["same"].to_dict() == {"up": 0, "stay": 3600, "down": 0, "unscored": 400}
    assert (cells.groupby("score")["candidates"].sum() == 3600).all() and "score" not in set(cells["score"])
    sample, deaths = dated(4000), moves.set_index(["score", "move"])["deaths"]["dr-windows"]
    seen = (sample.candidates["outcome"] == "death").sum()
    assert deaths.sum() == pytest.approx((sample.latent_death <= 365).sum(), abs=3 * 70)  # its standard error is 70
    assert deaths.sum() > 2 * seen
    assert deaths["up"] > deaths["down"]


def test_the_paired_differences_and_the_access_ratios_are_near_their_true_values():
    draws = pairs.pair_draws(np.random.default_rng(1), 8000)
    assert draws.keys() == pairs.TRUTH.keys()
    assert (draws.pop("x named").estimate, draws.pop("another named").estimate) == (1, 0)
    assert [name for name, draw in draws.items() if not abs(draw.estimate - pairs.TRUTH[name]) < 3 * draw.se] == []


def test_an_excess_hazard_is_found_and_less_access_is_not():
    found, spared = (
        accuracy.subgroup_draws(np.random.default_rng(1), scenario)
        for scenario in (accuracy.excess_hazard, accuracy.less_access)
    )
    assert found["flagged"].estimate == 1 and found["gap of x, listing"].upper < -10
    assert spared["flagged"].estimate == 0 and spared["gap of x, listing"].lower < 0 < spared["gap of x, listing"].upper


def test_what_happens_after_the_split_changes_no_training_coefficient():
    def coefficients(sample):
        urgency = URGENCY | {"methods": ["dr-windows", "mi"], "imputations": 2}
        validation = {"split": "period", "listed_from": SPLIT.date()}
        waitlist = opened(sample, urgency, validation=validation, cohort={"missing": "impute", "imputations": 2})
        (refit,) = results(urgency_refits(fits := fit_urgency_with(waitlist), split_of(waitlist)))
        return (waitlist, fits), np.concatenate([score.model.estimate.coef for score in refit.scores.values()])

    sample = dated(1500)
    sample.candidates.loc[::7, "g"] = np.nan  # imputed, with the help of the outcome
    rows, history = sample.candidates.copy(), sample.history.copy()
    rows.loc[rows["end"] >= SPLIT, "outcome"] = "death"
    history.loc[history["time"] >= SPLIT, "severity"] += 5
    fitted, before = coefficients(sample)
    assert len(before) == 6 and ((rows["listed"] < SPLIT) & (rows["end"] >= SPLIT)).sum() > 50
    assert_array_equal(coefficients(replace(sample, candidates=rows, history=history))[1], before)
    rows.loc[rows["end"] >= SPLIT - pd.Timedelta(days=30), "outcome"] = "death"
    assert not np.allclose(coefficients(replace(sample, candidates=rows, history=history))[1], before)
    (listing, _) = accuracy.validated(*fitted).facts["accuracy"]["occasions"]
    assert listing["candidates"] == (rows["listed"] >= SPLIT).sum()


def test_too_little_follow_up_is_said():
    sample = dated(6000, "2014-12-01")
    is_listed = sample.candidates["listed"] < "2014-12-01"
    waitlist = opened(replace(sample, candidates=sample.candidates[is_listed]))
    findings = accuracy.validated(waitlist, fit_urgency_with(waitlist))
    assert "no date has that much follow-up" in findings.facts["accuracy"]["occasions"][1]["not_judged"]
    assert set(findings.tables["accuracy"]["at"]) == {"listing"}


def test_subgroups_are_levels_bands_or_thirds():
    values = np.append(np.arange(10.0, 70), np.nan)
    groups = subgroups(pd.DataFrame({"age": values, "walk": values, "female": values % 2}))
    assert_allclose(groups["age"].value_counts(sort=False), [8, 17, 15, 15, 5, 1])
    assert_allclose(groups["walk"].value_counts(sort=False), [20, 20, 20, 1])
    assert list(groups["female"].cat.categories) == ["no", "yes", "(missing)"]


@pytest.mark.parametrize(
    ("validation", "message"),
    [
        ({"by": ["sex"]}, r"\[validation\] names 'sex'"),
        ({"scores": {"simple": "log(bili)"}}, r"\[validation\] names 'bili'"),
        ({"scores": {"score": "g"}}, "has the name of the score in use"),
    ],
)
def test_a_setting_that_the_extract_cannot_meet_is_refused_before_any_fit(validation, message):
    with pytest.raises(InputError, match=message):
        require_usable_settings(opened(dated(50), validation=validation))


@pytest.mark.parametrize(
    "scores", [{"mi": "age"}, {"a": "1"}, {"a": "age) + I(bili"}, {"a": "slope(bili)"}, {"a": "age +"}]
)
def test_a_score_that_is_no_arithmetic_or_has_a_methods_name_is_refused(scores):
    with pytest.raises(InputError, match=r"validation\.scores"):
        make_study({"urgency": {"formula": "age", "methods": ["po"]}, "validation": {"scores": scores}}, source="study")


def test_no_two_steps_share_a_name():
    urgency = {"formula": "severity + g", "methods": ["mi", "ipcw-po-windows"], "imputations": 2}
    sections = {"landmark": {"formula": "severity", "horizon": 365}, "validation": {"split": "period"}}
    with recorded_steps() as steps:
        waitlist = opened(dated(600), urgency, sensitivity={"excess_risks": [2]}, **sections)
        findings_of(fits_of(replace(waitlist, default_terms={"urgency": ("severity", "g")})))
    names = [step.name for step in steps]
    assert {"terms:urgency", "working-model:dr-windows", "tables:censoring (earlier period)"} <= set(names)
    assert sorted(names) == sorted(set(names))


def test_a_failure_in_judging_gives_one_warning_and_no_tables(monkeypatch):
    def fail(*_, **__):
        raise ModelError("It broke.")

    monkeypatch.setattr(calibration, "measure", fail)
    waitlist = opened(dated(600))
    found = accuracy.validated(waitlist, fit_urgency_with(waitlist))
    assert [x.message for x in found.warnings] == ["The held-out could not be judged. It broke."]
    assert not found.tables
