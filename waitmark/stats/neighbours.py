"""Imputes censored times from like patients, without a model for the time itself (Hsu et al. 2006, section 2.3)."""

from dataclasses import dataclass

import numpy as np

from waitmark.stats.arrays import Bools, Floats, Ints
from waitmark.stats.compiled import kernel
from waitmark.stats.donors import DonorSets, choose_donors, has_ties
from waitmark.stats.imputation import donor_masses
from waitmark.stats.streams import draw_index, open_stream
from waitmark.stats.weights import HazardPaths, unit_weights


@dataclass(frozen=True)
class Completed:
    """One row for each data set. A patient without donors keeps their own censored time."""

    time: Floats
    died: Bools

    @classmethod
    def starting_from(cls, time: Floats, died: Bools, imputations: int) -> "Completed":
        return cls(np.tile(time, (imputations, 1)), np.tile(died, (imputations, 1)))


def draw_from_donors(
    time: Floats, died: Bools, sets: DonorSets, into: Completed, numbers: range, *, by_curve: bool, seed: int
) -> None:
    """Fill in the recipients of `sets` in the data sets `numbers`.

    `by_curve` draws from the donors' Kaplan-Meier curve, whose leftover mass goes to their longest time, still censored
    (KMI). Otherwise one donor's time and status are copied (RSI).
    """
    _draw(time, died, sets, unit_weights(1), by_curve, seed, numbers.start, numbers.stop, into.time, into.died)


@kernel
def curve_law(time: Floats, died: Bools, donors: Ints, unit: HazardPaths, mass: Floats) -> None:
    """The chance of each donor's death, and then of staying censored at the longest time."""
    left = donor_masses(time, died, donors, unit, (0.0, np.inf), True, mass)
    mass[len(donors)] = left if left > 1e-12 else 0.0


@kernel
def _draw(
    time: Floats,
    died: Bools,
    sets: DonorSets,
    unit: HazardPaths,
    by_curve: bool,
    seed: int,
    first: int,
    last: int,
    new_time: Floats,
    new_died: Bools,
) -> None:
    most, stream = sets.size.max(), np.zeros(1, np.uint64)
    donors, mass = np.empty(most, np.int64), np.ones(most + 1)
    for r, candidate in enumerate(sets.recipient):
        for m in range(first, last if sets.size[r] else first):
            open_stream(stream, seed, m, candidate)
            size = choose_donors(sets, r, stream, donors)
            if by_curve and (m == first or has_ties(sets, r)):
                curve_law(time, died, donors[:size], unit, mass)
            chosen = draw_index(stream, mass, size + by_curve)
            new_time[m, candidate] = time[donors[chosen]] if chosen < size else time[donors[:size]].max()
            new_died[m, candidate] = chosen < size and died[donors[chosen]]
