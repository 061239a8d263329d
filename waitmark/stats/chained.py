"""Chained imputation: each censored patient copies the completed time of a like patient who was followed for longer."""

import numpy as np

from waitmark.stats.arrays import Bools, Floats, Ints, ints
from waitmark.stats.compiled import kernel
from waitmark.stats.donors import DonorSets, Likeness, choose_donors, find_donors
from waitmark.stats.imputation import Imputations
from waitmark.stats.streams import draw_index, open_stream


def impute_chained(
    numbers: range, time: Floats, died: Bools, likeness: Likeness, incomplete: Ints, *, seed: int
) -> Imputations:
    """Complete the censored from the latest to the earliest, so that no censoring weights are needed.

    A donor is chosen with Bayesian-bootstrap weights, drawn afresh for each data set. Everyone censored is completed,
    since anyone may be a donor; `incomplete` are those whose windows need it, and the ones counted.
    """
    prior = np.array([np.random.default_rng([seed, m]).exponential(size=len(time)) for m in numbers])
    source, relaxed = np.full(prior.shape, -1), np.zeros(len(time), bool)
    for sets in find_donors(time, ints(np.flatnonzero(~died)), likeness):
        _choose(sets, prior, seed, numbers.start, source)
        relaxed[sets.recipient] = sets.relaxed
    death = np.tile(np.where(died, time, np.inf), (len(numbers), 1))
    _copy(ints(np.argsort(-time, kind="stable")), source, death)
    return Imputations(death, incomplete, int(relaxed[incomplete].sum()), int((source[0, incomplete] < 0).sum()))


@kernel
def _choose(sets: DonorSets, prior: Floats, seed: int, first: int, source: Ints) -> None:
    donors, stream = np.empty(sets.size.max(), np.int64), np.zeros(1, np.uint64)
    for r, candidate in enumerate(sets.recipient):
        for m in range(len(source) if sets.size[r] else 0):
            open_stream(stream, seed, first + m, candidate)
            size = choose_donors(sets, r, stream, donors)
            source[m, candidate] = donors[draw_index(stream, prior[m][donors[:size]], size)]


@kernel
def _copy(latest_first: Ints, source: Ints, death: Floats) -> None:
    for m in range(len(death)):
        for candidate in latest_first:
            if source[m, candidate] >= 0:
                death[m, candidate] = death[m, source[m, candidate]]
