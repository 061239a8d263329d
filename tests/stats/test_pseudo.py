import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import WeightedCohort

from waitmark.stats.arrays import bools, floats, ints
from waitmark.stats.pseudo import jackknife, restricted_mean_pseudo


def test_kaplan_meier_pseudo_observations_are_not_clipped():
    time, died = floats([1, 2, 3, 4]), bools([0, 1, 1, 0])
    pseudo = jackknife(time, died & (time <= 2.5), start=0, value_of_death=0 * time, value_of_survival=1.0)
    assert_allclose(pseudo, [2 / 3, -1 / 3, 7 / 6, 7 / 6])


def literal_mean(cohort, who, start, horizon, transform, product_limit):
    mean, survival = 0.0, 1.0
    for time, hazard in cohort.hazards(who, start, start + horizon):
        after = survival * (1 - hazard if product_limit else np.exp(-hazard))
        mean, survival = mean + (survival - after) * transform(time - start), after
    return mean + survival * transform(horizon)


@pytest.mark.parametrize("weighted", [True, False])
@pytest.mark.parametrize("seed", range(12))
def test_fast_jackknife_equals_refits(seed, weighted):
    """With ties, deaths on the horizon, a last patient who dies alone, a cap, and windows that start late."""
    cohort = WeightedCohort.generate(seed, n=[6, 25][seed % 2], cap=[np.inf, 1.5, 3][seed % 3] if weighted else 1)
    start, horizon, scale = [0, 3][seed % 4 > 1], [6, 20][seed % 5 > 1], ["log", "days"][seed > 7]
    who = ints(np.flatnonzero(cohort.time > start))

    def mean(members):
        return literal_mean(cohort, members, start, horizon, np.log if scale == "log" else float, not weighted)

    refits = [len(who) * mean(who) - (len(who) - 1) * mean(who[who != i]) for i in who]
    weights = (cohort.paths, who) if weighted else None
    fast = restricted_mean_pseudo(
        cohort.time[who], cohort.died[who], start=start, horizon=horizon, scale=scale, weights=weights
    )
    assert_allclose(fast, refits, atol=1e-10)
