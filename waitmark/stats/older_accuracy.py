"""The measures of `validation.csv` and `calibration.csv`, which editions 1 and 2 publish.

They are frozen, so that those tables never change. Everything else is judged by `concordance.py` and `measures.py`,
whose measures are doubly robust and have intervals.
"""

from dataclasses import dataclass

import numpy as np

from waitmark.stats.arrays import Bools, Floats, Ints, floats, ints
from waitmark.stats.compiled import kernel
from waitmark.stats.doubly_robust import other_exits
from waitmark.stats.estimate import Scale
from waitmark.stats.pseudo import restricted_mean_pseudo
from waitmark.stats.risk_sets import event_grid
from waitmark.stats.weight_blocks import WeightBlocks
from waitmark.stats.weights import ChangingWeights, HazardPaths, unit_weights, weights_at


@dataclass(frozen=True)
class Observed:
    """The follow-up from listing against which predictions are judged, with the weights that make up for censoring.

    `paths` gives the weights for the exits that depend on covariates. `is_other` marks the candidates whose exit is
    taken as independent of death; the weights for those exits come from their Nelson-Aalen estimate.
    """

    time: Floats
    died: Bools
    paths: HazardPaths
    is_other: Bools
    horizon: float

    @classmethod
    def unweighted(cls, time: Floats, died: Bools, horizon: float) -> "Observed":
        """The same follow-up with no censoring model, so that all censoring is taken as independent of death."""
        return cls(time, died, unit_weights(len(time)), ~died, horizon)

    def _other_weight(self, at: Floats) -> Floats:
        times, jumps = other_exits(self.time, self.is_other)
        return floats(np.exp(np.append(0, np.cumsum(jumps))[np.searchsorted(times, at)]))

    def concordance(self, predicted: Floats, folds: Ints) -> float:
        """The weighted share of pairs in which whoever died first within the horizon was predicted fewer days.

        Tied predictions count half. Pairs are formed within each fold, and a fold of -1 is left out.
        """
        agreeing = pairs = 0.0
        for fold in np.unique(folds[folds >= 0]):
            who = np.flatnonzero(folds == fold)
            who = ints(who[np.argsort(-predicted[who], kind="stable")])
            died = self.died[who] & (self.time[who] <= self.horizon)
            grid = event_grid(np.full(len(who), -np.inf), self.time[who], died)
            by_time = _pairs(ChangingWeights.restarting(grid, self.paths, who, np.zeros(len(who))), predicted[who])
            agreeing, pairs = np.array([agreeing, pairs]) + by_time @ self._other_weight(grid.times) ** 2
        return float(agreeing / pairs) if pairs else np.nan

    def prediction_error(self, days: Floats, in_group: Bools) -> float:
        """The root mean squared error of the predicted `days` in one group.

        It covers the candidates whose days are known, because they died or reached the horizon. They are weighted to
        stand for the whole group.
        """
        known = ints(np.flatnonzero(in_group & (self.died | (self.time >= self.horizon))))
        lived = np.minimum(self.time[known], self.horizon)
        weight = weights_at(self.paths, known, lived) * self._other_weight(lived)
        return float(np.sqrt(np.average((lived - days[known]) ** 2, weights=weight))) if len(known) else np.nan

    def mean_days(self, in_group: Bools, scale: Scale) -> float:
        """The group's mean days lived up to the horizon, as the mean of the pseudo-observations of its weighted curve.

        On the log scale the result is a geometric mean.
        """
        who = ints(np.flatnonzero(in_group))
        weights = (self.paths, who) if len(self.paths.times) else None
        mean = restricted_mean_pseudo(
            self.time[who], self.died[who], horizon=self.horizon, scale=scale, weights=weights
        ).mean()
        return float(np.exp(mean) if scale == "log" else mean)


def _pairs(sets: ChangingWeights, predicted: Floats) -> Floats:
    """The total weight of the concordant pairs (row 0) and of all pairs (row 1), at each death time.

    Candidates must come in order of their predicted days, from most to fewest. A death agrees with the survivors before
    its run of equal predictions, and half of those in it. That is the mean of those before the run's two ends.
    """
    grid, size = sets.grid, len(sets.grid.times)
    own, last = predicted[grid.events], grid.last.copy()
    last[grid.events] -= 1
    ends = np.concatenate([np.searchsorted(-predicted, -own, side) for side in ("left", "right")])
    order = np.argsort(ends, kind="stable")
    position, slot = ints(np.append(ends[order], len(last))), ints(np.tile(grid.event_slot, 2)[order])
    survivors, before, done = np.zeros(size), np.empty(len(ends)), 0
    for chosen, _, weight in WeightBlocks(sets.paths, sets.rows._replace(last=last), ints(np.arange(len(last)))):
        done = _add_survivors(weight, chosen, position, slot, done, survivors, before)
    before[done:] = survivors[slot[done:]]
    weight = sets.event_weight
    agreeing = np.bincount(slot, np.tile(weight, 2)[order] * before / 2, size)
    return floats([agreeing, np.bincount(grid.event_slot, weight, size) * survivors])


@kernel
def _add_survivors(
    weight: Floats, chosen: Ints, position: Ints, slot: Ints, done: int, survivors: Floats, before: Floats
) -> int:
    """Add a block's weights to `survivors`, and set `before[q]` to that at `slot[q]` on reaching row `position[q]`.

    `done` of those have been set already, and the result says how many are now.
    """
    for b in range(len(chosen)):
        while position[done] <= chosen[b]:
            before[done] = survivors[slot[done]]
            done += 1
        for k in range(weight.shape[1]):
            survivors[k] += weight[b, k]
    return done
