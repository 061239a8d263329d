"""The weighted and unweighted baseline hazards, and the simultaneous band for their difference."""

from dataclasses import dataclass

import numpy as np

from waitmark.stats.arrays import Floats, Ints, floats
from waitmark.stats.selection_cox import ROUNDING, WeightedCox

_BLOCK_CELLS = 2_000_000  # clusters x columns held at once


@dataclass(frozen=True)
class Band:
    """The 95% band of Pan & Schaubel (2009) for the weighted minus the unweighted cumulative hazard."""

    times: Floats
    at_risk: Floats
    difference: Floats
    critical: float  # the 95th percentile of `statistic` without selection bias
    p: float

    @property
    def statistic(self) -> float:
        return float(np.max(self.at_risk * np.abs(self.difference)))

    @property
    def half_width(self) -> Floats:
        return self.critical / self.at_risk


def _blocks(count: int, clusters: int) -> list[slice]:
    size = max(_BLOCK_CELLS // clusters, 1)
    return [slice(first, min(first + size, count)) for first in range(0, count, size)]


def difference_band(
    weighted: WeightedCox, unweighted: WeightedCox, profile: Floats, *, draws: int, rng: np.random.Generator
) -> Band:
    """Each draw gives every cluster one standard normal multiplier, which both fits share."""
    grid, clusters = weighted.grid, weighted.weights.clusters
    at_risk = floats(np.cumsum(np.bincount(grid.last)[::-1])[::-1][1:])
    largest = np.empty(draws)
    for block in _blocks(draws, clusters):
        multipliers = floats(rng.standard_normal((block.stop - block.start, clusters)).T)
        paths = weighted.hazard_draws(profile, multipliers) - unweighted.hazard_draws(profile, multipliers)
        largest[block] = (at_risk[:, None] * np.abs(paths)).max(axis=0)
    hazard = unweighted.hazard(profile)
    if largest.max() < ROUNDING * np.max(at_risk * hazard):
        return Band(grid.times, at_risk, np.zeros(len(hazard)), 0.0, 1.0)
    difference = weighted.hazard(profile) - hazard
    beyond = int((largest >= np.max(at_risk * np.abs(difference))).sum())
    return Band(grid.times, at_risk, difference, float(np.quantile(largest, 0.95)), (beyond + 1) / (draws + 1))


def hazard_errors(model: WeightedCox, profile: Floats, slots: Ints) -> Floats:
    """The standard error of the cumulative hazard at the event times in these positions."""
    blocks = _blocks(len(slots), model.weights.clusters)
    return np.concatenate([np.linalg.norm(model.hazard_influence(profile, slots[part]), axis=0) for part in blocks])
