"""Concordance, the corrected lifetimes and the measures that are taken on them."""

from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.special import expit
from scipy.stats import binom, mannwhitneyu
from support import WeightedCohort

from waitmark.stats.arrays import floats, ints
from waitmark.stats.at_horizon import PARTS, auc, brier, death_chances, percentiles
from waitmark.stats.concordance import concordance
from waitmark.stats.cox_fit import Baseline
from waitmark.stats.donors import StepFunctions
from waitmark.stats.doubly_robust import doubly_robust_response, follow_windows, last_weights, other_exits, tabulate
from waitmark.stats.lifetimes import known_lifetimes, robust_lifetimes
from waitmark.stats.measures import AtEqualScore, Measure

HORIZON = 10.0
BASELINE = Baseline(floats(np.linspace(0.01, HORIZON, 1000)), np.full(1000, 0.001), ints([0, 1000]), floats([]))


def test_with_no_censoring_it_is_rs_concordance():
    """The expected values are those that concordance.R prints, under survival 3.5-3."""
    i = np.arange(200)
    days = (i * 37) % 53 + 1
    score, other = floats((i * 11) % 7 - days // 10), floats((i * 5) % 13 - days // 20)
    lifetimes = known_lifetimes(floats(days), 40)
    plain, within = concordance(lifetimes, score, 0 * i), concordance(lifetimes, score, i % 3)
    gain = within - concordance(lifetimes, other, i % 3)
    assert_allclose([plain.estimate, plain.se(i)], [0.721310587598, 0.018975459943], rtol=1e-10)
    assert_allclose([within.estimate, within.se(i // 2)], [0.7400716145833, 0.0195842137607], rtol=1e-10)
    assert_allclose([gain.estimate, gain.se(i // 2)], [0.1803385416667, 0.0309239501422], rtol=1e-10)
    assert (within - concordance(lifetimes, score.copy(), i % 3)).interval(i) == (0, 0, 0)


def corrected(seed, moved=(0.0, 0.0, 0.0)):
    cohort, rng = WeightedCohort.generate(seed, n=25, cap=4), np.random.default_rng(seed)
    who, paths = ints(np.arange(25)), cohort.paths
    x = rng.normal(size=(len(paths.stop), 2))
    risk = StepFunctions(paths.offsets, paths.stop, x @ np.add([0.8, -0.6], moved[1:]))
    spans, none = (who, np.zeros(25), np.full(25, HORIZON)), floats([])
    rows = follow_windows(cohort.time, cohort.died, spans, risk, paths, (none, none), horizon=HORIZON, scale="days")
    days = np.where(cohort.died & (cohort.time <= HORIZON), cohort.time, np.inf)
    baseline = replace(BASELINE, hazard=BASELINE.hazard * np.exp(moved[0]))
    return robust_lifetimes(rows, days, paths, baseline, x, np.zeros((25, 3)), HORIZON), rows, paths


def literal(lifetimes, score, stratum, row_weight):
    points = np.column_stack([lifetimes.days, np.tile([*lifetimes.middles, np.inf], (len(score), 1))])
    row, days = np.repeat(np.arange(len(score)), points.shape[1]), points.ravel()
    weight = np.column_stack([lifetimes.at_death, lifetimes.spread]).ravel()
    is_spread = np.tile([False, *[True] * len(lifetimes.middles), False], len(score))
    pair = np.outer(weight * row_weight[row], weight * row_weight[row])
    pair *= (row[:, None] != row) & (stratum[row][:, None] == stratum[row]) & (stratum[row] >= 0)
    first = (days[:, None] < days) + 0.5 * ((days[:, None] == days) & is_spread[:, None] & is_spread)
    return (pair * first * (1 + np.sign(score[row][:, None] - score[row])) / 2).sum() / (pair * first).sum()


@pytest.mark.parametrize("seed", range(4))
def test_it_equals_the_literal_sum_over_pairs_and_its_derivatives(seed):
    lifetimes, rng = corrected(seed)[0], np.random.default_rng(seed)
    score, stratum, ones = floats(rng.integers(0, 5, 25)), ints(rng.integers(-1, 2, 25)), np.ones(25)
    found = concordance(lifetimes, score, stratum)
    assert found.estimate == pytest.approx(literal(lifetimes, score, stratum, ones))
    slopes = [(literal(lifetimes, score, stratum, ones + 1e-6 * step) - found.estimate) / 1e-6 for step in np.eye(25)]
    assert_allclose(found.influence, slopes, atol=1e-5)
    for j, moved in enumerate(corrected(seed, 1e-6 * step)[0] for step in np.eye(3)):
        lending = lifetimes._replace(model_influence=np.outer(ones, np.eye(3)[j]))
        through_model = concordance(lending, score, stratum).influence - found.influence
        assert_allclose(through_model, (literal(moved, score, stratum, ones) - found.estimate) / 1e-6, atol=1e-5)
        assert_allclose(
            lifetimes.lived().slopes[j], (moved.lived().values - lifetimes.lived().values) / 1e-6, atol=1e-4
        )


@pytest.mark.parametrize("seed", range(4))
def test_a_lifetime_is_a_distribution_whose_mean_is_the_doubly_robust_response(seed):
    lifetimes, rows, paths = corrected(seed)
    assert_allclose(lifetimes.at_death + lifetimes.spread.sum(axis=1), 1)
    response = doubly_robust_response(rows, tabulate(BASELINE, rows.predictor, horizon=HORIZON, scale="days"), paths)
    assert_allclose(lifetimes.lived().values, response, atol=0.6)  # a period lasts 0.625 days, and weights reach 4
    assert np.std(response) > 2


@pytest.mark.parametrize("seed", range(4))
def test_the_last_weight_is_the_response_to_an_outcome_of_one_that_nobody_is_expected_to_have(seed):
    cohort = WeightedCohort.generate(seed, n=60, cap=4)
    who, paths = ints(np.flatnonzero(cohort.time > 2)), cohort.paths
    spans, risk = (who, np.full(len(who), 2.0), np.full(len(who), 2 + HORIZON)), StepFunctions.constant(np.zeros(60))
    other = other_exits(cohort.time, np.arange(60) % 4 == 0)
    rows = follow_windows(cohort.time, cohort.died, spans, risk, paths, other, horizon=HORIZON, scale="days")
    expected = tabulate(BASELINE, rows.predictor, horizon=HORIZON, scale="days")
    ones, zeros = rows._replace(known=np.ones(len(who))), expected._replace(table=0 * expected.table)
    assert_allclose(last_weights(rows, paths), doubly_robust_response(ones, zeros, paths), rtol=1e-12)
    assert np.ptp(last_weights(rows, paths)) > 1


def test_with_no_censoring_the_auc_and_the_brier_score_are_the_plain_ones():
    rng, everyone = np.random.default_rng(1), np.zeros(300, np.int64)
    score, chance = floats(rng.integers(0, 9, 300)), rng.random(300)
    days = np.ceil(rng.exponential(60 / (1 + score)))
    died, dead = known_lifetimes(days, HORIZON).died(), days <= HORIZON
    assert (days == HORIZON).any()
    plain = mannwhitneyu(score[dead], score[~dead]).statistic / (dead.sum() * (~dead).sum())
    assert auc(died, score, everyone).estimate == pytest.approx(plain, rel=1e-12)
    squares, found = (chance - dead) ** 2, brier(died, chance)
    assert_allclose([found.estimate, found.se(np.arange(300))], [squares.mean(), squares.std() / 300**0.5], rtol=1e-12)


def literal_at_horizon(lifetimes, score, stratum, chance, row_weight):
    dying, living = lifetimes.at_death + lifetimes.spread[:, :-1].sum(axis=1), lifetimes.spread[:, -1]
    pair = np.outer(dying * row_weight, living * row_weight) * (1 - np.eye(len(score)))
    pair *= (stratum[:, None] == stratum) & (stratum >= 0)
    area = (pair * (1 + np.sign(score[:, None] - score)) / 2).sum() / pair.sum()
    return np.array([area, np.average(dying * (1 - chance) ** 2 + living * chance**2, weights=row_weight)])


@pytest.mark.parametrize("seed", range(3))
def test_the_corrected_auc_and_brier_score_equal_the_literal_sums_and_their_derivatives(seed):
    lifetimes, rng, ones = corrected(seed)[0], np.random.default_rng(seed), np.ones(25)
    given = score, stratum, chance = floats(rng.integers(0, 5, 25)), ints(rng.integers(-1, 2, 25)), rng.random(25)

    def influences(own):
        return np.column_stack([auc(own.died(), score, stratum).influence, brier(own.died(), chance).influence])

    found = [auc(lifetimes.died(), score, stratum).estimate, brier(lifetimes.died(), chance).estimate]
    assert_allclose(found, literal_at_horizon(lifetimes, *given, ones))
    slopes = [(literal_at_horizon(lifetimes, *given, ones + 1e-6 * step) - found) / 1e-6 for step in np.eye(25)]
    assert_allclose(influences(lifetimes), slopes, atol=1e-5)
    for step in np.eye(3):
        through_model = influences(lifetimes._replace(model_influence=np.outer(ones, step))) - influences(lifetimes)
        moved = literal_at_horizon(corrected(seed, 1e-6 * step)[0], *given, ones)
        assert_allclose(through_model[0], (moved - found) / 1e-6, atol=1e-4)


def test_the_chances_of_death_are_near_the_true_ones_and_use_nobodys_own_outcome():
    rng, person = np.random.default_rng(1), np.arange(40_000) // 2
    score = rng.normal(size=len(person))
    true = expit(-2 + 0.7 * score + 0.3 * np.maximum(score, 0) ** 2)
    died, percentile = floats(rng.random(len(person)) < true), percentiles(np.exp(score), 0 * person)
    chances, is_own = death_chances(died, percentile, person), person % PARTS == 0
    assert np.abs(chances - true).mean() < 0.006
    again = death_chances(np.where(is_own, 1 - died, died), percentile, person)
    assert_allclose(again[is_own], chances[is_own], atol=1e-9)
    assert (again - chances)[~is_own].mean() > 0.1


def test_other_exits_count_only_those_who_have_entered():
    times, jumps = other_exits(floats([3, 6, 6, 9]), np.array([True, True, False, False]), floats([0, 0, 3, 5]))
    assert (times.tolist(), jumps.tolist()) == ([3, 6], [1 / 2, 1 / 3])


def test_a_gap_is_a_regression_coefficient_with_a_sandwich_by_person():
    rng = np.random.default_rng(1)
    score, person = rng.normal(size=300), np.arange(300) // 3
    group = rng.random(300) < 1 / (1 + np.exp(-score))
    days = 100 - 20 * score + 5 * group + 10 * rng.normal(size=300)
    x = np.column_stack(
        [group, score, *(np.maximum(score - k, 0) for k in np.quantile(score, [0.05, 0.2, 0.5, 0.8, 0.95]))]
    )
    peer = sm.OLS(days, sm.add_constant(x)).fit(
        cov_type="cluster", cov_kwds={"groups": person, "use_correction": False}
    )
    lived = known_lifetimes(days, 365).lived()
    gap = AtEqualScore(score, lived).gap(group)
    assert_allclose([gap.estimate, gap.se(person)], [peer.params[1], peer.bse[1]])
    assert np.isnan(AtEqualScore(floats(group), lived).gap(group).estimate)


def test_a_rare_outcome_is_found_significant_no_more_often_than_the_level():
    """With 12 deaths expected among 400, Wald's test at 1% rejects in about 2% of samples. The chances are exact."""
    person, rejected = np.arange(400), {"wald": 0.0, "corrected": 0.0}
    for deaths in range(1, 40):
        died = floats(person < deaths)
        excess = Measure(died.mean() - 0.03, (died - died.mean()) / 400)
        chance = binom.pmf(deaths, 400, 0.03)
        rejected["wald"] += chance * (abs(excess.estimate) > 2.576 * excess.se(person))
        rejected["corrected"] += chance * (excess.p(person) < 0.01)
    assert rejected["corrected"] < 0.01 < 0.018 < rejected["wald"]
