"""Reruns the urgency chain on some of the candidates, for the bootstrap and for validation, without querying again."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from waitmark.analyses.steps import run_directly
from waitmark.analyses.urgency.chain import Urgency
from waitmark.analyses.waitlist import Waitlist
from waitmark.settings import CensoringSettings, Study, UrgencySettings
from waitmark.settings.methods import URGENCY_METHODS
from waitmark.stats.arrays import Ints, ints, offsets_of
from waitmark.stats.cox import CoxFit
from waitmark.warehouse.cohort import Cohort
from waitmark.warehouse.extract import Extract
from waitmark.warehouse.intervals import Intervals
from waitmark.warehouse.windows import Windows

_NO_EXTRACT = Extract("plain", {}, {}, False, {}, Path())


def rows_of(owner: Ints, chosen: Ints) -> tuple[Ints, Ints]:
    """Find the rows of each chosen owner, and for each row the position of its owner in `chosen`.

    `owner` says whose each row is, such as which candidate's, and must be sorted. An owner who is chosen twice has
    their rows listed twice.
    """
    offsets = offsets_of(owner, int(owner[-1]) + 1)
    counts = np.diff(offsets)[chosen]
    position = np.repeat(np.arange(len(chosen)), counts)
    return ints(offsets[chosen][position] + np.arange(len(position)) - (np.cumsum(counts) - counts)[position]), ints(
        position
    )


def _taken(intervals: Intervals, chosen: Ints) -> Intervals:
    rows, candidate = rows_of(intervals.candidate, chosen)
    covariates = intervals.covariates.take(rows).reset_index(drop=True)
    return Intervals(candidate, intervals.start[rows], intervals.stop[rows], intervals.is_active[rows], covariates, 0)


def part_of_list(
    cohort: Cohort,
    spells: Intervals | None,
    study: Study,
    terms: dict[str, tuple[str, ...]],
    chosen: Ints,
    person: Ints,
) -> Waitlist:
    """The chosen candidates as a list with no extract. `spells` are the censoring intervals of all of them."""
    waitlist = Waitlist(run_directly, _NO_EXTRACT, study)
    waitlist.cohort = replace(cohort, rows=cohort.rows.take(chosen).reset_index(drop=True).assign(person=person))
    waitlist.default_terms = terms
    if spells:
        waitlist.censoring_intervals = _taken(spells, chosen)
    return waitlist


@dataclass(frozen=True)
class Inputs:
    """The tables and settings needed to refit some urgency methods without the extract."""

    cohort: Cohort
    censoring_intervals: Intervals | None
    intervals: Intervals
    windows: Windows
    censoring: CensoringSettings | None
    settings: UrgencySettings
    default_terms: dict[str, tuple[str, ...]]
    starts: dict[str, CoxFit] = field(default_factory=dict)  # as in `Urgency`

    @classmethod
    def of(cls, urgency: Urgency, methods: tuple[str, ...], *, is_fitted: bool = True) -> "Inputs":
        """Take from a chain what these methods need. The first becomes the primary one, and no bootstrap is run.

        If the chain `is_fitted`, a refit's working models start from its own, which saves steps of Newton's method.
        """
        waitlist = urgency.waitlist
        is_weighted = any(URGENCY_METHODS[method].is_weighted for method in methods)
        spells = waitlist.censoring_intervals if is_weighted else None
        settings = urgency.settings.model_copy(update={"bootstrap": 0, "methods": methods, "primary": methods[0]})
        tables = (waitlist.cohort, spells, urgency.intervals, urgency.windows)
        fitted = (method for method in methods if URGENCY_METHODS[method].has_working_model and is_fitted)
        starts = {method: model.fit for method in fitted if not (model := urgency.working_model(method)).penalised}
        return cls(*tables, waitlist.study.censoring, settings, waitlist.default_terms, starts)

    def whole(self, seed: int) -> Urgency:
        """A new urgency chain on everyone, which shares these tables. The caller must give it censoring models."""
        study = Study.model_construct(seed=seed, censoring=self.censoring, urgency=self.settings)
        chain = Urgency(Waitlist(run_directly, _NO_EXTRACT, study), self.settings)
        chain.waitlist.cohort, chain.waitlist.default_terms = self.cohort, self.default_terms
        chain.intervals, chain.windows, chain.starts = self.intervals, self.windows, self.starts
        return chain

    def chain(self, chosen: Ints, person: Ints, seed: int) -> Urgency:
        """A new urgency chain on the chosen candidates, who may repeat. `person` says which are the same person."""
        study = Study.model_construct(seed=seed, censoring=self.censoring, urgency=self.settings)
        waitlist = part_of_list(self.cohort, self.censoring_intervals, study, self.default_terms, chosen, person)
        windows = self.windows
        chain, (rows, candidate) = (
            Urgency(waitlist, self.settings, needs_errors=False),
            rows_of(windows.candidate, chosen),
        )
        chain.intervals, chain.starts = _taken(self.intervals, chosen), self.starts
        chain.windows = replace(windows.take(rows), candidate=candidate)
        return chain
