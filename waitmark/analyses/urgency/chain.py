"""The steps of each urgency method.

A method runs windows -> response -> regression -> pooling, as its row in `settings/methods.py` says. Each step runs
once, when it is first needed, so methods share the steps that they have in common.
"""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial
from typing import TypeVar, cast

import numpy as np

from waitmark.analyses.concurrency import Memo, once
from waitmark.analyses.missing.pooling import pool_models
from waitmark.analyses.steps import batches, fitting
from waitmark.analyses.urgency.completion import CompletedResponses, Matching, complete_windows
from waitmark.analyses.urgency.models import DaysModel, MeanModel
from waitmark.analyses.urgency.regression import (
    Regressions,
    fit_first_window_cox,
    pool_regressions,
    pseudo_observations,
    regress,
)
from waitmark.analyses.urgency.working import (
    WorkingModel,
    complete_by_chain,
    fit_working_model,
    robust_response,
    with_working_model_variance,
)
from waitmark.analyses.waitlist import Waitlist
from waitmark.settings import UrgencySettings
from waitmark.settings.methods import URGENCY_METHODS
from waitmark.stats.arrays import Floats, Ints, count_distinct, floats
from waitmark.stats.cox import CoxFit
from waitmark.stats.gee import Correlation
from waitmark.stats.imputation import Imputations
from waitmark.stats.pseudo import Scale
from waitmark.stats.weights import HazardPaths
from waitmark.warehouse.intervals import Intervals
from waitmark.warehouse.windows import Windows, build_windows

T = TypeVar("T")

_BATCH = 10  # imputations to a task; those of one task share a donor search


class Urgency:
    """Fits the urgency methods to one waitlist. `model(method)` runs every step that the method still needs.

    `pseudo` and `imputations` keep the row-level results of the methods fitted so far. A refit that is wanted for its
    coefficients alone saves time with `needs_errors=False`, and with `starts`: by method, a working model that is near.

    Where covariates are imputed, `sets` has a chain for each completed set, and `model` pools them. Everything else
    belongs to this chain's own set.
    """

    def __init__(self, waitlist: Waitlist, settings: UrgencySettings, *, needs_errors: bool = True) -> None:
        self.needs_errors = needs_errors
        self.waitlist, self.settings, self.run = waitlist, settings, waitlist.run
        self.pseudo: Memo[str, Floats] = Memo()
        self.imputations: Memo[str, Imputations] = Memo()
        self.working_models: Memo[str, WorkingModel] = Memo()
        self._guides_in_days: Memo[str, MeanModel] = Memo()
        self._regressions: Memo[str, Regressions] = Memo()
        self._own_models: Memo[str, DaysModel] = Memo()
        self._models: Memo[str, DaysModel] = Memo()
        self.starts: dict[str, CoxFit] = {}
        self._origin: Urgency | None = None

    # Completed sets

    @property
    def columns(self) -> tuple[str, ...]:
        """The covariates on which the fits depend, through the weights too."""
        return self.waitlist.columns_of(self.settings)

    @property
    def _first(self) -> "Urgency":
        """The chain of the first set. One that held itself would keep its tables in memory after its last use."""
        return self._origin or self

    @property
    def sets(self) -> tuple["Urgency", ...]:
        """This chain, and then one for each further completed set."""
        return (self, *self._further_sets)

    @once
    def _further_sets(self) -> list["Urgency"]:
        others = [Urgency(waitlist, self.settings) for waitlist in self.waitlist.sets(self.columns)[1:]]
        for other in others:
            other._origin = self._first
        return others

    # Tables

    @once
    def intervals(self) -> Intervals:
        """Each candidate's follow-up, split wherever one of the section's columns changes."""
        return self.waitlist.intervals("urgency", self.settings.columns, waited_every=self.settings.spacing)

    @once
    def windows(self) -> Windows:
        """A row for each window that each candidate entered, with their covariates at its start."""
        observed = self._first.observed_windows
        return replace(observed, covariates=self.waitlist.filled(observed.covariates, observed.candidate))

    @once
    def observed_windows(self) -> Windows:
        """The same windows with their missing values left blank. They are built once for all the sets."""
        settings, waitlist = self.settings, self.waitlist
        return self.run(
            "tables:windows",
            build_windows,
            waitlist.extract,
            waitlist.cohort,
            waitlist.observed_intervals("urgency", settings.columns, waited_every=settings.spacing),
            horizon=settings.horizon,
            spacing=settings.spacing,
            count=settings.windows,
        )

    @once
    def first_window(self) -> Windows:
        """The rows of the window that starts at listing."""
        return self.windows.first()

    def rows(self, method: str) -> Windows:
        """The windows that the method is fitted on."""
        return self.windows if URGENCY_METHODS[method].uses_all_windows else self.first_window

    def formula(self, method: str) -> str:
        """The study's formula, less any default term that cannot be estimated from the method's rows."""
        return self._formula if URGENCY_METHODS[method].uses_all_windows else self._formula_at_listing

    @once
    def _formula(self) -> str:
        return self.waitlist.fitted_formula("urgency", self.settings.formula, self.windows.covariates)

    @once
    def _formula_at_listing(self) -> str:
        where = " in the methods that use the first window alone"
        return self.waitlist.fitted_formula("urgency", self.settings.formula, self.first_window.covariates, where)

    def _paths(self, method: str) -> HazardPaths | None:
        return self.waitlist.weights.paths if URGENCY_METHODS[method].is_weighted else None

    # Responses: pseudo-observations, or imputed times

    def pseudo_observations(self, method: str) -> Floats:
        """The method's response for each row: a jackknife pseudo-observation, or a doubly robust value.

        It stands in for the days lived in the window, which censoring may hide.
        """
        return self.pseudo.of(method, partial(self._pseudo_observations, method))

    def _pseudo_observations(self, method: str) -> Floats:
        cohort, rows, scale = self.waitlist.cohort, self.rows(method), self.settings.scale
        if URGENCY_METHODS[method].estimator == "doubly-robust":
            inputs = (cohort, rows, self.working_model(method), self.waitlist.weights.paths)
            events = self.waitlist.censoring_settings.modelled_exits
            return self.run("doubly-robust", robust_response, *inputs, events=events, scale=scale)
        name, paths = f"pseudo-observations:{method}", self._paths(method)
        return self.run(name, pseudo_observations, cohort, rows, paths, scale=scale)

    def imputed(self, method: str) -> Imputations:
        """The method's completed data sets, which are drawn on the first call."""
        return self.imputations.of(method, partial(self.impute, method))

    def impute(self, method: str, *, apart: Ints | None = None, excess_risk: float = 1.0) -> Imputations:
        """Draw the method's data sets, with this excess risk of death in recipients.

        With `apart`, a candidate's donors come from their own part of the cohort.
        """
        settings, waitlist, guide = self.settings, self.waitlist, URGENCY_METHODS[method].guide
        matching, name = Matching.of(settings, apart), f"imputation:{method}{'' if apart is None else '-apart'}"
        name += "" if excess_risk == 1 else f"-excess-risk-{excess_risk:g}"
        draw = partial(self.run.map, name, seed=waitlist.seed, excess_risk=excess_risk)
        parts = batches(waitlist.draws_per_set(settings.imputations, self.columns), _BATCH)
        shared = (parts, waitlist.cohort, self.rows(method), self.intervals)
        if guide is None:
            matching = replace(matching, donors=settings.chained_donors)
            return Imputations.joined(draw(complete_by_chain, *shared, self.working_model(method), matching))
        models = (self._guide_model(guide), waitlist.censoring, waitlist.weights.paths)
        return Imputations.joined(draw(complete_windows, *shared, *models, matching))

    def _guide_model(self, guide: str) -> MeanModel:
        """The weighted pseudo-observation fit whose predictions choose and shift an imputation's donors.

        A study on the logit scale imputes as one on the scale of days does, so its guide is fitted in days.
        """
        if self.settings.scale != "logit":
            return cast(MeanModel, self.own_model(guide))
        responses, step = [self.pseudo_observations(guide)], f"gee:{guide}-in-days"
        return self._guides_in_days.of(guide, lambda: self.regress(step, guide, responses, scale="days").model())

    def working_model(self, method: str) -> WorkingModel:
        """The Cox model for death that the method leans on, weighted if the method is."""
        return self.working_models.of(method, partial(self._working_model, method))

    def _working_model(self, method: str) -> WorkingModel:
        tables = (self.waitlist.cohort, self.windows, self.intervals)
        formula = self.settings.working or self.formula(method)
        first = self._first.working_model(method) if self.waitlist.number else None
        like = first.fit if first and not first.penalised else self.starts.get(method)
        return self.run(
            f"working-model:{method}", fit_working_model, *tables, self._paths(method), formula=formula, like=like
        )

    def responses(self, method: str) -> Sequence[Floats]:
        """What is regressed: one response, or one for each completed data set."""
        if not URGENCY_METHODS[method].imputes:
            return [self.pseudo_observations(method)]
        return CompletedResponses.of(self.rows(method), self.imputed(method), self.settings.scale)

    def response(self, method: str) -> Floats:
        """The response to which a regression method was fitted. For imputation, it is the mean over the data sets."""
        self.own_model(method)
        responses = self.responses(method)
        return floats(sum(responses, np.zeros(1)) / len(responses))

    # Regression and pooling

    def regressions(self, method: str) -> Regressions:
        """The method's GEE fits before any pooling, one for each of its responses."""
        return self._regressions.of(method, lambda: self.regress(f"gee:{method}", method, self.responses(method)))

    def regress(
        self, step: str, method: str, responses: Sequence[Floats], *, scale: Scale | None = None
    ) -> Regressions:
        """Fit any responses as the method fits its own: on its rows, with its formula and working correlation."""
        rows, settings = self.rows(method), self.settings
        return self.run(
            step,
            regress,
            self.waitlist.cohort,
            rows,
            responses,
            formula=self.formula(method),
            scale=scale or settings.scale,
            correlation=self.correlation(method),
        )

    def correlation(self, method: str) -> Correlation:
        """The method's working correlation. With one window, or a doubly robust response, it is independence."""
        may_correlate = self.rows(method).number.any() and URGENCY_METHODS[method].estimator != "doubly-robust"
        return self.settings.correlation if may_correlate else "independence"

    def model(self, method: str) -> DaysModel:
        """The method's finished model, pooled over the completed sets of covariates if there are several."""
        return self._models.of(method, lambda: self.pooled(method, [each.own_model(method) for each in self.sets]))

    def pooled(self, method: str, models: list[DaysModel]) -> DaysModel:
        """Pool the method's models, one for each completed set."""
        if len(models) == 1:
            return models[0]
        with self.fitting(method):
            return self.run(f"pooling:{method} (all sets)", pool_models, models, self.rows(method).covariates)

    def own_model(self, method: str) -> DaysModel:
        """The method's model on this chain's own set, pooled over its imputed death times if it has any."""
        paths = self._paths(method)
        with self.fitting(method):
            return self._own_models.of(method, partial(self._fit, method, paths))

    def _fit(self, method: str, paths: HazardPaths | None) -> DaysModel:
        properties, cohort = URGENCY_METHODS[method], self.waitlist.cohort
        if properties.is_cox:
            formula = self.formula(method)
            return self.run(f"cox:{method}", fit_first_window_cox, cohort, self.first_window, paths, formula=formula)
        regressions = self.regressions(method)
        if properties.imputes:
            return self.run(f"pooling:{method}", pool_regressions, regressions, rule=self.settings.pooling)
        if properties.estimator == "doubly-robust" and self.settings.scale == "logit" and self.needs_errors:
            return self._with_working_model_variance(method, regressions.model())
        return regressions.model()

    def _with_working_model_variance(self, method: str, model: MeanModel) -> MeanModel:
        waitlist, events = self.waitlist, self.waitlist.censoring_settings.modelled_exits
        tables = (waitlist.cohort, self.rows(method), self.intervals)
        fitted = (self.working_model(method), waitlist.weights.paths, self.pseudo[method])
        return self.run(f"variance:{method}", with_working_model_variance, model, *tables, *fitted, events=events)

    # About the fits

    @staticmethod
    def fitting(method: str) -> AbstractContextManager[None]:
        """A context in which an estimator's failure is reported under this method's name."""
        return fitting(f"urgency model ({method})")

    def is_penalised(self, method: str) -> bool:
        """Whether the method's regression, or its working model, needed a penalty."""
        model = self.model(method)
        return method in self.working_penalties or (isinstance(model, MeanModel) and bool(model.penalised))

    @property
    def working_penalties(self) -> dict[str, str]:
        """The reason for the penalty, for each method whose working model needed one."""
        fitted = ((method, model) for each in self.sets for method, model in self.in_order(each.working_models).items())
        return {method: model.penalised for method, model in fitted if model.penalised}

    def deaths(self, method: str) -> int:
        """The number of people who died in the windows that the method is fitted on."""
        rows, cohort = self.rows(method), self.waitlist.cohort
        return count_distinct(cohort.person[rows.candidate[rows.deaths(cohort)]])

    def in_order(self, by_method: dict[str, T]) -> dict[str, T]:
        """Results in the order of the study's methods, each after its guide. Those of a method left out are not."""
        order = [name for method in self.settings.methods for name in (URGENCY_METHODS[method].guide, method)]
        return {name: by_method[name] for name in order if name and name in by_method}

    def varied(self, **changes: object) -> "Urgency":
        """A new chain on the same windows, with some settings of the fit changed, such as `correlation`."""
        other = Urgency(self.waitlist, self.settings.model_copy(update=changes))
        other.intervals, other.windows, other._origin = self.intervals, self.windows, self
        return other
