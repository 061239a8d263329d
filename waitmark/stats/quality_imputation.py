"""Risk-set multiple imputation of censored quality-adjusted times (Xiang 2012, sections 4.2.2 to 4.2.7)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from waitmark.stats.arrays import Bools, Floats, Ints
from waitmark.stats.censoring_curve import censoring_curve
from waitmark.stats.compiled import kernel
from waitmark.stats.curves import Curve, kaplan_meier, pool_curves
from waitmark.stats.donors import DonorSets, Likeness, StepFunctions, choose_donors, find_donors, has_ties
from waitmark.stats.estimate import Scale
from waitmark.stats.quality import TIE, QualityPaths, censorings_outlasted
from waitmark.stats.streams import draw_index, open_stream


@dataclass(frozen=True)
class QualityImputations:
    """The completed data sets: `days[m, i]` is candidate i's quality-adjusted time in data set m."""

    days: Floats
    relaxed: int  # how many candidates had the match dropped, since nobody met it
    without_donors: int  # how many keep what they had accrued, since nobody accrued more
    without_draw: int  # how many took their longest donor's time in some data set, since nothing could be drawn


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
    """Impute each censored candidate's quality-adjusted time from like candidates who accrued more.

    For a candidate i who had accrued Q when censored at C:

    1. The donors are of the same group, accrued more than Q, and are the nearest in `predictor`.
    2. Each uncensored donor's total has a chance equal to the drop there in the donors' Zhao-Tsiatis curve, which is
       first made monotone by taking its running minimum.
    3. The residual step moves the total T of donor d by the gap g = predictor[i] - predictor[d]. It becomes T exp(g) on
       the log scale, and T + g otherwise. A total equal to the horizon is not moved. One moved to Q or below is
       dropped.
    4. One total is drawn, with the remaining chances rescaled. If none remains, the longest donor's total is taken. The
       result is cut at Q + (horizon - C), the most that the candidate could have reached.

    A candidate with no donor keeps Q. The method assumes that censoring is independent of death and health among like
    candidates. It is biased if utility differs between candidates in a way that `predictor` and `match` both miss.

    Parameters
    ----------
    paths : QualityPaths
        Each candidate's utilities and follow-up, up to the horizon.
    predictor : float array, shape (candidates,)
        Each candidate's fitted mean outcome, usually from a regression of pseudo-observations.
    match : sequence of (float array of shape (rows of `paths`,), float)
        Quantities on which a donor must agree, each with its tolerance. The candidate's last value is compared with the
        one that the donor had on passing Q. If nobody agrees, the match is dropped.
    groups : sequence of int arrays
        The candidates of each group. By default everyone is in one group.
    scale : {"log", "days", "logit"}
        With "log", `predictor` is a mean of log time. With either of the others, it must be in days.
    donors : int
        How many donors to take.
    imputations : int
        How many data sets to draw.
    seed : int
        The seed of all draws.

    Returns
    -------
    QualityImputations
        Its `days` has shape (imputations, candidates).

    References
    ----------
    Xiang (2012), sections 4.2.4 and 4.2.5. The running minimum, the cut and the rules for when nothing can be drawn are
    not in the thesis, which draws again until the total is beyond Q.

    Examples
    --------
    Candidate 0 is censored with 1 accrued. The two donors have the same predictor, and totals of 1.5 and 4.

    >>> time, utility = np.array([1.0, 3.0, 4.0]), np.array([1.0, 0.5, 1.0])
    >>> censored = np.array([True, False, False])
    >>> paths = QualityPaths(np.arange(4), np.zeros(3), utility, utility * time, time, censored, horizon=4.0)
    >>> completed = impute_quality(paths, np.zeros(3), scale="days", donors=2, imputations=20, seed=1)
    >>> np.unique(completed.days, axis=0).tolist()
    [[1.5, 1.5, 4.0], [4.0, 1.5, 4.0]]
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
    """Set `mass[d]` to the chance of drawing donor d's total, which is 0 if that donor is censored.

    The chance is the drop at that total in the running minimum of the donors' Zhao-Tsiatis curve. Donors with equal
    totals share one drop.
    """
    law, reached = censoring_curve(paths.follow_up[donors], paths.censored[donors]), np.empty(len(donors), np.int64)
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
    """Draw a total for each censored candidate of `sets` into each row of `days`.

    Totals that the residual step moves to the time already accrued, or below, are dropped, so one draw is enough.
    `undrawn` marks the candidates for whom none was left.
    """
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
    """The share of candidates whose quality-adjusted time exceeds each level, pooled over the data sets in `days`.

    The variance within each data set is the binomial one.
    """
    curves = [kaplan_meier(own, np.ones(len(own), bool)) for own in days]
    pooled = pool_curves(curves, levels + TIE * horizon, complete_df=max(days.shape[1] - 1, 1))
    return replace(pooled, times=levels, end=horizon)
