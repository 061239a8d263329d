"""The blocks of weights, against the literal definition."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import WeightedCohort

from waitmark.stats import weight_blocks
from waitmark.stats.arrays import floats, ints
from waitmark.stats.paths import add_hazards, hazards_through
from waitmark.stats.weight_blocks import WeightBlocks, WeightedRows, exponential


def test_the_exponential_is_right_to_the_last_places_and_keeps_what_is_not_a_number():
    x = np.concatenate([np.random.default_rng(1).uniform(-700, 700, 3000), np.linspace(-2, 2, 3001)])
    assert_allclose([exponential(each) for each in x], np.exp(x), rtol=4.5e-16)
    assert exponential(0.0) == 1
    assert np.isnan(exponential(np.nan))
    assert exponential(np.inf) > 1e300 > 1e-300 > exponential(-np.inf) >= 0


@pytest.mark.parametrize("cells", [1, 40, 10_000])
@pytest.mark.parametrize("causes", [1, 3])
@pytest.mark.parametrize("seed", range(3))
def test_the_blocks_make_up_the_matrix_of_weights_whatever_their_size_and_order(seed, causes, cells, monkeypatch):
    monkeypatch.setattr(weight_blocks, "_CELLS", cells)
    monkeypatch.setattr(weight_blocks, "_KEPT_CELLS", 10_000 * (seed % 2))
    rng, cohort = np.random.default_rng(seed), WeightedCohort.generate(seed, n=20)
    each = [cohort]
    for _ in range(causes - 1):  # the same intervals, with other rates and strata
        spells = [[(a, b, rng.exponential(), rng.integers(2)) for a, b, *_ in own] for own in cohort.spells]
        each.append(WeightedCohort(cohort.time, cohort.died, spells, cohort.jumps[::-1], np.inf))
    start = floats([spell[0] for own in cohort.spells for spell in own])
    paths = add_hazards([cause.paths for cause in each], start)._replace(cap=1.2)
    times, who, stratum = np.tile(np.arange(0.5, 6, 0.5), 2), ints(rng.integers(0, 20, 90)), rng.integers(0, 2, 90)
    shift = floats(np.minimum(rng.choice([0, 1.5, 3], 90), cohort.time[who]))
    last = np.searchsorted(times[:11], cohort.time[who] - shift, "right")
    first, ratio, stabiliser = np.minimum(rng.integers(0, 3, 90), last), rng.random(90), rng.random(8).repeat(3)[:22]
    ratio[::2] = 0
    limits = (ints(first + 11 * stratum), ints(last + 11 * stratum))
    rows = WeightedRows(who, shift, hazards_through(paths, who, shift), ratio, stabiliser, times, *limits)
    expected = np.zeros((90, 22))
    for i in range(90):
        for k in range(rows.first[i], rows.last[i]):
            plain = np.prod([cause.weight(who[i], shift[i], shift[i] + times[k]) for cause in each])
            expected[i, k] = min(plain * np.exp(-ratio[i] * stabiliser[k]), 1.2)
    assert 0 < (expected == 1.2).sum() < (expected > 0).sum() / 2
    for order in (None, ints(rng.permutation(90))):
        found = np.zeros((90, 22))
        for chosen, own, weight in WeightBlocks(paths, rows, order):
            found[chosen, own] += weight
        assert_allclose(found, expected, rtol=1e-12)
        values, blocks = rng.normal(size=(90, 3)), WeightBlocks(paths, rows, order)
        assert_allclose(blocks.by_row(values[:22]), expected @ values[:22], atol=1e-12)
        cluster = ints(np.arange(90) % 7)
        summed = np.eye(7)[cluster].T * ratio @ expected @ values[:22]
        assert_allclose(blocks.by_cluster(values[:22], cluster, ratio), summed, atol=1e-12)
        weighted = np.column_stack([ratio, ratio[:, None] * values])
        assert_allclose(blocks.by_time(ratio, values), expected.T @ weighted, atol=1e-12)
