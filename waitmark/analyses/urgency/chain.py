"""The steps of each urgency method. Methods share the steps that they have in common."""

from functools import cached_property

from waitmark.analyses.steps import fitting
from waitmark.analyses.urgency.completion import Matching, complete_windows, completed_days
from waitmark.analyses.urgency.models import DaysModel, MeanModel
from waitmark.analyses.urgency.regression import (
    Regressions,
    fit_first_window_cox,
    pool_regressions,
    pseudo_observations,
    regress,
)
from waitmark.analyses.waitlist import Waitlist
from waitmark.settings import UNWEIGHTED_METHODS, UrgencyMethod, UrgencySettings
from waitmark.stats.arrays import Floats
from waitmark.stats.imputation import Imputations
from waitmark.stats.pseudo import on_scale
from waitmark.stats.weights import HazardPaths
from waitmark.warehouse.intervals import Intervals
from waitmark.warehouse.windows import Windows, build_windows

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
        return self.windows if method.endswith("-windows") else self.first_window

    def model(self, method: UrgencyMethod) -> DaysModel:
        if method not in self._models:
            paths = None if method in UNWEIGHTED_METHODS else self.waitlist.weights.paths
            with fitting(f"urgency model ({method})"):
                self._models[method] = self._fit(method, paths)
        return self._models[method]

    def _fit(self, method: UrgencyMethod, paths: HazardPaths | None) -> DaysModel:
        if method in ("cox", "ipcw-cox"):
            cohort, formula = self.waitlist.cohort, self.settings.formula
            return self.run(f"cox:{method}", fit_first_window_cox, cohort, self.first_window, paths, formula=formula)
        return self._by_imputation(method) if method in _GUIDES else self._by_pseudo_observations(method, paths)

    def _by_pseudo_observations(self, method: UrgencyMethod, paths: HazardPaths | None) -> MeanModel:
        if isinstance(known := self._models.get(method), MeanModel):
            return known
        settings, cohort = self.settings, self.waitlist.cohort
        self.pseudo[method] = self.run(
            f"pseudo-observations:{method}", pseudo_observations, cohort, self.rows(method), paths, scale=settings.scale
        )
        regressions = self._regress(method, [self.pseudo[method]])
        self._models[method] = model = MeanModel(
            regressions.encoding, regressions.fits[0], settings.horizon, settings.scale
        )
        return model

    def _by_imputation(self, method: UrgencyMethod) -> MeanModel:
        settings, waitlist, rows = self.settings, self.waitlist, self.rows(method)
        self.imputations[method] = self.run(
            f"imputation:{method}",
            complete_windows,
            waitlist.cohort,
            rows,
            self.intervals,
            self._by_pseudo_observations(_GUIDES[method], waitlist.weights.paths),
            waitlist.censoring,
            waitlist.weights.paths,
            Matching.of(settings),
            imputations=settings.imputations,
            seed=waitlist.study.seed,
        )
        regressions = self._regress(
            method, list(on_scale(completed_days(rows, self.imputations[method]), settings.scale))
        )
        return self.run(
            f"pooling:{method}",
            pool_regressions,
            regressions,
            horizon=settings.horizon,
            scale=settings.scale,
            rule=settings.pooling,
        )

    def _regress(self, method: UrgencyMethod, responses: list[Floats]) -> Regressions:
        rows = self.rows(method)
        correlation = self.settings.correlation if rows.number.any() else "independence"
        return self.run(
            f"gee:{method}",
            regress,
            self.waitlist.cohort,
            rows,
            responses,
            formula=self.settings.formula,
            correlation=correlation,
        )
