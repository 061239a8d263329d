"""How large the censoring weights are, and how few patients they rest on."""

from dataclasses import dataclass

import numpy as np

from waitmark.stats.arrays import Bools, Floats, Ints, ints
from waitmark.stats.weights import HazardPaths, weights_at

QUANTILES = (0.5, 0.75, 0.9, 0.95, 0.99)
_TIME_POINTS = 40


@dataclass(frozen=True)
class WeightDiagnostics:
    """All weights run from listing, after the cap."""

    final: Floats  # each patient's weight at the end of follow-up, which is their largest
    quantiles: Floats  # of `final`, at QUANTILES
    share_capped: float
    largest_death_share: float  # the largest share of all weighted deaths that one patient holds
    times: Floats
    at_risk: Ints
    effective_size: Floats  # (sum of weights)^2 / sum of squared weights, among those at risk


def diagnose_weights(paths: HazardPaths, follow_up: Floats, died: Bools) -> WeightDiagnostics:
    final = weights_at(paths, ints(np.arange(len(follow_up))), follow_up)
    times = np.linspace(0, np.quantile(follow_up, 0.99), _TIME_POINTS + 1)
    at_risk, effective = np.empty(len(times), np.int64), np.empty(len(times))
    for k, time in enumerate(times):
        present = ints(np.flatnonzero(follow_up >= time))
        weight = weights_at(paths, present, np.full(len(present), time))
        at_risk[k], effective[k] = len(present), weight.sum() ** 2 / (weight @ weight)
    return WeightDiagnostics(
        final=final,
        quantiles=np.quantile(final, QUANTILES),
        share_capped=float(np.mean(final >= paths.cap)),
        largest_death_share=float(final[died].max() / final[died].sum()) if died.any() else 0.0,
        times=times,
        at_risk=at_risk,
        effective_size=effective,
    )
