"""How large the censoring weights are, and how few candidates they rest on."""

from dataclasses import dataclass

import numpy as np

from waitmark.stats.arrays import Bools, Floats, Ints, ints
from waitmark.stats.paths import hazards_through
from waitmark.stats.weights import HazardPaths, weights_after

QUANTILES = (0.5, 0.75, 0.9, 0.95, 0.99)
_TIME_POINTS = 40
_STEPS_IN_SPAN = 32


@dataclass(frozen=True)
class WeightDiagnostics:
    """Summaries of the censoring weights, taken from entry and after the cap.

    `at_risk` and `effective_size` have an entry for each of `times`.
    """

    final: Floats  # each candidate's weight at the end of follow-up, which is their largest
    quantiles: Floats  # of `final`, at QUANTILES
    share_capped: float  # the share of candidates whose final weight is at the cap
    largest_death_share: float  # the largest share of all weighted deaths that one candidate holds
    times: Floats
    at_risk: Ints
    effective_size: Floats  # (sum of weights)^2 / sum of squared weights, among those at risk


def diagnose_weights(
    paths: HazardPaths, follow_up: Floats, died: Bools, entry: Floats | float = 0.0
) -> WeightDiagnostics:
    """Summarise the weights at each candidate's exit, and at even steps up to the 99th percentile of follow-up."""
    everyone = ints(np.arange(len(follow_up)))
    spent = hazards_through(paths, everyone, 0 * follow_up)
    final = weights_after(paths, everyone, follow_up, spent)
    times = np.linspace(0, np.quantile(follow_up, 0.99), _TIME_POINTS + 1)
    at_risk, effective = np.empty(len(times), np.int64), np.empty(len(times))
    for k, time in enumerate(times):
        present = ints(np.flatnonzero(((entry < time) | (entry == 0)) & (follow_up >= time)))
        weight = weights_after(paths, present, np.full(len(present), time), spent[present])
        at_risk[k], effective[k] = len(present), weight.sum() ** 2 / (weight @ weight) if len(present) else 0.0
    return WeightDiagnostics(
        final=final,
        quantiles=np.quantile(final, QUANTILES),
        share_capped=float(np.mean(final >= paths.cap)),
        largest_death_share=float(final[died].max() / final[died].sum()) if died.any() else 0.0,
        times=times,
        at_risk=at_risk,
        effective_size=effective,
    )


def can_reach(paths: HazardPaths, follow_up: Floats, weight: float, *, span: float) -> bool:
    """Whether anyone's uncapped weight might reach this size within `span` days of restarting, at whatever time.

    The answer errs towards yes, since it looks at slightly longer spans, which start at even steps.
    """
    limit, step = np.log(weight) - 1e-9, span / _STEPS_IN_SPAN
    who = ints(np.flatnonzero(hazards_through(paths, ints(np.arange(len(follow_up))), follow_up) >= limit))
    for start in np.arange(0, follow_up[who].max(initial=0), step):
        who = who[follow_up[who] > start]
        end = np.minimum(follow_up[who], start + 1.01 * step + span)  # the hundredth allows for rounding
        if (hazards_through(paths, who, end) - hazards_through(paths, who, np.full(len(who), start)) >= limit).any():
            return True
    return False
