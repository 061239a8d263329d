"""The steps of the post-transplant models. Each runs once, when it is first needed."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import cycle, islice
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from waitmark.analyses.concurrency import once
from waitmark.analyses.default_terms import without_idle_terms
from waitmark.analyses.missing.pooling import pool_models
from waitmark.analyses.post_transplant.regression import RestrictedMean, fit_recipient_cox, fit_restricted_mean
from waitmark.analyses.post_transplant.selection import (
    SelectionCorrection,
    SelectionModel,
    correct_for_selection,
    fit_selection,
    pool_corrections,
    pool_selections,
    selected_recipients,
    why_unfitted,
)
from waitmark.analyses.steps import Run, fitting, for_set
from waitmark.analyses.urgency.models import HazardModel
from waitmark.analyses.waitlist import Waitlist
from waitmark.errors import InputError, ModelError
from waitmark.formulas.syntax import parse_formula
from waitmark.settings import PostTransplantSettings, Section, SelectionSettings
from waitmark.stats.arrays import Bools, Floats
from waitmark.stats.chained_equations import outcome_predictors
from waitmark.warehouse.incomplete import Incomplete
from waitmark.warehouse.recipients import (
    Population,
    Recipients,
    build_population,
    build_recipients,
    require_recipients,
)

T = TypeVar("T")
Table = TypeVar("Table", Recipients, Population)


class PostTransplant:
    """Fits the models of survival after a transplant to one waitlist's recipients.

    An extract without recipients is refused as soon as this is made, before anything is fitted.

    Where covariates are imputed, the recipients and the selection model's candidates each have completed sets of their
    own, drawn with their own outcome. The coefficients are pooled over those. All else comes from the first set.

    A period of selection changes who is in the selection model and the Cox models. The restricted mean ignores it.
    """

    def __init__(self, waitlist: Waitlist, settings: PostTransplantSettings) -> None:
        require_recipients(waitlist.extract)
        self.waitlist, self.settings, self.run = waitlist, settings, waitlist.run
        self.horizon = waitlist.extract.clock.round(settings.horizon)
        self.has_cox = True  # until the unweighted Cox model is left out
        self._observed: dict[float, Population] = {}  # by the period of selection
        self._completed_populations: dict[float, list[Population]] = {}

    # Tables

    @once
    def observed_recipients(self) -> Recipients:
        """The recipients, with their follow-up from transplant and their covariates as observed."""
        waitlist, columns = self.waitlist, parse_formula(self.settings.formula).columns
        return self.run(
            "tables:recipients", build_recipients, waitlist.extract, waitlist.cohort, columns, waitlist.study.cohort
        )

    @once
    def recipient_sets(self) -> list[Recipients]:
        """The recipients, once for each completed set."""
        observed = self.observed_recipients
        outcomes = outcome_predictors(observed.follow_up, [observed.died])
        return self._completed("recipients", observed, outcomes, self.settings)

    @property
    def recipients(self) -> Recipients:
        """The recipients of the first completed set."""
        return self.recipient_sets[0]

    @property
    def observed_population(self) -> Population:
        """The candidates on whom the selection model is fitted, with their covariates as observed at listing."""
        return self._observed_within(self._within)

    @property
    def population_sets(self) -> list[Population]:
        """The selection model's candidates, once for each completed set."""
        return self._sets_within(self._within)

    @property
    def _within(self) -> float:
        return math.inf if self.period_failure else self._selection_settings.within

    @once
    def period_failure(self) -> str:
        """Why a period of selection that may be adapted had to be given up, or empty text if it was not.

        A period leaves fewer recipients, to whom a model may not be fitted, as when a rare group has none selected.
        """
        settings, terms = self._selection_settings, self.waitlist.default_terms.get("post_transplant.selection")
        if not settings.adapt_within or math.isinf(settings.within):
            return ""
        recipients, formula = self.recipient_sets, self.formula
        try:
            populations = self._sets_within(settings.within)
        except ModelError as error:
            return str(error)
        own = without_idle_terms(terms, populations[0].covariates, "", "")[0] if terms else settings.formula
        sets = list(islice(zip(cycle(recipients), cycle(populations)), max(len(recipients), len(populations))))
        cap = settings.weight_cap
        return self.run("selection:period", why_unfitted, sets, selection_formula=own, formula=formula, cap=cap)

    def _observed_within(self, within: float) -> Population:
        waitlist, settings = self.waitlist, self._selection_settings
        if within not in self._observed:
            self._observed[within] = self.run(
                "tables:selection",
                build_population,
                waitlist.extract,
                waitlist.cohort,
                parse_formula(settings.formula).columns,
                waitlist.study.cohort,
                selected=settings.selected,
                within=within,
                shorten=settings.adapt_within,
            )
        return self._observed[within]

    def _sets_within(self, within: float) -> list[Population]:
        if within not in self._completed_populations:
            self._completed_populations[within] = self._complete_population(self._observed_within(within))
        return self._completed_populations[within]

    def _complete_population(self, observed: Population) -> list[Population]:
        """The weights matter through their link with survival after a transplant, so that helps to impute too."""
        recipients = self.observed_recipients
        after = pd.DataFrame(outcome_predictors(recipients.follow_up, [recipients.died]), recipients.candidate)
        outcomes = np.column_stack([observed.is_selected, after.reindex(observed.candidate, fill_value=0.0)])
        if observed.period:  # one transplanted after the period is not selected, and has no part in the Cox models
            outcomes[~observed.is_selected] = 0.0
        if observed.follow_up:
            outcomes = np.column_stack([outcomes, observed.follow_up.weight])
        return self._completed("selection candidates", observed, outcomes, self._selection_settings)

    @property
    def population(self) -> Population:
        """The selection model's candidates in the first completed set."""
        return self.population_sets[0]

    def _completed(self, name: str, table: Table, outcomes: Floats, model: Section) -> list[Table]:
        incomplete = Incomplete(table.covariates, outcomes)
        if not incomplete.missing:
            return [table]
        drawn = self.waitlist.complete(name, incomplete, model)
        return [replace(table, covariates=table.covariates.assign(**values)) for values in drawn]

    def _each(self, sets: Iterable[T]) -> Iterator[tuple[Run, T]]:
        """Each completed set, with the `run` that names its steps."""
        return ((for_set(self.run, number), each) for number, each in enumerate(sets))

    # Models

    @once
    def formula(self) -> str:
        """The study's formula, less any default term that cannot be estimated among the recipients."""
        return self.waitlist.fitted_formula("post_transplant", self.settings.formula, self.recipients.covariates)

    @property
    def _selection_settings(self) -> SelectionSettings:
        if self.settings.selection is None:
            raise InputError("This method needs a selection formula.")
        return self.settings.selection

    @property
    def _cox_options(self) -> dict[str, Any]:
        """The arguments that both Cox models take. Only a default formula may bring a penalty."""
        is_default = "post_transplant" in self.waitlist.default_terms
        return {"formula": self.formula, "horizon": self.horizon, "may_penalise": is_default}

    def leave_out_selection(self) -> None:
        """Go on as if the study had no selection model. The unweighted Cox model then takes all the recipients."""
        self.settings = self.settings.model_copy(update={"selection": None})
        self.in_cox = np.ones(len(self.recipients), bool)

    @once
    def in_cox(self) -> Bools:
        """Which recipients the Cox models use: those who count as selected, or all if there is no selection model.

        The weighted and unweighted models use the same recipients, so that they differ by the weights alone.
        """
        if self.settings.selection is None:
            return np.ones(len(self.recipients), bool)
        return selected_recipients(self.recipients, self.population)

    @once
    def restricted_mean(self) -> RestrictedMean:
        """The regression of the days lived after a transplant, up to the horizon."""
        name, formula, scale = "post-transplant:restricted-mean", self.formula, self.settings.scale
        with fitting("post-transplant model (restricted-mean)"):
            fits = [
                run(name, fit_restricted_mean, recipients, formula=formula, horizon=self.horizon, scale=scale)
                for run, recipients in self._each(self.recipient_sets)
            ]
            return replace(fits[0], model=pool_models([fit.model for fit in fits], self.recipients.covariates))

    @once
    def cox(self) -> HazardModel:
        """The unweighted Cox model for death after a transplant."""
        used, options = self.in_cox, self._cox_options
        with fitting("post-transplant model (cox)"):
            models = [
                run("post-transplant:cox", fit_recipient_cox, recipients, used, **options)
                for run, recipients in self._each(self.recipient_sets)
            ]
            return pool_models(models, self.recipients.covariates[used])

    @once
    def _selections(self) -> list[SelectionModel]:
        stated, rows = self._selection_settings.formula, self.population.covariates
        formula = self.waitlist.fitted_formula(
            "post_transplant.selection", stated, rows, selected=self.population.is_selected
        )
        with fitting("selection model"):
            return [run("selection", fit_selection, x, formula=formula) for run, x in self._each(self.population_sets)]

    @once
    def selection(self) -> SelectionModel:
        """The logistic model of which candidates are selected for a transplant."""
        models = self._selections
        with fitting("selection model"):
            return pool_selections(models, self.population.covariates)

    @once
    def correction(self) -> SelectionCorrection:
        """The Cox model weighted for selection, and its comparison with the unweighted one."""
        settings, count = self._selection_settings, max(len(self.recipient_sets), len(self.population_sets))
        tables = zip(cycle(self.recipient_sets), cycle(self.population_sets), cycle(self._selections))
        sets = islice(tables, count)  # a table with nothing missing serves every set
        cap, corrections = settings.weight_cap, list[SelectionCorrection]()
        with fitting("post-transplant model (selection-cox)"):
            for run, (recipients, population, selection) in self._each(sets):
                corrections.append(
                    run(
                        "post-transplant:selection-cox",
                        correct_for_selection,
                        recipients,
                        population,
                        selection,
                        **self._cox_options,
                        cap=corrections[0].cap if corrections else cap,
                        draws=settings.band_draws,
                        seed=self.waitlist.study.seed,
                    )
                )
            return pool_corrections(corrections, self.recipients.covariates[self.in_cox])
