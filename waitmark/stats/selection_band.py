"""The weighted and unweighted baseline hazards, and the simultaneous band for their difference."""

from dataclasses import dataclass

import numpy as np

from waitmark.stats.arrays import Floats, Ints, floats
from waitmark.stats.selection_cox import ROUNDING, WeightedCox

_BLOCK_CELLS = 8_000_000  # the most cells of a matrix with a row for each cluster that are held at once


@dataclass(frozen=True)
class Band:
    """The 95% band of Pan & Schaubel (2009) for the weighted minus the unweighted cumulative hazard.

    At each of `times` the band is `difference` plus or minus `half_width`. `p` tests that the difference is 0 at all
    times.
    """

    times: Floats
    at_risk: Floats
    difference: Floats
    critical: float  # the 95th percentile of `statistic` without selection bias
    p: float

    @property
    def statistic(self) -> float:
        """The largest value over time of the absolute difference multiplied by the number at risk."""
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
    """A simultaneous 95% band for the effect of selection weighting on the cumulative hazard, with a test of no effect.

    Let D(t) be the weighted minus the unweighted cumulative hazard, Y(t) the number of selected candidates at risk, and
    g[c](t) the influence of cluster c on D(t). Each draw gives every cluster one standard normal multiplier N[c], which
    both fits share, and computes

        the maximum over event times of Y(t) |sum of N[c] g[c](t)|.

    With q the 95th percentile of the draws, the band is D(t) plus or minus q / Y(t). The p-value is the share of draws
    that reach the observed maximum of Y(t) |D(t)|, counting that as one more draw. The assumptions about selection and
    censoring are those of `WeightedCox`.

    Parameters
    ----------
    weighted : WeightedCox
        The fit with selection weights.
    unweighted : WeightedCox
        The fit to the same outcomes with `weighted.weights.as_ones()`.
    profile : float array, shape (terms,)
        The covariates at which the hazards are compared. Zeros give the paper's baseline hazards.
    draws : int
        How many sets of multipliers to draw.
    rng : numpy.random.Generator
        The source of the multipliers.

    Returns
    -------
    Band
        Tabulated at the event times. If weighting cannot move the hazard, the difference is exactly 0 and p is 1.

    References
    ----------
    Pan & Schaubel (2009), section 2.5 and Theorem 3. The influences correct the printed ones, in which the two terms of
    k(t) have the same sign and the selection indicator is missing.

    Examples
    --------
    At x = 1 the weighted cumulative hazard is 0.5, 1 and 2, and the unweighted one is 0.2929, 0.7071 and 1.7071.

    >>> from waitmark.stats.selection_cox import Outcomes
    >>> from waitmark.stats.selection_weights import known_weights
    >>> outcomes = Outcomes(floats([[1], [0], [1]]), ("x",), time=floats([1, 2, 3]), died=np.ones(3, bool))
    >>> weights = known_weights(floats([2, 1, 1]), cluster=np.arange(3))
    >>> fits = WeightedCox(outcomes, weights), WeightedCox(outcomes, weights.as_ones())
    >>> band = difference_band(*fits, floats([1]), draws=500, rng=np.random.default_rng(1))
    >>> band.difference.round(4).tolist(), round(band.statistic, 4)  # 3 were at risk on day 1
    ([0.2071, 0.2929, 0.2929], 0.6213)
    """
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
    """The standard error of the cumulative hazard for covariates `profile`, at the event times in positions `slots`."""
    blocks = _blocks(len(slots), model.weights.clusters)
    return np.concatenate([np.linalg.norm(model.hazard_influence(profile, slots[part]), axis=0) for part in blocks])
