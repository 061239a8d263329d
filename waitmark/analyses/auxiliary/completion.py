"""Scores patients with the two working Cox models, and imputes each censored one from their nearest neighbours."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from waitmark.errors import ModelError
from waitmark.stats.arrays import Bools, Floats, Ints, floats, ints
from waitmark.stats.cox import fit_cox
from waitmark.stats.donors import Likeness, Steps, find_donors
from waitmark.stats.neighbours import Completed, draw_from_donors
from waitmark.stats.risk_sets import FixedWeights, event_grid


@dataclass(frozen=True)
class WorkingModel:
    """`x` has a row for each of `spells`. `weight` is the score's share of the squared distance."""

    x: Floats
    terms: tuple[str, ...]
    event: Bools
    weight: float


@dataclass(frozen=True)
class Patients:
    """All that the imputation needs. With no working model, the donors are everyone who meets the limits."""

    time: Floats
    died: Bools
    group: Ints
    spells: Steps
    models: tuple[WorkingModel, ...]
    limits: Sequence[tuple[Steps, float]]


@dataclass(frozen=True)
class Imputed:
    completed: Completed
    without_donors: float  # patients who stayed censored for lack of one, averaged over the data sets
    failed_refits: int


def impute_from_neighbours(
    patients: Patients, *, by_curve: bool, bootstrap: bool, neighbours: int, imputations: int, refits: int, seed: int
) -> Imputed:
    """Within each group. The bootstrap stage takes each data set's donors and working models from a resample."""
    completed, lacking, failed = Completed.starting_from(patients.time, patients.died, imputations), 0, 0
    for group in np.unique(patients.group):
        members = ints(np.flatnonzero(patients.group == group))
        censored = members[~patients.died[members]]
        if not len(censored):
            continue
        scorer = _Scorer(patients, members, censored, refits)
        for numbers in [range(m, m + 1) for m in range(imputations)] if bootstrap else [range(imputations)]:
            pool = (
                np.random.default_rng([seed, numbers.start, group]).choice(members, len(members))
                if bootstrap
                else members
            )
            for recipients, scores in scorer.blocks(pool):
                likeness = Likeness(
                    scores, patients.limits, neighbours if patients.models else len(pool), may_relax=False
                )
                for sets in find_donors(patients.time, recipients, likeness, pool):
                    draw_from_donors(
                        patients.time, patients.died, sets, completed, numbers, by_curve=by_curve, seed=seed
                    )
                    lacking += len(numbers) * int((sets.size == 0).sum())
        failed += scorer.failed
    return Imputed(completed, lacking / imputations, failed)


class _Scorer:
    """The working models of one group.

    If their covariates change, they are fitted at each censoring time to those then at risk, on the values then in
    force (section 2.1). With more such times than `refits`, a fit serves until the next. One that fails, as it must
    when few are left, keeps the coefficients before it.
    """

    def __init__(self, patients: Patients, members: Ints, censored: Ints, refits: int) -> None:
        self.patients, self.censored, self.failed = patients, censored, 0
        spells = patients.spells
        self.owner = np.repeat(np.arange(len(patients.time)), np.diff(spells.offsets))
        first = spells.offsets[self.owner]
        self.changes = [model.x.shape[1] > 1 and bool((model.x != model.x[first]).any()) for model in patients.models]
        is_static = all((model.x == model.x[first]).all() for model in patients.models)
        times = np.unique(patients.time[censored])
        self.starts = floats([0]) if is_static else times[:: -(-len(times) // refits)]
        self.initial = [self._first_fit(model, members) for model in patients.models]

    def _rows_at(self, pool: Ints, time: float) -> Ints:
        spells = self.patients.spells
        return ints(
            spells.offsets[pool] + np.bincount(self.owner[spells.stop < time], minlength=len(spells.offsets))[pool]
        )

    def _first_fit(self, model: WorkingModel, members: Ints) -> Floats:
        """On all follow-up. One term is its own score, and a model without events gives none."""
        if model.x.shape[1] < 2 or not model.event[members].any():
            return np.full(model.x.shape[1], float(model.x.shape[1] == 1))
        spells, rows = self.patients.spells, np.flatnonzero(np.isin(self.owner, members))
        start = np.where(rows == spells.offsets[self.owner[rows]], 0.0, spells.stop[rows - 1])
        event = model.event[self.owner[rows]] & (rows == spells.offsets[self.owner[rows] + 1] - 1)
        stop = np.minimum(spells.stop[rows], self.patients.time[self.owner[rows]])
        return fit_cox(
            model.x[rows], FixedWeights(event_grid(start, stop, event), np.ones(len(rows))), model.terms
        ).coef

    def blocks(self, pool: Ints) -> Iterator[tuple[Ints, list[Steps]]]:
        """The censored patients in order of time, with the standardised scores that choose their donors from `pool`."""
        time, coefs = self.patients.time, list(self.initial)
        block = np.searchsorted(self.starts, time[self.censored], side="right") - 1
        for number, start in enumerate(self.starts):
            at_risk = pool[time[pool] >= start]
            rows, scores = self._rows_at(at_risk, start), []
            for k, model in enumerate(self.patients.models):
                if coefs[k].any() and len(coefs[k]) > 1 and (number == 0 or self.changes[k]):
                    coefs[k] = self._refit(model, at_risk, rows, coefs[k])
                score = model.x @ coefs[k]
                spread = (score[rows].std() if len(rows) else 0.0) or score.std()
                scores.append(self.patients.spells.with_value(score * np.sqrt(model.weight) / (spread or 1.0)))
            yield self.censored[block == number], scores

    def _refit(self, model: WorkingModel, at_risk: Ints, rows: Ints, before: Floats) -> Floats:
        grid = event_grid(np.zeros(len(rows)), self.patients.time[at_risk], model.event[at_risk])
        try:
            return fit_cox(model.x[rows], FixedWeights(grid, np.ones(len(rows))), model.terms).coef
        except ModelError:
            self.failed += 1
            return before
