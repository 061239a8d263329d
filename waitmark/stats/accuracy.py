"""How well predicted days match the days lived, when transplant censors the sickest first."""

from dataclasses import dataclass

import numpy as np

from waitmark.stats.arrays import Bools, Floats, Ints, floats, ints
from waitmark.stats.compiled import kernel
from waitmark.stats.doubly_robust import other_exits
from waitmark.stats.pseudo import Scale, restricted_mean_pseudo
from waitmark.stats.risk_sets import event_grid
from waitmark.stats.weights import HazardPaths, fill_weights, unit_weights, weights_at


@dataclass(frozen=True)
class Observed:
    """Follow-up from listing, with what makes up for its censoring.

    `paths` covers the exits that depend on covariates; `is_other` marks those taken as independent.
    """

    time: Floats
    died: Bools
    paths: HazardPaths
    is_other: Bools
    horizon: float

    @classmethod
    def unweighted(cls, time: Floats, died: Bools, horizon: float) -> "Observed":
        """With all censoring taken as independent."""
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
            grid = event_grid(np.zeros(len(who)), self.time[who], died)
            by_time = _pairs(self.paths, who, floats(predicted[who]), died, grid.times, grid.last)
            agreeing, pairs = np.array([agreeing, pairs]) + by_time @ self._other_weight(grid.times) ** 2
        return float(agreeing / pairs) if pairs else np.nan

    def prediction_error(self, days: Floats, in_group: Bools) -> float:
        """The root mean squared error in days, over those whose days are known, weighted to stand for all."""
        known = ints(np.flatnonzero(in_group & (self.died | (self.time >= self.horizon))))
        lived = np.minimum(self.time[known], self.horizon)
        weight = weights_at(self.paths, known, lived) * self._other_weight(lived)
        return float(np.sqrt(np.average((lived - days[known]) ** 2, weights=weight))) if len(known) else np.nan

    def mean_days(self, in_group: Bools, scale: Scale) -> float:
        """The restricted mean of the members' weighted curve; on the log scale, the geometric one."""
        who = ints(np.flatnonzero(in_group))
        weights = (self.paths, who) if len(self.paths.times) else None
        mean = restricted_mean_pseudo(
            self.time[who], self.died[who], horizon=self.horizon, scale=scale, weights=weights
        ).mean()
        return float(np.exp(mean) if scale == "log" else mean)


@kernel
def _pairs(paths: HazardPaths, candidate: Ints, predicted: Floats, died: Bools, times: Floats, last: Ints) -> Floats:
    """The weight of the concordant pairs and of all pairs, at each death time. Patients come best prediction first."""
    size = len(times)
    better, weight = np.zeros(size), np.empty(size)  # the survivors of each time who were predicted more days
    level, level_deaths = np.zeros(size), np.zeros(size)  # survivors and deaths who share the current prediction
    deaths, totals, reach = np.zeros(size), np.zeros((2, size)), 0
    for i in range(len(candidate)):
        fill_weights(paths, candidate[i], 0.0, times, 0, last[i], weight)
        for k in range(last[i] - died[i]):
            level[k] += weight[k]
        if died[i]:
            level_deaths[last[i] - 1] += weight[last[i] - 1]
        reach = max(reach, last[i])
        if i + 1 == len(candidate) or predicted[i + 1] != predicted[i]:
            for k in range(reach):
                totals[0, k] += level_deaths[k] * (better[k] + level[k] / 2)
                better[k] += level[k]
                deaths[k] += level_deaths[k]
                level[k] = level_deaths[k] = 0.0
            reach = 0
    for k in range(size):
        totals[1, k] = deaths[k] * better[k]
    return totals
