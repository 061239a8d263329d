"""What every model of a study starts from: the cohort, its completed sets of covariates, and its censoring weights."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from waitmark.analyses.default_terms import DefaultTerms
from waitmark.analyses.futures import Bundle, Future, derive
from waitmark.analyses.missing.coding import Shapes
from waitmark.analyses.missing.completion import CompletedTable, Table, complete, filled_table
from waitmark.analyses.scores.in_use import InUse, scores_in_use
from waitmark.analyses.steps import each_set, submit
from waitmark.analyses.terms import Terms
from waitmark.analyses.weighting import (
    Censoring,
    CensoringTables,
    censoring_columns,
    censoring_terms,
    fit_weights,
    needs_status,
)
from waitmark.errors import InputError, ModelError
from waitmark.formulas.transforms import require_few_levels
from waitmark.settings import ModelSettings, Study
from waitmark.stats.arrays import Ints, codes
from waitmark.warehouse.cohort import Cohort, build_cohort, needed_covariates, screened
from waitmark.warehouse.eras import ERA, in_eras
from waitmark.warehouse.extract import Covariate, Extract
from waitmark.warehouse.history_terms import Summaries
from waitmark.warehouse.incomplete import Incomplete, build_incomplete
from waitmark.warehouse.intervals import Intervals, build_intervals
from waitmark.warehouse.needs import needs_score


@dataclass(frozen=True)
class Waitlist(Bundle):
    """A study's cohort on one extract. `open_waitlist` makes it, and `with_weights` adds the censoring models.

    Where missing covariates are imputed, a model is fitted on each completed set, and the fits are pooled. What only
    describes the cohort, such as the weights' diagnostics, comes from the first set.
    """

    study: Study
    extract: Extract
    admitted: Future[Extract]  # the same, as the gate gave it
    default_terms: DefaultTerms
    cohort: Future[Cohort]
    missing: dict[str, int] = field(default_factory=dict)  # for each imputed covariate, the candidates who lack it
    incomplete: Future[Incomplete] | None = None  # the covariates as observed at listing, if any is imputed
    completed: Sequence[Future[pd.DataFrame]] = ()  # the imputed covariates of each completed set
    censoring: Sequence[Censoring] = ()  # one for each completed set, or one for all if its covariates are complete

    def terms(self, section: str, formula: str) -> Terms:
        """The terms of a section, whose `formula` may be the layout's default."""
        return Terms(section, self.default_terms.get(section, (formula,)), section in self.default_terms)

    def era_terms(self) -> list[Terms]:
        """The terms of each era's censoring model. There are none if the study has no `[censoring]` section."""
        return [self.terms(x.section, x.formula) for x in self.study.censoring.each_era] if self.study.censoring else []

    @property
    def scores_in_use(self) -> tuple[InUse, ...]:
        """Which score was in use between which dates, in the order of the calendar."""
        return scores_in_use(self.extract, self.study)

    def intervals(
        self, section: str, columns: Sequence[str], *, events: Sequence[str] = (), waited_every: float | None = None
    ) -> Future[Intervals]:
        """Submit the step that splits follow-up wherever one of `columns` changes. Missing values stay blank.

        Each model gets intervals of its own columns, so a change to one model leaves the others cached. `events` and
        `waited_every` are as in `build_intervals`. If `ERA` is among the columns, follow-up is also split by era.
        """
        eras = self.study.censoring.eras.values() if self.study.censoring else ()
        starts = [era.start for era in eras if era.start] if ERA in columns else None
        covariates = self.extract.covariates(set(columns) - {ERA}, self.study.cohort.defaults, user=section)
        every = waited_every if any(map(self.extract.supplies, columns)) else None
        tables = (self.extract, self.cohort, covariates, starts)
        return submit(f"tables:{section}", checked_intervals, *tables, events=events, waited_every=every)

    # Completed sets

    def imputes(self, columns: Iterable[str]) -> bool:
        """Whether any of these columns has imputed values."""
        return not self.missing.keys().isdisjoint(columns)

    def sets(self, model: ModelSettings) -> range:
        """The numbers of the completed sets on which to fit a model. If it meets no imputed value, there is one."""
        censoring = self.study.censoring
        columns = (*model.columns, *(censoring.columns if censoring and model.weighted_methods else ()))
        return range(len(self.completed) if self.imputes(columns) else 1)

    def filled(self, table: Future[Table], columns: Iterable[str], number: int) -> Future[Table]:
        """Intervals or windows of these columns, with the imputed values of one completed set in their blanks."""
        return derive(filled_table, table, self.completed[number]) if self.imputes(columns) else table

    def seed(self, number: int) -> int:
        """The seed of one completed set's random draws. The first set's is the study's own."""
        seed = self.study.seed
        return int(np.random.default_rng([seed, number]).integers(2**62)) if number else seed

    def censoring_in(self, number: int) -> Censoring | None:
        """The censoring models and weights of one completed set, if the list has any."""
        return self.censoring[number % len(self.censoring)] if self.censoring else None

    @property
    def is_imputed(self) -> Future[pd.DataFrame]:
        """Marks the imputed values at listing, with a row for each candidate and a column for each covariate."""
        return derive(Incomplete.blanks, self.incomplete) if self.incomplete else derive(_no_columns, self.cohort)

    @property
    def shapes(self) -> Shapes:
        """The shapes that the study's models give to the covariates at listing."""
        study = _imputed_for(self.study, self.missing)
        sections = (study.censoring, *study.models.values(), *study.scores.values())
        eras = study.censoring.eras.values() if study.censoring else ()
        return Shapes.of([*(x for x in sections if x and x.columns), *eras], self.extract.layout)

    @property
    def imputed(self) -> dict[str, Future[CompletedTable]]:
        """The candidates' observed and imputed covariates, under the name `candidates`, if any is imputed."""
        if not self.incomplete:
            return {}
        observed = self.incomplete.part("values")
        return {"candidates": derive(CompletedTable, observed, list(self.completed), self.shapes.factors)}

    def take(self, chosen: Future[Ints]) -> "Waitlist":
        """Some of the candidates as a list of their own. They keep their imputed values, and have no weights yet."""
        cohort, completed = derive(_taken, self.cohort, chosen), [derive(_rows, x, chosen) for x in self.completed]
        incomplete = _incomplete(self.extract, _imputed_for(self.study, self.missing), cohort) if completed else None
        return replace(self, cohort=cohort, incomplete=incomplete, completed=completed, censoring=())


def open_waitlist(
    extract: Future[Extract], study: Study, default_terms: DefaultTerms | None = None, *, until: float | None = None
) -> Waitlist:
    """Submit the steps that build the cohort and draw its completed sets. The extract must have passed the gate.

    `default_terms` are those of `supported_study`. With `until`, the list is as it was known on that day.
    """
    files, settings = extract.result(), study.cohort
    tables = (extract, needed_covariates(files, study.columns, settings), settings)
    cohort = submit("tables:cohort", build_cohort, *tables, needs_score=needs_score(study), until=until)
    waitlist = Waitlist(study, files, extract, default_terms or {}, cohort)
    if settings.missing != "impute" or not (missing := cohort.result().missing):
        return waitlist
    incomplete, waitlist = _incomplete(files, _imputed_for(study, missing), cohort), replace(waitlist, missing=missing)
    return replace(
        waitlist, incomplete=incomplete, completed=complete("candidates", incomplete, waitlist.shapes, study)
    )


def censoring_tables(waitlist: Waitlist) -> list[CensoringTables]:
    """Submit the step that builds the censoring models' intervals, and return the tables of each completed set."""
    if (settings := waitlist.study.censoring) is None:
        raise InputError("This method needs a censoring formula.")
    terms, columns = waitlist.era_terms(), censoring_columns(settings)
    observed = waitlist.intervals("censoring", columns, events=needs_status(settings))
    sets = range(len(waitlist.completed) if waitlist.imputes(columns) else 1)
    return [CensoringTables(settings, terms, waitlist.cohort, waitlist.filled(observed, columns, k)) for k in sets]


def with_weights(waitlist: Waitlist) -> Waitlist:
    """The list with its censoring models and weights submitted, if its study has a `[censoring]` section."""
    if waitlist.study.censoring is None:
        return waitlist
    sets = censoring_tables(waitlist)
    return replace(waitlist, censoring=each_set(fit_weights, sets, censoring_terms(sets[0])))


def history_covariates(extract: Extract, terms: Iterable[tuple[str, str]]) -> Summaries:
    """Terms such as `("slope", "meld")`, with each column as the warehouse takes it."""
    for kind, column in (terms := list(terms)):
        if extract.supplies(column):
            raise InputError(f"{kind}({column}) needs a measured column. For the time since listing, write {column}.")
    return [(kind, x) for kind, column in terms for x in extract.covariates([column], {}, user="model")]


def draws_per_set(draws: int, sets: int, *, at_least: int = 2) -> int:
    """Each completed set's share of a method's random draws, which are spread evenly over the sets."""
    return max(-(-draws // sets), at_least) if sets > 1 else draws


def require_deaths(cohort: Cohort) -> None:
    """Raise `ModelError` if nobody in the cohort died."""
    if not cohort.died.any():
        raise ModelError("The cohort has no deaths, so survival cannot be modelled. Check the outcome column.")


def checked_intervals(
    extract: Extract,
    cohort: Cohort,
    covariates: Sequence[Covariate],
    era_starts: Sequence[date] | None = None,
    **options: Any,
) -> Intervals:
    """Split follow-up wherever a covariate changes, and refuse a column of text with nearly a level for each candidate.

    A column may have many levels, as centres do, but not as many as names have. With `era_starts`, the
    intervals are split by era too.
    """
    intervals = build_intervals(extract, cohort, covariates, **options)
    for name in (covariate.name for covariate in covariates if covariate.is_text):
        require_few_levels(intervals.at_listing()[name], f"Column {name}", limit=len(cohort))
    return intervals if era_starts is None else in_eras(intervals, cohort, era_starts)


def _imputed_for(study: Study, missing: Iterable[str]) -> Study:
    """The study whose columns and formulas the imputation uses.

    The further scores are in it only if they bring a column with missing values. Otherwise adding one would draw other
    completed sets, and so change every model.
    """
    without = study.model_copy(update={"scores": {}})
    return without if set(missing) <= {name for own in without.columns.values() for name in own} else study


def _incomplete(extract: Extract, study: Study, cohort: Future[Cohort]) -> Future[Incomplete]:
    covariates = screened(needed_covariates(extract, study.columns, study.cohort))
    return submit("tables:missing", build_incomplete, extract, cohort, covariates)


def _no_columns(cohort: Cohort) -> pd.DataFrame:
    return cohort.rows[[]]


def _taken(cohort: Cohort, chosen: Ints) -> Cohort:
    return cohort.take(chosen, codes(cohort.person[chosen]))


def _rows(frame: pd.DataFrame, chosen: Ints) -> pd.DataFrame:
    return frame.take(chosen).reset_index(drop=True)
