"""A fitted Cox model and its baseline hazard. They are apart from the fitting, so that predicting needs no numba."""

from dataclasses import dataclass

import numpy as np

from waitmark.stats.arrays import Floats, Ints, floats
from waitmark.stats.estimate import Estimate


@dataclass(frozen=True)
class Baseline:
    """The baseline hazard of a Cox model, which is that of a candidate whose covariates equal `center`.

    It jumps by `hazard[k]` at `times[k]`. Stratum s owns the jumps `offsets[s]:offsets[s + 1]`.
    """

    times: Floats
    hazard: Floats
    offsets: Ints
    center: Floats

    def cumulative(self, at: Floats, stratum: int = 0) -> Floats:
        """The cumulative hazard up to and including each time."""
        part = slice(self.offsets[stratum], self.offsets[stratum + 1])
        total = np.concatenate([[0.0], np.cumsum(self.hazard[part])])
        return floats(total[np.searchsorted(self.times[part], at, side="right")])

    def pieces(self, horizon: float, stratum: int = 0) -> tuple[Floats, Floats]:
        """The cumulative hazard and the width of each piece of time between two jumps, up to the horizon."""
        jumps = self.times[self.offsets[stratum] : self.offsets[stratum + 1]]
        edges = np.concatenate([[0.0], jumps[jumps < horizon], [horizon]])
        return self.cumulative(edges[:-1], stratum), np.diff(edges)

    def restricted_mean(self, predictor: Floats, horizon: float, stratum: int = 0) -> Floats:
        """The area up to the horizon under exp(-cumulative hazard x exp(predictor)), for each predictor."""
        cumulative, width = self.pieces(horizon, stratum)
        ratio = np.exp(np.minimum(predictor, 600))
        blocks = np.array_split(ratio, len(ratio) * len(width) // 1_000_000 + 1)
        return np.concatenate([np.exp(-np.outer(block, cumulative)) @ width for block in blocks])


@dataclass(frozen=True, kw_only=True)
class CoxFit(Estimate):
    """A fitted Cox model.

    `model_cov` is the inverse information. `cov` is the sandwich variance if the fit was given clusters, and otherwise
    equals `model_cov`, but for any smooth terms' bias.

    `penalised` names the terms, if any, for which the fit took the weak penalty.
    """

    model_cov: Floats
    baseline: Baseline
    log_likelihood: float
    iterations: int
    events: int
    penalised: tuple[str, ...] = ()

    def predictor(self, x: Floats) -> Floats:
        """The log hazard ratio of each row of `x` against the baseline."""
        return floats(x @ self.coef - self.baseline.center @ self.coef)
