"""The exact identities of quality-adjusted survival, and the law of its imputes."""

import numpy as np
import pytest

from waitmark.stats.arrays import floats, ints, offsets_of
from waitmark.stats.curves import kaplan_meier
from waitmark.stats.quality import QualityPaths, mean_and_pseudo, zhao_tsiatis
from waitmark.stats.quality_imputation import donor_drops, impute_quality, imputed_curve

EXACT = {"rtol": 0, "atol": 1e-10}
either_way = pytest.mark.parametrize("tied", [False, True])


def make_paths(time, died, utility, horizon, width=0.7):
    """Column k of `utility` holds from k times `width`, and the last for ever."""
    follow_up = floats(np.minimum(time, horizon))
    edges = np.minimum([*(width * np.arange(utility.shape[1])), np.inf], follow_up[:, None])
    seen, accrued = np.diff(edges) > 0, np.cumsum(np.diff(edges) * utility, axis=1)
    offsets, censored = offsets_of(np.nonzero(seen)[0], len(seen)), ~np.asarray(died) & (follow_up < horizon)
    return QualityPaths(offsets, edges[:, :-1][seen], utility[seen], accrued[seen], follow_up, censored, horizon)


def random_paths(seed, tied, *, utilities=(0, 0.25, 0.5, 1), deaths=0.55, n=25):
    rng = np.random.default_rng(seed)
    time = rng.integers(1, 7 + seed % 4, n) if tied else rng.uniform(0.1, 6 + seed % 4, n)
    utility = floats(rng.choice(utilities, (n, 8)))
    utility[:, 0] = np.maximum(utility[:, 0], 0.25)
    return make_paths(time, rng.random(n) < deaths, utility, 7.0, width=1.0 if tied and 0 in utilities else 0.7)


def accrued_by(paths, patient, times):
    rows = slice(*paths.offsets[patient : patient + 2])
    return np.interp(times, [*paths.start[rows], paths.follow_up[patient]], [0, *paths.accrued[rows]])


def area(paths, members, scale):
    """The mean from the signed jumps of the curve, which steps only at what was accrued by someone's end."""
    levels = np.unique([accrued_by(paths, patient, paths.follow_up) for patient in members])
    drops = -np.diff(zhao_tsiatis(paths, members, levels).survival, prepend=1)
    return drops @ (np.log(levels) if scale == "log" else levels)


@either_way
def test_at_utility_one_the_curve_is_kaplan_meier_with_greenwoods_variance(tied):
    for seed in range(20):
        paths = random_paths(seed, tied, utilities=[1])
        levels = np.unique(paths.follow_up)[:-1]
        curve, plain = zhao_tsiatis(paths, paths.everyone, levels), kaplan_meier(paths.follow_up, ~paths.censored)
        np.testing.assert_allclose(curve.survival, plain.at(levels).survival, **EXACT)
        np.testing.assert_allclose(curve.se, plain.at(levels).se, **EXACT)


@either_way
@pytest.mark.parametrize("scale", ["log", "days"])
def test_the_fast_jackknife_equals_refits_of_the_curve(tied, scale):
    for seed in range(8):
        paths = random_paths(seed, tied, n=10)
        whole = area(paths, paths.everyone, scale)
        refits = [10 * whole - 9 * area(paths, np.delete(paths.everyone, i), scale) for i in range(10)]
        mean, pseudo = mean_and_pseudo(paths, paths.everyone, scale)
        np.testing.assert_allclose([mean, *pseudo], [whole, *refits], **EXACT)


@either_way
def test_without_censoring_a_pseudo_observation_is_the_outcome(tied):
    paths = random_paths(1, tied, deaths=1)
    np.testing.assert_allclose(mean_and_pseudo(paths, paths.everyone, "log")[1], np.log(paths.total), **EXACT)


def test_a_stretch_of_utility_zero_must_be_outlasted():
    paths = make_paths([0.5, 0.6, 2, 2], [False, True, True, True], np.tile([0.0, 1], (4, 1)), 3.0)
    assert zhao_tsiatis(paths, paths.everyone, floats([0])).survival == pytest.approx(2 / 3)


@either_way
def test_donors_masses_are_the_drops_of_the_running_minimum(tied):
    for seed in range(20):
        paths, donors, mass = random_paths(seed, tied), ints(range(5, 25)), np.empty(20)
        donor_drops(paths, paths.total, donors, mass)
        totals = paths.total[donors].round(12)
        levels = np.unique(totals[~paths.censored[donors]])
        lowest = np.minimum.accumulate([1, *zhao_tsiatis(paths, donors, levels).survival])
        np.testing.assert_allclose([mass[totals == q].sum() for q in levels], -np.diff(lowest), **EXACT)
        assert not mass[paths.censored[donors]].any()


@either_way
@pytest.mark.parametrize("scale", ["log", "days"])
def test_every_impute_is_attainable(tied, scale):
    for seed in range(20):
        paths, predictor = random_paths(seed, tied), np.random.default_rng(seed).normal(size=25).round(tied or 9)
        match = [(paths.utility, 0.0)] * (seed % 2)
        days = impute_quality(paths, predictor, match=match, scale=scale, donors=3, imputations=5, seed=seed).days
        assert (days >= paths.total).all()
        assert (days <= paths.total + (paths.horizon - paths.follow_up) * paths.censored + 1e-12).all()


def test_patients_without_a_draw_or_a_donor_are_counted():
    paths = make_paths([1, 2, 3], [False] * 3, np.ones((3, 1)), 5.0)
    drawn = impute_quality(paths, np.zeros(3), scale="log", donors=20, imputations=2, seed=1)
    assert (drawn.days == 3).all()
    assert (drawn.without_draw, drawn.without_donors) == (2, 1)


def test_donors_come_from_the_same_group():
    paths, groups = make_paths([1, 2, 1, 4], [False, True] * 2, np.ones((4, 1)), 5.0), [ints([0, 1]), ints([2, 3])]
    drawn = impute_quality(paths, np.zeros(4), groups=groups, scale="log", donors=20, imputations=9, seed=1)
    assert (drawn.days == [2, 2, 4, 4]).all()


def test_matching_on_the_utility_removes_the_bias():
    rng, n = np.random.default_rng(1), 6000
    (death, censoring), utility = rng.exponential(size=(2, n)), rng.choice([0.3, 1], (n, 1))
    paths = make_paths(np.minimum(death, censoring), death < censoring, utility, 2.0)

    def share(match):
        days = impute_quality(paths, np.zeros(n), match=match, scale="log", donors=40, imputations=2, seed=1).days
        return imputed_curve(days, floats([0.5]), 2.0).survival[0]

    assert share([(paths.utility, 0.0)]) == pytest.approx(0.398, abs=0.025)
    assert share([]) > share([(paths.utility, 0.0)]) + 0.02
