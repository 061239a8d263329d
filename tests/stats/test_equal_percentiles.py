"""Cut-points by equal percentiles."""

import numpy as np
import pytest

from waitmark.errors import ModelError
from waitmark.stats.equal_percentiles import cut_points

DECILES = np.arange(1, 10) / 10


def earned(days, points, cuts):
    """The table as a person would read it: the first row that fits."""
    return np.array(
        [next((x for x, most in zip(points, cuts, strict=False) if own <= most), points[-1]) for own in days]
    )


def liver_like(size, seed=1):
    rng = np.random.default_rng(seed)
    meld = np.clip(np.round(rng.lognormal(2.6, 0.45, size)), 6, 40)
    return 90 / (1 + np.exp(-8 + 0.2 * meld + rng.normal(size=size))), meld


@pytest.mark.parametrize("size", [300, 5000])
def test_points_have_the_scales_deciles_and_no_cut_point_is_anyones_days(size):
    days, meld = liver_like(size)
    points, cuts = cut_points(days, meld, np.arange(size), fewest=11)
    given = earned(days, points, cuts)
    assert np.abs(np.quantile(given, DECILES) - np.quantile(meld, DECILES)).max() <= 1
    assert max(abs((given >= x).mean() - (meld >= x).mean()) for x in points) < 0.005
    assert (np.diff(cuts) > 0).all() and not np.isin(cuts, days).any()
    assert (cuts == cuts.round(4)).all()


def test_a_score_that_reorders_nobody_gives_the_scale_back():
    _, meld = liver_like(5000)
    assert (earned(90 - meld**1.1, *cut_points(90 - meld**1.1, meld, np.arange(5000), fewest=1)) == meld).all()


def test_equal_days_get_the_points_of_their_middle_rank():
    days, scale = np.array([10.0] * 3 + [20.0] * 5), np.array([8.0, 7, 6, 5, 4, 3, 2, 1])
    points, cuts = cut_points(days, scale, np.arange(8), fewest=1)
    assert (points.tolist(), cuts.tolist()) == ([7, 3], [15])


def test_the_ends_of_the_table_rest_on_enough_people_however_many_rows_they_have():
    days, meld = liver_like(2000)
    person = np.arange(2000)
    person[:100], days[:100], meld[:100] = 0, np.linspace(0.1, 0.2, 100), 57  # one person, on many dates
    points, cuts = cut_points(days, meld, person, fewest=11)
    assert points[0] <= 40
    assert min(len(set(person[days <= cuts[0]])), len(set(person[days > cuts[-1]]))) >= 11


@pytest.mark.parametrize(("days", "scale"), [(np.ones(50), np.arange(50.0)), (np.arange(50.0), np.ones(50)), ([], [])])
def test_no_table_is_made_of_a_constant_or_of_nobody(days, scale):
    with pytest.raises(ModelError):
        cut_points(np.array(days), np.array(scale), np.arange(len(days)), fewest=11)
