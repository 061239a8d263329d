"""The steps of each landmark method."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TypeVar

from waitmark.analyses.concurrency import once
from waitmark.analyses.landmark import models
from waitmark.analyses.missing.pooling import pool_cox, pool_models
from waitmark.analyses.steps import fitting
from waitmark.analyses.urgency.models import HazardModel
from waitmark.analyses.waitlist import Waitlist
from waitmark.errors import InputError
from waitmark.formulas.syntax import parse_formula
from waitmark.settings import LandmarkSettings
from waitmark.settings.methods import LANDMARK_METHODS
from waitmark.stats.arrays import Floats
from waitmark.stats.cox import CoxFit
from waitmark.stats.estimate import Estimate
from waitmark.warehouse.cross_sections import CrossSections, build_cross_sections, section_days

Fit = TypeVar("Fit", bound=CoxFit | None)


class Landmark:
    """Fits the landmark methods to one waitlist. `fit(method)` runs every step that the method needs.

    Where covariates are imputed, `fit` pools over the completed sets. Everything else belongs to the first.
    `starts` holds another chain's `own_fits`, from whose coefficients this one's fits begin.
    """

    def __init__(
        self, waitlist: Waitlist, settings: LandmarkSettings, starts: Mapping[str, Estimate] | None = None
    ) -> None:
        self.waitlist, self.settings, self.run = waitlist, settings, waitlist.run
        self._fits: dict[str, CoxFit] = {}
        self.own_fits: dict[str, CoxFit] = {}  # this set's, by step
        self._starts = {} if starts is None else starts

    @once
    def _sets(self) -> list["Landmark"]:
        further = self.waitlist.sets(self.waitlist.columns_of(self.settings))[1:]
        return [self, *(Landmark(waitlist, self.settings, self.own_fits) for waitlist in further)]

    def _start(self, name: str) -> Floats | None:
        """The coefficients of the same step in `starts`, which are near, if it has the same terms."""
        like = self._starts.get(name)
        return like.coef if like and like.terms == self.design.encoding.terms else None

    def _cox(
        self, name: str, step: Callable[..., Fit], *args: object, start: Floats | None = None, **kwargs: object
    ) -> Fit:
        """Run one Cox fit as a step, and keep it in `own_fits`."""
        start = self._start(name) if start is None else start
        fit = self.run(f"landmark:{name}", step, self.waitlist.cohort, self.design, *args, start=start, **kwargs)
        if isinstance(fit, CoxFit):
            self.own_fits[name] = fit
        return fit

    @once
    def sections(self) -> CrossSections:
        """The cross-sections: who was waiting and active on each date, with their covariates then."""
        waitlist, settings, extract = self.waitlist, self.settings, self.waitlist.extract
        days = section_days(extract, waitlist.cohort, settings.first, settings.spacing, settings.count)
        intervals = waitlist.intervals("landmark", [*settings.columns, "active"])
        terms = [
            (kind, covariate)
            for kind, column in parse_formula(settings.formula).history_terms
            for covariate in extract.covariates([column], {}, user="landmark")
        ]
        return self.run("tables:cross-sections", build_cross_sections, extract, waitlist.cohort, intervals, days, terms)

    @once
    def design(self) -> models.LandmarkDesign:
        """The design matrix, rows and strata that all the methods share."""
        formula = self.waitlist.fitted_formula("landmark", self.settings.formula, self.sections.covariates)
        with fitting("landmark model"):
            strata, horizon = self.settings.strata, self.settings.horizon
            design = models.landmark_design(
                self.waitlist.cohort, self.sections, formula=formula, strata=strata, horizon=horizon
            )
        return replace(design, may_penalise="landmark" in self.waitlist.default_terms)

    @once
    def unweighted(self) -> CoxFit:
        """The unweighted fit, which also gives the weighted fits their starting values."""
        _ = self.design  # built first, so that its errors keep their own name
        with fitting("landmark model (unweighted)"):
            return self._cox("unweighted", models.fit_unweighted)

    def fit(self, method: str) -> CoxFit:
        """The method's Cox model, pooled over the completed sets if there are several."""
        if method not in self._fits:
            fits, encodings = [x._own_fit(method) for x in self._sets], [x.design.encoding for x in self._sets]
            with fitting(f"landmark model ({method})"):
                self._fits[method] = pool_cox(fits, encodings, self.sections.covariates)
        return self._fits[method]

    @once
    def score(self) -> HazardModel:
        """The main method as a score for any date: its coefficients, with one baseline for all the cross-sections."""
        if (horizon := self.settings.horizon) is None:
            raise InputError("The landmark model is a score only if it has a horizon. Give one, such as 90.")
        self.fit(self.settings.main_method)
        each = [HazardModel(x.design.encoding, x._with_pooled_baseline(), horizon) for x in self._sets]
        return pool_models(each, self.sections.covariates)

    def _with_pooled_baseline(self) -> CoxFit:
        method, cap = self.settings.main_method, self.settings.weight_cap
        censoring = self.waitlist.exit_models if LANDMARK_METHODS[method].weight else ()
        tables = (self.waitlist.cohort, self.design, self.own_fits[method], censoring)
        return self.run("landmark:baseline", models.with_pooled_baseline, *tables, cap=cap)

    def _own_fit(self, method: str) -> CoxFit:
        """Fit the method's Cox model to this set.

        With `variance = "full"`, the standard errors of weight A also count the fitting of the censoring models.
        """
        weight = LANDMARK_METHODS[method].weight
        if weight is None:
            return self.unweighted
        cohort, censoring = self.waitlist.cohort, self.waitlist.exit_models
        if (start := self._start(method)) is None:
            start = self.unweighted.coef
        stabiliser = None
        if weight == "b":
            with fitting("transplant model that stabilises weight-b"):
                events = self.waitlist.censoring_settings.modelled_exits
                stabiliser = self._cox("stabiliser", models.fit_stabiliser, events=events)
        with fitting(f"landmark model ({method})"):
            cap = self.settings.weight_cap
            fit = self._cox(method, models.fit_weighted, censoring, stabiliser, kind=weight, cap=cap, start=start)
        if weight == "a" and self.settings.variance == "full" and any(model.fit for model in censoring):
            fit = self.own_fits[method] = models.with_influence(fit, self.influence(fit), cohort.person)
        return fit

    def influence(self, fit: CoxFit) -> Floats:
        """Each candidate's influence on the weight A fit, both directly and through the censoring models."""
        waitlist = self.waitlist
        return self.run(
            "landmark:full-variance",
            models.full_influence,
            waitlist.cohort,
            self.design,
            fit,
            waitlist.exit_models,
            waitlist.censoring_intervals,
            cap=self.settings.weight_cap,
        )
