"""The papers' urgency methods on one simulated sample, with the pipeline's estimators called directly on arrays.

On a few hundred candidates, reading and querying the tables takes several times as long as the fits. The tests hold
these fits to those of `waitmark.urgency`, draw for draw.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from waitmark.analyses.urgency.completion import standardised
from waitmark.formulas.design import fit_design
from waitmark.simulate.designs import censoring_hazards
from waitmark.simulate.sample import Sample
from waitmark.stats.arrays import Floats, floats, ints, offsets_of
from waitmark.stats.donors import Likeness, StepFunctions
from waitmark.stats.estimate import Estimate
from waitmark.stats.gee import Correlation, Gee
from waitmark.stats.imputation import WindowedCohort, impute
from waitmark.stats.pooling import pool
from waitmark.stats.pseudo import restricted_mean_pseudo
from waitmark.stats.weights import HazardPaths


class Observed:
    """What is observed of a sample: its follow-up, and an interval for each row of its history.

    The formula `censoring` must be a plain sum of columns.
    """

    def __init__(self, sample: Sample, formula: str, censoring: str, horizon: float) -> None:
        assert sample.history is not None
        candidates = sample.candidates.sort_values("id", key=lambda ids: ids.astype(str))  # the pipeline's order
        self.rows = candidates.assign(who=range(len(candidates))).merge(sample.history, on="id")
        self.time, self.died = floats(candidates["end"]), (candidates["outcome"] == "death").to_numpy()
        self.who, self.start = ints(self.rows["who"]), floats(self.rows["time"])
        self.offsets = offsets_of(self.who, len(candidates))
        self.stop = np.where(np.diff(self.who, append=-1), self.time[self.who], np.roll(self.start, -1))
        self.x, self.encoding = fit_design(formula, self.rows.assign(waited=self.start))
        self.censoring, self.horizon = censoring, horizon

    @cached_property
    def paths(self) -> HazardPaths:
        """The fitted hazards of transplant, with the default cap of 20 on the weights."""
        event = (self.stop == self.time[self.who]) & (self.rows["outcome"] == "transplant").to_numpy()
        x = floats(self.rows[self.censoring.split(" + ")])
        return censoring_hazards(self.who, self.start, self.stop, x, event, cap=20)


class Windowed:
    """The regression of log time lived, in windows that open at `starts`. Each start must be a time of the history."""

    def __init__(self, seen: Observed, starts: Sequence[float], correlation: Correlation = "independence") -> None:
        opens = np.isin(seen.start, starts)
        self.seen, self.who, self.start = seen, seen.who[opens], seen.start[opens]
        number = ints(np.searchsorted(starts, self.start))
        self.regression = Gee(seen.x[opens], seen.encoding.terms, unit=self.who, window=number, correlation=correlation)

    @cached_property
    def weighted(self) -> Estimate:
        """The fit to the weighted pseudo-observations."""
        seen, pseudo = self.seen, np.empty(len(self.who))
        for start in np.unique(self.start):
            who = self.who[own := self.start == start]
            pseudo[own] = restricted_mean_pseudo(
                seen.time[who], seen.died[who], start=start, horizon=seen.horizon, weights=(seen.paths, who)
            )
        return self.regression.fit(pseudo)

    def deaths(self, seed: int, donors: int, *, match: Sequence[str] = (), caliper: float | None = None) -> Floats:
        """Each candidate's death time in ten completed data sets. The arguments are as in `[urgency]`."""
        seen = self.seen
        urgency = StepFunctions(seen.offsets, seen.stop, seen.x @ self.weighted.coef)
        censoring = urgency.with_value(np.log(seen.paths.rate[:, 0]))
        scores = [standardised(urgency, seen.start, 0.8), standardised(censoring, seen.start, 0.2)]
        limits = [(urgency.with_value(floats(seen.rows[column])), 0.0) for column in match]
        likeness = Likeness([urgency] if caliper else scores, limits, donors, caliper)
        last = self.start[offsets_of(self.who, len(seen.time))[1:] - 1]
        rows, span = (seen.offsets, seen.start, urgency.value), (last, last + seen.horizon)
        cohort = WindowedCohort(seen.time, seen.died, *rows, seen.horizon, span)
        return impute(range(10), cohort, likeness, seen.paths, scale="log", seed=seed).death

    def pooled(self, deaths: Floats) -> Estimate:
        """The pooled fit to these completed data sets."""
        fits = [self.regression.fit(y) for y in np.log(np.minimum(deaths[:, self.who] - self.start, self.seen.horizon))]
        return pool(fits, complete_df=fits[0].clusters - len(fits[0].terms))
