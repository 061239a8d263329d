"""The tables of the models of survival after a transplant: the recipients, and the candidates they were selected from.

Where covariates are imputed, each table has completed sets of its own, drawn with its own outcome.
"""

import math
from dataclasses import dataclass, replace
from itertools import cycle, islice
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from waitmark.analyses.futures import Bundle, Future, derive
from waitmark.analyses.missing.coding import Shapes
from waitmark.analyses.missing.completion import CompletedTable, complete
from waitmark.analyses.post_transplant.selection import why_unfitted
from waitmark.analyses.steps import submit
from waitmark.analyses.terms import Terms, decide_terms, estimable
from waitmark.analyses.waitlist import Waitlist
from waitmark.errors import ModelError
from waitmark.formulas.syntax import parse_formula
from waitmark.settings import PostTransplantSettings, Section, SelectionSettings
from waitmark.stats.chained_equations import outcome_predictors
from waitmark.warehouse.incomplete import Incomplete, missing_counts
from waitmark.warehouse.recipients import Population, Recipients, build_population, build_recipients, require_recipients

Table = TypeVar("Table", Recipients, Population)
Imputed = dict[str, Future[CompletedTable]]


@dataclass(frozen=True)
class RecipientTables(Bundle):
    """The recipients as they were observed, and in each completed set."""

    settings: PostTransplantSettings
    horizon: float
    terms: Future[Terms]
    observed: Future[Recipients]
    sets: list[Future[Recipients]]
    imputed: Imputed

    @property
    def formula(self) -> Future[str]:
        return self.terms.part("formula")


@dataclass(frozen=True)
class SelectionTables(Bundle):
    """The selection model's candidates as they were observed at listing, and in each completed set.

    `period_failure` says why a period of selection that may be adapted had to be given up, if it had.
    """

    settings: SelectionSettings
    terms: Future[Terms]
    observed: Future[Population]
    sets: list[Future[Population]]
    imputed: Imputed
    period_failure: str = ""


def recipient_tables(waitlist: Waitlist, settings: PostTransplantSettings) -> RecipientTables:
    """Submit the steps that build and complete the recipients. Raises `InputError` if the extract has none."""
    extract, columns = waitlist.extract, parse_formula(settings.formula).columns
    require_recipients(extract)
    observed = submit("tables:recipients", build_recipients, extract, waitlist.cohort, columns, waitlist.study.cohort)
    sets, imputed = _completed(waitlist, "recipients", observed, derive(_of_recipients, observed), settings)
    terms = decide_terms(waitlist.terms("post_transplant", settings.formula), sets[0].part("covariates"))
    return RecipientTables(settings, extract.clock.round(settings.horizon), terms, observed, sets, imputed)


def selection_tables(waitlist: Waitlist, recipients: RecipientTables, settings: SelectionSettings) -> SelectionTables:
    """Submit the steps that build and complete the selection model's candidates.

    A period leaves fewer recipients, to whom a model may not be fitted, as when a rare group has none selected. So this
    tries a period that may be adapted, waits for the result, and gives the period up if a fit fails.
    """
    terms, failure = waitlist.terms("post_transplant.selection", settings.formula), ""
    may_adapt = settings.adapt_within and math.isfinite(settings.within)
    try:
        observed, sets, imputed = _population(waitlist, recipients, settings, settings.within)
        if may_adapt:
            own, pairs = derive(estimable, terms, sets[0].part("covariates")), paired(recipients.sets, sets)
            formulas = {"selection_formula": own.part("formula"), "formula": recipients.formula}
            failure = submit("selection:period", why_unfitted, pairs, cap=settings.weight_cap, **formulas).result()
    except ModelError as error:
        if not may_adapt:
            raise
        failure = str(error)
    if failure:
        observed, sets, imputed = _population(waitlist, recipients, settings, math.inf)
    decided = decide_terms(terms, sets[0].part("covariates"), sets[0].part("is_selected"))
    return SelectionTables(settings, decided, observed, sets, imputed, failure)


def paired(*tables: list[Future[Any]]) -> list[tuple[Future[Any], ...]]:
    """Each completed set's member of these lists. A table with nothing missing serves every set."""
    return list(islice(zip(*map(cycle, tables), strict=False), max(map(len, tables))))


def _population(
    waitlist: Waitlist, recipients: RecipientTables, settings: SelectionSettings, within: float
) -> tuple[Future[Population], list[Future[Population]], Imputed]:
    tables = (waitlist.extract, waitlist.cohort, parse_formula(settings.formula).columns, waitlist.study.cohort)
    options = {"selected": settings.selected, "within": within, "shorten": settings.adapt_within}
    observed = submit("tables:selection", build_population, *tables, **options)
    incomplete = derive(_of_population, observed, recipients.observed)
    return observed, *_completed(waitlist, "selection candidates", observed, incomplete, settings)


def _completed(
    waitlist: Waitlist, name: str, table: Future[Table], incomplete: Future[Incomplete], model: Section
) -> tuple[list[Future[Table]], Imputed]:
    if not missing_counts(table.result().covariates):
        return [table], {}
    shapes = Shapes.of([model], waitlist.extract.layout)
    drawn = complete(name, incomplete, shapes, waitlist.study)
    described = derive(CompletedTable, table.part("covariates"), drawn, shapes.factors)
    return [derive(_with_values, table, values) for values in drawn], {name: described}


def _with_values(table: Table, values: pd.DataFrame) -> Table:
    return replace(table, covariates=table.covariates.assign(**values))


def _of_recipients(recipients: Recipients) -> Incomplete:
    return Incomplete(recipients.covariates, outcome_predictors(recipients.follow_up, [recipients.died]))


def _of_population(observed: Population, recipients: Recipients) -> Incomplete:
    """The selection model's covariates. Survival after a transplant helps to impute them, as the weights act on it."""
    after = pd.DataFrame(_of_recipients(recipients).outcomes, recipients.candidate)
    outcomes = np.column_stack([observed.is_selected, after.reindex(observed.candidate, fill_value=0.0)])
    if observed.period:  # one transplanted after the period is not selected, and has no part in the Cox models
        outcomes[~observed.is_selected] = 0.0
    if observed.follow_up:
        outcomes = np.column_stack([outcomes, observed.follow_up.weight])
    return Incomplete(observed.covariates, outcomes)
