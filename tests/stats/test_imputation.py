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
