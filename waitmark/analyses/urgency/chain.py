"""The steps of each urgency method. Methods share the steps that they have in common."""

from dataclasses import replace
from functools import cached_property, partial
from typing import cast

from waitmark.analyses.steps import batches, fitting
from waitmark.analyses.urgency.completion import Matching, complete_windows, completed_days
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
from waitmark.settings import UNWEIGHTED_METHODS, UrgencyMethod, UrgencySettings
from waitmark.stats.arrays import Floats, Ints, floats
from waitmark.stats.imputation import Imputations
from waitmark.stats.pseudo import Scale, on_scale
from waitmark.stats.weights import HazardPaths
from waitmark.warehouse.intervals import Intervals
from waitmark.warehouse.windows import Windows, build_windows

_BATCH = 10  # imputations to a task; those of one task share a donor search
_GUIDES: dict[str, UrgencyMethod] = {"mi": "ipcw-po", "mi-windows": "ipcw-po-windows"}


class Urgency:
    """`pseudo` and `imputations` keep the row-level results of the methods fitted so far.

    A refit that is wanted for its coefficients alone saves time with `needs_errors=False`.
    """

    def __init__(self, waitlist: Waitlist, settings: UrgencySettings, *, needs_errors: bool = True) -> None:
        self.needs_errors = needs_errors
        self.waitlist, self.settings, self.run = waitlist, settings, waitlist.run
        self.pseudo: dict[UrgencyMethod, Floats] = {}
        self.imputations: dict[UrgencyMethod, Imputations] = {}
        self.working_models: dict[UrgencyMethod, WorkingModel] = {}
        self._guides_in_days: dict[UrgencyMethod, MeanModel] = {}
        self._models: dict[UrgencyMethod, DaysModel] = {}

    @cached_property
    def intervals(self) -> Intervals:
        return self.waitlist.intervals("urgency", self.settings.columns, waited_every=self.settings.spacing)

    @cached_property
    def windows(self) -> Windows:
        settings, waitlist = self.settings, self.waitlist
        return self.run(
            "tables:windows",
            build_windows,
            waitlist.extract,
            waitlist.cohort,
            self.intervals,
            horizon=settings.horizon,
            spacing=settings.spacing,
            count=settings.windows,
        )

    @cached_property
    def first_window(self) -> Windows:
        return self.windows.first()

    def varied(self, **changes: object) -> "Urgency":
        """The same windows under other settings of the fit, such as `correlation`."""
        other = Urgency(self.waitlist, self.settings.model_copy(update=changes))
        other.intervals, other.windows = self.intervals, self.windows
        return other

    def rows(self, method: UrgencyMethod) -> Windows:
        return self.windows if method.endswith(("-windows", "-chained")) else self.first_window

    def formula(self, method: UrgencyMethod) -> str:
        """The study's formula, less any default term that is constant in the method's rows."""
        return self._formula if self.rows(method) is self.windows else self._formula_at_listing

    @cached_property
    def _formula(self) -> str:
        return self.waitlist.fitted_formula("urgency", self.settings.formula, self.windows.covariates)

    @cached_property
    def _formula_at_listing(self) -> str:
        where = " in the methods that use the first window alone"
        return self.waitlist.fitted_formula("urgency", self.settings.formula, self.first_window.covariates, where)

    def is_penalised(self, method: UrgencyMethod) -> bool:
        model = self.model(method)
        return method in self.working_penalties or (isinstance(model, MeanModel) and bool(model.penalised))

    def model(self, method: UrgencyMethod) -> DaysModel:
        if method not in self._models:
            paths = None if method in UNWEIGHTED_METHODS else self.waitlist.weights.paths
            with fitting(f"urgency model ({method})"):
                self._models[method] = self._fit(method, paths)
        return self._models[method]

    def response(self, method: UrgencyMethod) -> Floats:
        """What a regression method fitted; for imputation, its mean over the data sets."""
        self.model(method)
        return self.pseudo[method] if method in self.pseudo else floats(self._completed(method).mean(axis=0))

    def _fit(self, method: UrgencyMethod, paths: HazardPaths | None) -> DaysModel:
        if method in ("cox", "ipcw-cox"):
            cohort, formula = self.waitlist.cohort, self.formula(method)
            return self.run(f"cox:{method}", fit_first_window_cox, cohort, self.first_window, paths, formula=formula)
        if method.startswith("mi"):
            return self._by_imputation(method)
        if method == "dr-windows" and paths is not None:
            return self._doubly_robust(paths)
        return self._regress(method, [self._pseudo_observations(method, paths)]).model()

    def _pseudo_observations(self, method: UrgencyMethod, paths: HazardPaths | None) -> Floats:
        if method not in self.pseudo:
            tables = (self.waitlist.cohort, self.rows(method))
            self.pseudo[method] = self.run(
                f"pseudo-observations:{method}", pseudo_observations, *tables, paths, scale=self.settings.scale
            )
        return self.pseudo[method]

    def _doubly_robust(self, paths: HazardPaths) -> MeanModel:
        cohort, working, scale = self.waitlist.cohort, self._working("dr-windows", paths), self.settings.scale
        events = self.waitlist.censoring_settings.modelled_exits
        self.pseudo["dr-windows"] = response = self.run(
            "doubly-robust", robust_response, cohort, self.windows, working, paths, events=events, scale=scale
        )
        model = self._regress("dr-windows", [response]).model()
        if scale != "logit" or not self.needs_errors:
            return model
        inputs = (model, cohort, self.windows, self.intervals, working, paths, response)
        return self.run("variance:dr-windows", with_working_model_variance, *inputs, events=events)

    def _guide(self, method: UrgencyMethod) -> MeanModel:
        """The weighted fit that steers an imputation. The logit scale imputes as the scale of days does."""
        guide = _GUIDES[method]
        if self.settings.scale != "logit":
            return cast(MeanModel, self.model(guide))
        if guide not in self._guides_in_days:
            pseudo = self._pseudo_observations(guide, self.waitlist.weights.paths)
            self._guides_in_days[guide] = self.regress(f"gee:{guide}-in-days", guide, [pseudo], scale="days").model()
        return self._guides_in_days[guide]

    def _working(self, method: UrgencyMethod, paths: HazardPaths | None) -> WorkingModel:
        if method not in self.working_models:
            tables = (self.waitlist.cohort, self.windows, self.intervals)
            formula = self.settings.working or self.formula(method)
            self.working_models[method] = self.run(
                f"working-model:{method}", fit_working_model, *tables, paths, formula=formula
            )
        return self.working_models[method]

    @property
    def working_penalties(self) -> dict[UrgencyMethod, str]:
        """For each method whose working model needed a penalty, why."""
        return {method: model.penalised for method, model in self.working_models.items() if model.penalised}

    def impute(self, method: UrgencyMethod, *, apart: Ints | None = None) -> Imputations:
        """Draw the method's data sets. With `apart`, a candidate's donors come from their own part of the cohort."""
        settings, waitlist = self.settings, self.waitlist
        matching, name = Matching.of(settings, apart), f"imputation:{method}{'' if apart is None else '-apart'}"
        draw = partial(self.run.map, name, seed=waitlist.study.seed)
        shared = (batches(settings.imputations, _BATCH), waitlist.cohort, self.rows(method), self.intervals)
        if method == "mi-chained":
            matching = replace(matching, donors=settings.chained_donors)
            return Imputations.joined(draw(complete_by_chain, *shared, self._working(method, None), matching))
        models = (self._guide(method), waitlist.censoring, waitlist.weights.paths)
        return Imputations.joined(draw(complete_windows, *shared, *models, matching))

    def _by_imputation(self, method: UrgencyMethod) -> MeanModel:
        self.imputations[method] = self.impute(method)
        regressions = self._regress(method, list(self._completed(method)))
        return self.run(f"pooling:{method}", pool_regressions, regressions, rule=self.settings.pooling)

    def _completed(self, method: UrgencyMethod) -> Floats:
        return on_scale(completed_days(self.rows(method), self.imputations[method]), self.settings.scale)

    def _regress(self, method: UrgencyMethod, responses: list[Floats]) -> Regressions:
        return self.regress(f"gee:{method}", method, responses)

    def regress(
        self, step: str, method: UrgencyMethod, responses: list[Floats], *, scale: Scale | None = None
    ) -> Regressions:
        """Fit responses as the method fits its own: on its rows, with its formula and working correlation."""
        rows, settings = self.rows(method), self.settings
        correlation = settings.correlation if rows.number.any() and method != "dr-windows" else "independence"
        return self.run(
            step,
            regress,
            self.waitlist.cohort,
            rows,
            responses,
            formula=self.formula(method),
            scale=scale or settings.scale,
            correlation=correlation,
        )
