"""`dr-windows`, `mi-chained` and the bootstrap."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import WeightedCohort

import waitmark
from waitmark.analyses.futures import results
from waitmark.analyses.urgency.agreement import curve_disagreement, disagreement
from waitmark.simulate import realistic
from waitmark.simulate.designs import fit_urgency_with, open_sample
from waitmark.simulate.sample import Sample
from waitmark.stats.arrays import bools, floats, ints
from waitmark.stats.chained import impute_chained
from waitmark.stats.cox_fit import Baseline
from waitmark.stats.donors import Likeness, StepFunctions
from waitmark.stats.doubly_robust import doubly_robust_response, follow_windows, other_exits, tabulate

WINDOWS = {"formula": "severity + g", "horizon": 365, "spacing": 180, "windows": 4}
COMPARED = ("mi-windows", "dr-windows")


def fitted(sample, *methods, censoring="severity + x", **settings):
    """The fits of these methods, of which the first is the primary one."""
    return fit_urgency_with(open_sample(sample, censoring={"formula": censoring}, urgency=WINDOWS | settings), *methods)


@pytest.fixture(scope="module")
def large():
    return realistic.generate(np.random.default_rng(1), realistic.design_r, 20_000)


@pytest.mark.parametrize("seed", range(4))
def test_the_response_equals_the_literal_sum_of_weighted_changes(seed):
    cohort, horizon, start = WeightedCohort.generate(seed, cap=[np.inf, 3][seed % 2]), 7.0, 2.0
    paths, rng = cohort.paths, np.random.default_rng(seed)
    predictor = StepFunctions(paths.offsets, paths.stop, rng.normal(size=len(paths.stop)))
    baseline = Baseline(floats([1, 3, 6]), floats([0.1, 0.2, 0.1]), ints([0, 3]), floats([]))
    other_times, other_jumps = other_exits(cohort.time, ~cohort.died & (np.arange(30) % 2 == 0))

    def m(i, day):
        if (cohort.died[i] and day >= cohort.time[i]) or day - start >= horizon:
            return np.log(day - start)
        value = next(predictor.value[k] for k in range(*paths.offsets[i : i + 2]) if paths.stop[k] >= day)
        alive = np.exp(-np.exp(value) * np.cumsum([0, *baseline.hazard]))
        return -np.diff([*alive, 0]) @ np.log(np.minimum(day - start + np.array([1, 3, 6, np.inf]), horizon))

    def weight(i, day):
        others = other_jumps[(other_times > start) & (other_times < day)].sum()
        return min(cohort.weight(i, start, day) * np.exp(others), cohort.cap)

    who = ints(np.flatnonzero(cohort.time > start))
    days = [np.arange(start + 1, min(cohort.time[i], start + horizon) + 1) for i in who]
    literal = [
        m(i, start) + sum(weight(i, d) * (m(i, d) - m(i, d - 1)) for d in own) for i, own in zip(who, days, strict=True)
    ]
    expected = tabulate(baseline, predictor.value, horizon=horizon, scale="log")
    spans, other = (who, 0 * who + start, 0 * who + start + horizon), (other_times, other_jumps)
    rows = follow_windows(cohort.time, cohort.died, spans, predictor, paths, other, horizon=horizon, scale="log")
    fast = doubly_robust_response(rows, expected, paths)
    assert_allclose(fast, literal, atol=0.01)  # m is interpolated


@pytest.mark.parametrize("scale", ["log", "days", "logit"])
def test_without_censoring_the_response_is_the_outcome_exactly(scale):
    sample = realistic.generate(np.random.default_rng(2), realistic.design_r, 400)
    urgency = fitted(Sample(sample.candidates.assign(outcome="death"), sample.history, None), *COMPARED, scale=scale)
    cohort, windows = results((urgency.tables.cohort, urgency.tables.windows))
    days = np.minimum(cohort.follow_up[windows.candidate] - windows.start, 365)
    assert_array_equal(urgency.fits["dr-windows"][0].response.result(), np.log(days) if scale == "log" else days)
    assert disagreement(urgency) == ()


def test_either_right_model_is_enough(large):
    truth = realistic.true_coefficients(large)[1]

    def error(urgency, method):
        return abs(urgency.models[method].result().estimate.coef[1] - truth)

    wrong_censoring = fitted(large, "dr-windows", "ipcw-po-windows", censoring="x")
    wrong_death = fitted(large, "dr-windows", "mi-chained", working="g")
    assert error(wrong_censoring, "dr-windows") < error(wrong_censoring, "ipcw-po-windows") / 3
    assert error(wrong_death, "dr-windows") < error(wrong_death, "mi-chained") / 2


def test_a_real_lists_censoring_raises_the_warning(large):
    (notice,) = disagreement(fitted(large, *COMPARED))
    assert "severity" in notice.message
    assert "consistent if the censoring weights are right, and close to it if" in notice.message
    assert "severity" in disagreement(fitted(large, *COMPARED, scale="logit"))[0].message
    assert disagreement(fitted(large, "dr-windows")) == ()


def test_chained_imputation_copies_completed_times():
    time, died, score = floats([1, 2, 3, 9, 9]), bools([0, 0, 1, 1, 0]), floats([0, 0.1, 0.3, 5, 9])
    drawn = impute_chained(
        range(3), time, died, Likeness([StepFunctions.constant(score)], [], 1), ints([0, 1, 4]), seed=1
    )
    assert drawn.death.tolist() == [[3, 3, 3, 9, np.inf]] * 3  # the first copies the second's imputed time
    assert drawn.without_donors == 1


def test_chained_imputation_shares_its_weights_within_a_data_set():
    time, died = floats([1] * 400 + [2, 3]), bools([0] * 400 + [1, 1])
    drawn = impute_chained(range(300), time, died, Likeness([], [], 5), ints(range(400)), seed=1)
    share = (drawn.death[:, :400] == 2).mean(axis=1)  # uniform under the Bayesian bootstrap
    assert (share.mean(), share.std()) == pytest.approx((0.5, 12**-0.5), abs=0.04)


def test_a_level_without_deaths_does_not_stop_the_working_model():
    sample = realistic.generate(np.random.default_rng(3), realistic.design_r, 800)
    rows = sample.candidates.assign(rare=lambda r: (r["id"] % 40 == 0) & (r["outcome"] != "death"))
    result = waitmark.urgency(
        rows, sample.history, censoring="severity", **WINDOWS | {"formula": "severity + rare"}, method="dr-windows"
    )
    assert result.params["rare"] > 0
    (notice,) = (each for each in result.warnings if each.code == "penalised-fit")
    assert "working model" in notice.message
    assert "rare separates" in notice.message


@pytest.mark.parametrize(
    ("method", "formula"), [("po", "scale(severity) + g"), ("mi-windows", "severity"), ("ipcw-cox", "severity")]
)
def test_the_bootstrap_keeps_the_estimates_and_finds_like_errors(method, formula):
    sample = realistic.generate(np.random.default_rng(4), realistic.design_s, 500)
    settings = WINDOWS | {"formula": formula, "censoring": "severity", "method": method, "imputations": 3}
    plain, resampled = (waitmark.urgency(sample.candidates, sample.history, bootstrap=b, **settings) for b in (0, 60))
    assert resampled.params.equals(plain.params)
    assert not resampled.bse.equals(plain.bse)
    assert_allclose(resampled.bse, plain.bse, rtol=0.35)


def test_the_bootstrap_resamples_people():
    rows = realistic.generate(np.random.default_rng(5), realistic.design_s, 300).candidates
    twice = pd.concat([rows, rows.assign(id=rows["id"] + 1000)]).assign(person=lambda r: r["id"] % 1000)
    once, linked = (
        waitmark.urgency(r, formula="g", method="cox", bootstrap=30) for r in (rows.assign(person=rows["id"]), twice)
    )
    assert_allclose(linked.bse, once.bse)


def test_the_result_counts_failed_resamples():
    rows = realistic.generate(np.random.default_rng(6), realistic.design_s, 300).candidates
    rows["site"] = np.where(rows["id"] < 3, "rare", "usual")  # about one resample in twenty lacks the level
    result = waitmark.urgency(rows, formula="site", method="po", bootstrap=100)
    rare = np.flatnonzero(rows.sort_values("id", key=lambda ids: ids.astype(str))["site"] == "rare")
    drawn = [np.random.default_rng([1, k]).integers(0, 300, 300) for k in range(100)]
    assert result.failed_resamples == sum(not np.isin(rare, people).any() for people in drawn) > 0
    assert f"failed in {result.failed_resamples} of 100" in result.warnings[0].message


def test_imputed_and_weighted_survival_are_compared(large):
    def warnings(sample):
        fit = fitted(sample, "mi").primary
        return curve_disagreement([fit], [fit.inputs.censoring], 365, "mi").result().warnings

    (notice,) = warnings(large)
    assert (notice.code, notice.method) == ("curves-disagree", "mi")

    def all_alike(rng, g, x):
        """Every donor is as good as the candidate, so imputation has no bias and any gap is noise."""
        course = realistic.design_r(rng, g, x)
        return replace(course, death=0 * course.death + 7e-4, transplant=0 * course.transplant + 2e-3)

    assert warnings(realistic.generate(np.random.default_rng(1), all_alike, 5000)) == ()
