from collections import Counter

import numpy as np
import pytest
from support import WeightedCohort

from waitmark.stats import donors as donors_module
from waitmark.stats.arrays import bools, floats, ints, offsets_of
from waitmark.stats.donors import Likeness, StepFunctions, choose_donors, find_donors
from waitmark.stats.imputation import WindowedCohort, impute
from waitmark.stats.streams import open_stream
from waitmark.stats.weights import unit_weights


def donor_sets(follow_up, recipients, likeness):
    """For each recipient: the certain donors, the tied ones, the size of the set, and whether the match was relaxed."""
    found = {}
    for sets in find_donors(follow_up, ints(recipients), likeness):
        for r, patient in enumerate(sets.recipient):
            own = sets.donors[sets.offsets[r] : sets.offsets[r + 1]].tolist()
            found[patient] = set(own[: sets.certain[r]]), set(own[sets.certain[r] :]), sets.size[r], sets.relaxed[r]
    return found


@pytest.mark.parametrize("caliper", [None, 0.7])
@pytest.mark.parametrize("seed", range(6))
def test_search_equals_a_literal_one(seed, caliper, monkeypatch):
    monkeypatch.setattr(donors_module, "_BATCH", 40)
    rng, cohort = np.random.default_rng(seed), WeightedCohort.generate(seed, n=60)
    paths = cohort.paths
    first, second, group = (
        StepFunctions(paths.offsets, paths.stop, floats(rng.integers(0, k, len(paths.stop)))) for k in (5, 3, 4)
    )

    def at(steps, patient, time):
        rows = range(steps.offsets[patient], steps.offsets[patient + 1])
        return next(steps.value[k] for k in rows if steps.stop[k] >= time)

    found = donor_sets(cohort.time, range(60), Likeness([first, second], [(group, 0.0)], 4, caliper))
    for i, time in enumerate(cohort.time):
        later = [k for k in range(60) if cohort.time[k] > time]
        matched = [k for k in later if at(group, k, time) == at(group, i, time)]
        distance = {k: np.hypot(*(at(s, k, time) - at(s, i, time) for s in (first, second))) for k in matched or later}
        radius = max(sorted(distance.values())[:4], default=0)
        if caliper:
            radius = next(caliper * step for step in range(1, 99) if caliper * step >= radius)
        near, edge = {k for k, d in distance.items() if d < radius}, {k for k, d in distance.items() if d == radius}
        expected = (near | edge, set(), len(near | edge)) if caliper else (near, edge, min(4, len(distance)))
        assert found[i] == (*expected, bool(later and not matched))


@pytest.mark.parametrize(
    ("decimals", "tolerance", "caliper"), [(9, np.inf, None), (9, 0.3, None), (0, 0.0, None), (1, 0.1, 0.2)]
)
def test_the_tree_finds_the_same_donors_as_a_full_scan_while_they_drift_and_leave(
    decimals, tolerance, caliper, monkeypatch
):
    """The list is long enough for a tree of eight levels, whose splits are chosen again several times."""
    monkeypatch.setattr(donors_module, "_RECIPIENTS", 40)
    rng, size = np.random.default_rng(decimals), 2000
    follow_up, pool = rng.exponential(30, size).round(decimals) + 1, ints(rng.integers(0, size, size))
    stop = np.sort(rng.uniform(0, 90, (3, size, 4)).round(), axis=2)
    value = (rng.normal(size=(3, size, 4)) + np.arange(4) * [[[1]], [[-0.5]], [[0]]]).round(decimals)
    steps = [StepFunctions(ints(4 * np.arange(size + 1)), stop[f].ravel(), value[f].ravel()) for f in range(3)]
    likeness, seen = Likeness(steps[:2], [(steps[2], tolerance)], 6, caliper), 0
    for sets in find_donors(follow_up, ints(np.arange(0, size, 5)), likeness, pool):
        for r, who in enumerate(sets.recipient):
            now = np.take_along_axis(value, (stop[:, :, :3] < follow_up[who]).sum(axis=2, keepdims=True), 2)[:, :, 0]
            later = np.array(sorted(pool[follow_up[pool] > follow_up[who]], key=lambda d: (-follow_up[d], d)), int)
            matched = later[np.abs(now[2, later] - now[2, who]) <= tolerance + 1e-12]
            open_to = matched if len(matched) else later
            distance = np.hypot(*(now[:2, open_to] - now[:2, [who]]))
            radius = np.sort(distance)[:6].max(initial=0)
            radius = max(np.ceil(radius / caliper - 1e-9), 1) * caliper if caliper else radius
            certain, tied = distance < radius - 1e-11, np.abs(distance - radius) <= 1e-11
            certain, tied = (certain | tied, tied & False) if caliper else (certain, tied)
            own = sets.donors[sets.offsets[r] : sets.offsets[r + 1]]
            assert own.tolist() == [*open_to[certain], *open_to[tied]]
            assert (sets.certain[r], sets.relaxed[r]) == (certain.sum(), len(later) > 0 == len(matched))
            seen += 1
    assert seen == 400


def test_ties_are_broken_evenly():
    follow_up = floats([1, *range(2, 8)])
    (sets,) = find_donors(
        follow_up, ints([0]), Likeness([StepFunctions.constant(floats([0, 0, 1, 1, -1, 1, 5]))], [], 3)
    )
    stream, out, seen = np.zeros(1, np.uint64), np.empty(3, np.int64), Counter()
    for m in range(6000):
        open_stream(stream, 1, m, 0)
        seen[frozenset(out[: choose_donors(sets, 0, stream, out)])] += 1
    assert all(1 in chosen and len(chosen) == 3 and 6 not in chosen for chosen in seen)
    assert sorted(seen.values()) == pytest.approx([1000] * 6, abs=110)


def windowed(time, died, predictor, starts, horizon):
    patient, window = np.nonzero(time[:, None] > floats(starts))
    rows = offsets_of(ints(patient), len(time))
    return WindowedCohort(time, died, rows, floats(starts)[window], floats(predictor[patient, window]), float(horizon))


@pytest.mark.parametrize("scale", ["log", "days"])
@pytest.mark.parametrize("seed", range(3))
def test_draws_follow_the_papers_redrawing(seed, scale):
    """Every donor is taken, so the law is known: the drops in their weighted survival, moved, given a valid impute."""
    cohort, starts, horizon = WeightedCohort.generate(seed, n=16, cap=2.5), [0, 4], 6
    predictor = np.random.default_rng(seed).normal(0, 0.4 if scale == "log" else 1.5, (16, 2))
    rows = windowed(cohort.time, cohort.died, predictor, starts, horizon)
    drawn = impute(range(6000), rows, Likeness([], [], 99), cohort.paths, scale=scale, seed=1)
    assert set(drawn.imputed) == {i for i, c in enumerate(cohort.time) if not cohort.died[i] and c < 10} != set()
    for i in drawn.imputed:
        censored, window = cohort.time[i], int(cohort.time[i] > 4)
        start, donors = starts[window], np.flatnonzero(cohort.time > censored)
        law, survival = Counter(), 1.0
        for time, hazard in cohort.hazards(donors, censored, start + horizon):
            dying = {k: cohort.weight(k, censored, time) for k in donors if cohort.died[k] and cohort.time[k] == time}
            for k, weight in dying.items():
                gap = (predictor[i, window] - predictor[k, window]) * (time < start + horizon)
                moved = start + (time - start) * np.exp(gap) if scale == "log" else time + gap
                if moved > censored:
                    share = survival * (1 - np.exp(-hazard)) * weight / sum(dying.values())
                    law[round(moved, 9) if moved <= start + horizon else np.inf] += share
            survival *= np.exp(-hazard)
        law[np.inf] += survival
        seen = Counter(drawn.death[:, i].round(9))
        assert set(seen) <= set(law)
        assert [seen[t] / 6000 for t in law] == pytest.approx([p / law.total() for p in law.values()], abs=0.025)


def test_without_a_match_it_is_relaxed_and_without_a_donor_the_patient_survives():
    time, died = floats([1, 2, 3]), bools([0, 1, 0])
    likeness = Likeness([], [(StepFunctions.constant(floats([0, 1, 1])), 0.0)], 5)
    drawn = impute(
        range(50), windowed(time, died, np.zeros((3, 1)), [0], 9), likeness, unit_weights(3), scale="log", seed=1
    )
    assert (drawn.relaxed, drawn.without_donors) == (1, 1)
    assert [set(column) for column in drawn.death.T] == [{2, np.inf}, {2}, {np.inf}]


def test_a_draw_does_not_depend_on_how_many_there_are_or_on_batches(monkeypatch):
    cohort = WeightedCohort.generate(5, n=60)
    arguments = (windowed(cohort.time, cohort.died, np.zeros((60, 1)), [0], 11), Likeness([], [], 4), cohort.paths)
    many = impute(range(8), *arguments, scale="log", seed=7).death
    monkeypatch.setattr(donors_module, "_BATCH", 10)
    assert np.array_equal(impute(range(2, 5), *arguments, scale="log", seed=7).death, many[2:5])
    assert not np.array_equal(many[0], many[1])
