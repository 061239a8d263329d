"""Risk-set multiple imputation of censored quality-adjusted times (Xiang 2012, sections 4.2.2 to 4.2.7)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from waitmark.stats.arrays import Bools, Floats, Ints
from waitmark.stats.compiled import kernel
from waitmark.stats.curves import Curve, kaplan_meier, pool_curves
from waitmark.stats.donors import DonorSets, Likeness, StepFunctions, choose_donors, find_donors, has_ties
from waitmark.stats.pseudo import Scale
from waitmark.stats.quality import TIE, QualityPaths, censoring_of, censorings_outlasted
from waitmark.stats.streams import draw_index, open_stream


@dataclass(frozen=True)
class QualityImputations:
    """`days[m, i]` is patient i's quality-adjusted time in data set m."""

    days: Floats
    relaxed: int  # patients for whom nobody met the match
    without_donors: int  # patients who keep what they had accrued, since nobody accrued more
    without_draw: int  # patients who took their longest donor's time in some data set, since nothing could be drawn


def impute_quality(
    paths: QualityPaths,
    predictor: Floats,
    *,
    match: Sequence[tuple[Floats, float]] = (),
    groups: Sequence[Ints] = (),
    scale: Scale,
    donors: int,
    imputations: int,
    seed: int,
) -> QualityImputations:
    """Donors are of the patient's group, accrued more, and are nearest in `predictor`.

    Each of `match` is a value for every row and a tolerance. The patient's last value is compared with the one that a
    donor had on passing the patient's quality-adjusted time.
    """
    clock = np.round(paths.accrued / (TIE * paths.horizon))
    limits = [(StepFunctions(paths.offsets, clock - 0.5, value), tolerance) for value, tolerance in match]
    likeness = Likeness([StepFunctions.constant(predictor)], limits, donors)
    days, undrawn = np.tile(paths.total, (imputations, 1)), np.zeros(len(predictor), bool)
    relaxed = without_donors = 0
    for in_group in groups or [paths.everyone]:
        for sets in find_donors(clock[paths.offsets[1:] - 1], in_group[paths.censored[in_group]], likeness, in_group):
            _draw(paths, paths.total, predictor, sets, scale == "log", seed, days, undrawn)
            relaxed += int(sets.relaxed.sum())
            without_donors += int((sets.size == 0).sum())
    return QualityImputations(days, relaxed, without_donors, int(undrawn.sum()))


@kernel
def donor_drops(paths: QualityPaths, total: Floats, donors: Ints, mass: Floats) -> None:
    """Set `mass[d]` to the drop at complete donor d in the running minimum of the donors' curve. Ties share a drop."""
    law, reached = censoring_of(paths, donors), np.empty(len(donors), np.int64)
    complete = np.flatnonzero(~paths.censored[donors])
    complete = complete[np.argsort(total[donors[complete]])]
    values = total[donors[complete]]
    mass[: len(donors)] = 0.0
    lowest, done = 1.0, 0
    for first in range(len(values)):
        if first < done:
            continue
        done = np.searchsorted(values, values[first] + TIE * paths.horizon, side="right")
        censorings_outlasted(paths, donors, law.times, values[first], reached)
        survival = 0.0
        for k in reached:
            survival += law.weight[k] / len(donors) if k >= 0 else 0.0
        if survival < lowest - 1e-12:
            for d in complete[first:done]:
                mass[d] = (lowest - survival) / (done - first)
            lowest = survival


@kernel
def _draw(
    paths: QualityPaths,
    total: Floats,
    predictor: Floats,
    sets: DonorSets,
    log_scale: bool,
    seed: int,
    days: Floats,
    undrawn: Bools,
) -> None:
    """Values that the residual step moves to the time already accrued, or below, are dropped; so one draw is enough."""
    most, stream = sets.size.max(), np.zeros(1, np.uint64)
    donors, value, mass = np.empty(most, np.int64), np.empty(most), np.empty(most)
    for r, candidate in enumerate(sets.recipient):
        attainable = min(total[candidate] + (paths.horizon - paths.follow_up[candidate]), paths.horizon)
        for m in range(len(days) if sets.size[r] else 0):
            open_stream(stream, seed, m, candidate)
            size = choose_donors(sets, r, stream, donors)
            if m == 0 or has_ties(sets, r):
                donor_drops(paths, total, donors[:size], mass)
                for d in range(size):
                    value[d], gap = total[donors[d]], predictor[candidate] - predictor[donors[d]]
                    if value[d] < paths.horizon * (1 - TIE):
                        value[d] = value[d] * np.exp(gap) if log_scale else value[d] + gap
                    if value[d] <= total[candidate]:
                        mass[d] = 0.0
            chosen = draw_index(stream, mass, size)
            if chosen < 0:
                undrawn[candidate] = True
            days[m, candidate] = min(value[chosen] if chosen >= 0 else total[donors[:size]].max(), attainable)


def imputed_curve(days: Floats, levels: Floats, horizon: float) -> Curve:
    """The pooled share above each level, with the binomial variance within each data set."""
    curves = [kaplan_meier(own, np.ones(len(own), bool)) for own in days]
    pooled = pool_curves(curves, levels + TIE * horizon, complete_df=max(days.shape[1] - 1, 1))
    return replace(pooled, times=levels, end=horizon)
