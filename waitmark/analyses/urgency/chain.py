"""The steps of each urgency method. Methods share the steps that they have in common."""

from dataclasses import replace
from functools import cached_property, partial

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
from waitmark.analyses.urgency.working import WorkingModel, complete_by_chain, fit_working_model, robust_response
from waitmark.analyses.waitlist import Waitlist
from waitmark.settings import UNWEIGHTED_METHODS, UrgencyMethod, UrgencySettings
from waitmark.stats.arrays import Floats, floats
from waitmark.stats.imputation import Imputations
from waitmark.stats.pseudo import on_scale
from waitmark.stats.weights import HazardPaths
from waitmark.warehouse.intervals import Intervals
from waitmark.warehouse.windows import Windows, build_windows

_BATCH = 10  # imputations to a task; those of one task share a donor search
_GUIDES: dict[str, UrgencyMethod] = {"mi": "ipcw-po", "mi-windows": "ipcw-po-windows"}


class Urgency:
    """`pseudo` and `imputations` keep the row-level results of the methods fitted so far."""

    def __init__(self, waitlist: Waitlist, settings: UrgencySettings) -> None:
        self.waitlist, self.settings, self.run = waitlist, settings, waitlist.run
        self.pseudo: dict[UrgencyMethod, Floats] = {}
        self.imputations: dict[UrgencyMethod, Imputations] = {}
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
            cohort, formula = self.waitlist.cohort, self.settings.formula
            return self.run(f"cox:{method}", fit_first_window_cox, cohort, self.first_window, paths, formula=formula)
        return self._by_imputation(method) if method.startswith("mi") else self._by_one_response(method, paths)

    def _by_one_response(self, method: UrgencyMethod, paths: HazardPaths | None) -> MeanModel:
        if isinstance(known := self._models.get(method), MeanModel):
            return known
        settings, cohort, rows = self.settings, self.waitlist.cohort, self.rows(method)
        if method == "dr-windows" and paths is not None:
            working, events = self._working(method, paths), self.waitlist.censoring_settings.events
            response = self.run(
                "doubly-robust", robust_response, cohort, rows, working, paths, events=events, scale=settings.scale
            )
        else:
            response = self.run(
                f"pseudo-observations:{method}", pseudo_observations, cohort, rows, paths, scale=settings.scale
            )
        self.pseudo[method], regressions = response, self._regress(method, [response])
        self._models[method] = model = MeanModel(
            regressions.encoding, regressions.fits[0], settings.horizon, settings.scale
        )
        return model

    def _working(self, method: UrgencyMethod, paths: HazardPaths | None) -> WorkingModel:
        tables, formula = (
            (self.waitlist.cohort, self.windows, self.intervals),
            self.settings.working or self.settings.formula,
        )
        return self.run(f"working-model:{method}", fit_working_model, *tables, paths, formula=formula)

    def _by_imputation(self, method: UrgencyMethod) -> MeanModel:
        settings, waitlist, matching = self.settings, self.waitlist, Matching.of(self.settings)
        draw = partial(self.run.map, f"imputation:{method}", seed=waitlist.study.seed)
        shared = (batches(settings.imputations, _BATCH), waitlist.cohort, self.rows(method), self.intervals)
        if method == "mi-chained":
            parts = draw(
                complete_by_chain,
                *shared,
                self._working(method, None),
                replace(matching, donors=settings.chained_donors),
            )
        else:
            guide = self._by_one_response(_GUIDES[method], waitlist.weights.paths)
            parts = draw(complete_windows, *shared, guide, waitlist.censoring, waitlist.weights.paths, matching)
        self.imputations[method] = Imputations.joined(parts)
        regressions = self._regress(method, list(self._completed(method)))
        return self.run(
            f"pooling:{method}",
            pool_regressions,
            regressions,
            horizon=settings.horizon,
            scale=settings.scale,
            rule=settings.pooling,
        )

    def _completed(self, method: UrgencyMethod) -> Floats:
        return on_scale(completed_days(self.rows(method), self.imputations[method]), self.settings.scale)

    def _regress(self, method: UrgencyMethod, responses: list[Floats]) -> Regressions:
        rows, formula = self.rows(method), self.settings.formula
        correlation = self.settings.correlation if rows.number.any() and method != "dr-windows" else "independence"
        return self.run(
            f"gee:{method}", regress, self.waitlist.cohort, rows, responses, formula=formula, correlation=correlation
        )
