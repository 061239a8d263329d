"""Removal from the list: who is at risk of it, its own weights, and the windows that it closes."""

import numpy as np
import pandas as pd
import pytest
from analysing import survival_of
from numpy.testing import assert_allclose
from support import WeightedCohort

import waitmark
from waitmark.analyses.default_terms import supported_study
from waitmark.analyses.futures import Known
from waitmark.analyses.urgency.tables import urgency_tables
from waitmark.analyses.waitlist import open_waitlist, with_weights
from waitmark.simulate import realistic
from waitmark.simulate.designs import fit_urgency_with, open_sample
from waitmark.simulate.registry.release import synthesize
from waitmark.simulate.registry.writing import write_tables
from waitmark.simulate.sample import Sample
from waitmark.stats.arrays import floats, ints
from waitmark.stats.cox_fit import Baseline
from waitmark.stats.weights import add_hazards, hazard_paths, weights_at
from waitmark.study import make_study
from waitmark.warehouse.ingest import ingest_in_memory

WINDOWS = {"formula": "severity + g", "horizon": 365, "spacing": 180, "windows": 4, "scale": "logit"}


def alive(sample, day, **censoring):
    return survival_of(open_sample(sample, censoring=censoring)).curves["ipcw"].at(floats([day])).survival[0]


@pytest.mark.parametrize("seed", range(4))
def test_two_causes_weights_multiply_and_the_cap_applies_to_the_product(seed):
    cohort, rng = WeightedCohort.generate(seed), np.random.default_rng(seed)
    first, start = cohort.paths, floats([spell[0] for own in cohort.spells for spell in own])
    baseline = Baseline(floats([2, 5, 3, 5, 9]), rng.uniform(0, 0.3, 5), ints([0, 2, 5]), floats([]))
    rate, stratum = rng.exponential(size=len(start)), ints(rng.integers(0, 3, len(start)))
    second = hazard_paths(first.offsets, start, first.stop, rate, stratum, baseline, cap=np.inf)
    who, since = ints(range(30)), np.floor(cohort.time / 3)
    product = weights_at(first, who, cohort.time, since) * weights_at(second, who, cohort.time, since)
    both = add_hazards([first._replace(cap=2.0), second], start)
    assert_allclose(weights_at(both, who, cohort.time, since), np.minimum(product, 2))


def test_a_removal_model_recovers_what_the_transplant_model_misses():
    sample = realistic.generate(np.random.default_rng(1), realistic.design_u, 20_000)
    truth, coef = np.mean(sample.latent_death > 365), realistic.true_coefficients(sample, "logit")
    assert alive(sample, 365, formula="severity + x") > truth + 0.02
    assert alive(sample, 365, formula="severity + x", removal="severity") == pytest.approx(truth, abs=0.006)
    lists = (
        open_sample(sample, censoring={"formula": "severity + x", "removal": removal}, urgency=WINDOWS)
        for removal in (None, "severity")
    )
    alone, both = (fit_urgency_with(each, "ipcw-po-windows").primary.model.result().estimate for each in lists)
    assert (np.abs(both.coef - coef) < 2 * both.se).all()
    assert (np.abs(alone.coef - coef) > 2.5 * alone.se)[:2].all()


@pytest.mark.parametrize(
    "censoring",
    [
        {"events": ["removed"]},
        {"events": ["transplant", "removed"]},
        {"events": ["transplant", "removed", "waiting"]},
        {"removal": "sick"},
    ],
)
def test_an_inactive_candidate_can_be_removed(censoring):
    """The sick half are inactive, and die on day 10 unless removed before. So half would be alive on day 11."""
    rng, n = np.random.default_rng(1), 4000
    sick = np.arange(n) % 2
    death = np.where(sick, rng.uniform(9, 10, n), np.inf)
    exits = np.array([death, rng.exponential(np.where(sick, 10, 100)), np.where(sick, np.inf, rng.exponential(99, n))])
    outcome = np.where(exits.min(axis=0) < 20, np.array(["death", "removed", "transplant"])[exits.argmin(0)], "waiting")
    candidates = pd.DataFrame({"id": range(n), "end": exits.min(axis=0).clip(max=20), "outcome": outcome, "sick": sick})
    history = pd.DataFrame({"id": range(n), "time": 0, "active": 1 - sick})
    formula = "sick" if censoring.get("events") == ["removed"] else "1"
    assert alive(Sample(candidates, history, death), 11, formula=formula, **censoring) == pytest.approx(0.5, abs=0.03)


def test_the_calls_give_the_removal_model_and_refuse_to_count_it_twice():
    sample = realistic.generate(np.random.default_rng(2), realistic.design_u, 600)
    rows = sample.candidates.assign(stop=sample.candidates["end"], event=sample.candidates["outcome"] == "removed")
    result = waitmark.urgency(sample.candidates, sample.history, censoring="x", removal="g", **WINDOWS)
    assert_allclose(result.removal.summary(), waitmark.cox(rows, "g").summary())
    with pytest.raises(waitmark.InputError, match="counted twice"):
        waitmark.urgency(rows, censoring="x", removal="g", events=["transplant", "removed"], formula="g")
    with pytest.raises(waitmark.InputError, match="Pass censoring"):
        waitmark.urgency(rows, removal="g", formula="g", method="po")


def test_the_landmarks_full_variance_counts_both_models():
    """Removals that the second model takes are transplants to the first, with the same influence."""
    sample = realistic.generate(np.random.default_rng(3), realistic.design_u, 500)
    swapped = sample.candidates.replace({"outcome": {"removed": "transplant", "transplant": "removed"}})
    history = sample.history.drop(columns="active")
    settings = {"formula": "severity", "first": 0.0, "spacing": 90, "count": 3, "method": "weight-a"}
    one, other, sandwich = (
        waitmark.landmark(rows, history, censoring=first, removal=second, variance=variance, **settings)
        for rows, first, second, variance in (
            (sample.candidates, "x", "severity", "full"),
            (swapped, "severity", "x", "full"),
            (swapped, "severity", "x", "sandwich"),
        )
    )
    assert_allclose(one.summary(), other.summary(), rtol=1e-7)
    assert abs(one.bse.iloc[0] / sandwich.bse.iloc[0] - 1) > 1e-3


@pytest.fixture(scope="module")
def lung(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lung")
    write_tables(synthesize("lung", 1500, 1).srtr, folder, form="parquet")

    def open_list(after_removal, **censoring):
        extract = {"path": str(folder), "layout": "srtr-lung", "cleaning": {"after_removal": after_removal}}
        models = {"censoring": {"formula": "las", **censoring}, "urgency": {"formula": "las", "windows": 4}}
        study = make_study({"extract": extract, **models}, source="test")
        extract = ingest_in_memory(study.extract)
        study, _, default_terms = supported_study(study, extract)
        return with_weights(open_waitlist(Known(extract), study, default_terms))

    return open_list


def test_a_removed_candidate_is_followed_for_death_and_opens_no_new_window(lung):
    lists = lung("follow"), lung("censor")
    followed, censored = (urgency_tables(each, each.study.urgency)[0].windows.result() for each in lists)
    assert followed.candidate.tolist() == censored.candidate.tolist()
    cohorts = [each.cohort.result() for each in lists]
    assert followed.deaths(cohorts[0]).sum() > censored.deaths(cohorts[1]).sum()
    assert (cohorts[0].follow_up > 182.5).sum() > (followed.number == 1).sum()
    seen = np.minimum(cohorts[0].follow_up[followed.candidate] - followed.start, 365)
    fit = fit_urgency_with(lists[0], "mi-windows").primary
    imputed = np.exp(fit.response.result())  # some donors have no row in the window
    assert ((seen - 1e-9 <= imputed) & (imputed <= 365 + 1e-9)).all()


def test_removal_needs_no_weights_while_the_removed_are_followed(lung):
    findings = survival_of(lung("follow", removal="las"))
    assert [notice.code for notice in findings.warnings] == ["no-removals"]
    assert_allclose(findings.curves["ipcw"].survival, survival_of(lung("follow")).curves["ipcw"].survival)
    assert ("removal", "cox") in survival_of(lung("censor", removal="las")).estimates
