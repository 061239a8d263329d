"""Imputes each censored candidate's time from their nearest neighbours.

Nearness is measured on two risk scores, which come from working Cox models for death and for censoring.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from waitmark.errors import ModelError
from waitmark.stats.arrays import Bools, Floats, Ints, floats, ints
from waitmark.stats.cox import fit_cox
from waitmark.stats.donors import Likeness, StepFunctions, find_donors
from waitmark.stats.neighbours import Completed, draw_from_donors
from waitmark.stats.risk_sets import FixedWeights, event_grid


@dataclass(frozen=True)
class RiskScore:
    """The data of one working Cox model, whose linear predictor is a risk score on which donors are chosen.

    `x` is the design matrix, with a row for each interval of `Candidates.spells`. `event` marks the candidates who had
    the model's event. `weight` is the score's share of the squared distance between two candidates.
    """

    x: Floats
    terms: tuple[str, ...]
    event: Bools
    weight: float


@dataclass(frozen=True)
class Candidates:
    """All that the imputation needs to know about the cohort.

    `spells` gives each candidate's intervals, and donors come from the candidate's own `group`. Each of `limits` is a
    quantity and the tolerance within which a donor must agree on it. With no working model, the donors are everyone
    followed for longer who meets those limits.
    """

    time: Floats
    died: Bools
    group: Ints
    spells: StepFunctions
    models: tuple[RiskScore, ...]
    limits: Sequence[tuple[StepFunctions, float]]


@dataclass(frozen=True)
class Imputed:
    """One method's completed data sets, with counts of the missing donors and failed refits met in drawing them."""

    completed: Completed
    without_donors: float  # candidates who stayed censored for lack of a donor, averaged over the data sets
    failed_refits: int

    @classmethod
    def joined(cls, parts: Sequence["Imputed"]) -> "Imputed":
        """Stack equal numbers of data sets that were drawn separately for the same cohort."""
        time, died = np.vstack([x.completed.time for x in parts]), np.vstack([x.completed.died for x in parts])
        without_donors = float(np.mean([part.without_donors for part in parts]))
        return cls(Completed(time, died), without_donors, sum(part.failed_refits for part in parts))


def impute_from_neighbours(
    candidates: Candidates,
    *,
    by_curve: bool,
    bootstrap: bool,
    neighbours: int,
    imputations: int,
    refits: int,
    seed: int,
) -> Imputed:
    """Draw `imputations` completed data sets, in which censored candidates take times from donors in their group.

    With `by_curve` a time is drawn from the donors' Kaplan-Meier curve; otherwise one donor's time and status are
    copied. With `bootstrap`, each data set takes its donors and working models from a resample of the group, without
    which the intervals are too short.
    """
    completed, lacking, failed = Completed.starting_from(candidates.time, candidates.died, imputations), 0, 0
    for group in np.unique(candidates.group):
        in_group = ints(np.flatnonzero(candidates.group == group))
        censored = in_group[~candidates.died[in_group]]
        if not len(censored):
            continue
        scorer = _Scorer(candidates, in_group, censored, refits)
        for numbers in [range(m, m + 1) for m in range(imputations)] if bootstrap else [range(imputations)]:
            pool = (
                np.random.default_rng([seed, numbers.start, group]).choice(in_group, len(in_group))
                if bootstrap
                else in_group
            )
            for recipients, scores in scorer.blocks(pool):
                likeness = Likeness(
                    scores, candidates.limits, neighbours if candidates.models else len(pool), may_relax=False
                )
                for sets in find_donors(candidates.time, recipients, likeness, pool):
                    draw_from_donors(
                        candidates.time, candidates.died, sets, completed, numbers, by_curve=by_curve, seed=seed
                    )
                    lacking += len(numbers) * int((sets.size == 0).sum())
        failed += scorer.failed
    return Imputed(completed, lacking / imputations, failed)


class _Scorer:
    """Fits the working models of one group, and turns them into risk scores.

    If their covariates change over time, the models are refitted at each censoring time, to those then at risk and on
    the values then in force (Hsu et al. 2006, section 2.1). With more such times than `refits`, only some get a fit,
    and each fit serves until the next. A refit that fails, as it must when few are left, keeps the coefficients of the
    one before.
    """

    def __init__(self, candidates: Candidates, in_group: Ints, censored: Ints, refits: int) -> None:
        self.candidates, self.censored, self.failed = candidates, censored, 0
        spells = candidates.spells
        self.owner = np.repeat(np.arange(len(candidates.time)), np.diff(spells.offsets))
        first = spells.offsets[self.owner]
        self.changes = [model.x.shape[1] > 1 and bool((model.x != model.x[first]).any()) for model in candidates.models]
        is_static = all((model.x == model.x[first]).all() for model in candidates.models)
        times = np.unique(candidates.time[censored])
        self.starts = floats([0]) if is_static else times[:: -(-len(times) // refits)]
        self.initial = [self._first_fit(model, in_group) for model in candidates.models]

    def _rows_at(self, pool: Ints, time: float) -> Ints:
        spells = self.candidates.spells
        return ints(
            spells.offsets[pool] + np.bincount(self.owner[spells.stop < time], minlength=len(spells.offsets))[pool]
        )

    def _first_fit(self, model: RiskScore, in_group: Ints) -> Floats:
        """A working model's coefficients, fitted on all of the group's follow-up.

        A model with one term needs no fit, since that term is itself the score. A larger model with no events gets
        coefficients of 0, and so gives no score.
        """
        if model.x.shape[1] < 2 or not model.event[in_group].any():
            return np.full(model.x.shape[1], float(model.x.shape[1] == 1))
        spells, rows = self.candidates.spells, np.flatnonzero(np.isin(self.owner, in_group))
        start = np.where(rows == spells.offsets[self.owner[rows]], 0.0, spells.stop[rows - 1])
        event = model.event[self.owner[rows]] & (rows == spells.offsets[self.owner[rows] + 1] - 1)
        stop = np.minimum(spells.stop[rows], self.candidates.time[self.owner[rows]])
        return fit_cox(
            model.x[rows], FixedWeights(event_grid(start, stop, event), np.ones(len(rows))), model.terms
        ).coef

    def blocks(self, pool: Ints) -> Iterator[tuple[Ints, list[StepFunctions]]]:
        """Yield the censored candidates in blocks that share a fit, in order of time.

        Each block comes with the standardised risk scores on which its donors are chosen from `pool`.
        """
        time, coefs = self.candidates.time, list(self.initial)
        block = np.searchsorted(self.starts, time[self.censored], side="right") - 1
        for number, start in enumerate(self.starts):
            at_risk = pool[time[pool] >= start]
            rows, scores = self._rows_at(at_risk, start), []
            for k, model in enumerate(self.candidates.models):
                if coefs[k].any() and len(coefs[k]) > 1 and (number == 0 or self.changes[k]):
                    coefs[k] = self._refit(model, at_risk, rows, coefs[k])
                score = model.x @ coefs[k]
                spread = (score[rows].std() if len(rows) else 0.0) or score.std()
                scores.append(self.candidates.spells.with_value(score * np.sqrt(model.weight) / (spread or 1.0)))
            yield self.censored[block == number], scores

    def _refit(self, model: RiskScore, at_risk: Ints, rows: Ints, before: Floats) -> Floats:
        grid = event_grid(np.zeros(len(rows)), self.candidates.time[at_risk], model.event[at_risk])
        try:
            return fit_cox(model.x[rows], FixedWeights(grid, np.ones(len(rows))), model.terms).coef
        except ModelError:
            self.failed += 1
            return before
