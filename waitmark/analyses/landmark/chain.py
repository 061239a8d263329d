"""The steps of each landmark method."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from waitmark.analyses.findings import Notice
from waitmark.analyses.futures import Bundle, Future, Known, derive
from waitmark.analyses.landmark import models
from waitmark.analyses.left_out import without_failed
from waitmark.analyses.missing.pooling import pool_cox, pool_models
from waitmark.analyses.scores.fitted import model_score
from waitmark.analyses.scores.score import Score
from waitmark.analyses.steps import each_set, fitting, in_set, pooled, submit, submit_each
from waitmark.analyses.terms import Terms, decide_terms
from waitmark.analyses.urgency.models import HazardModel
from waitmark.analyses.waitlist import Waitlist, history_covariates
from waitmark.analyses.weighting import Censoring
from waitmark.formulas.syntax import parse_formula
from waitmark.settings import LandmarkSettings
from waitmark.settings.landmark import LANDMARK
from waitmark.settings.methods import LANDMARK_METHODS
from waitmark.stats.arrays import Ints
from waitmark.stats.cox_fit import CoxFit
from waitmark.warehouse.cohort import Cohort
from waitmark.warehouse.cross_sections import CrossSections, build_cross_sections, section_days

STABILISER = "stabiliser"

Fits = Mapping[str, Future[CoxFit]]  # by method. Weight B adds its model of transplant, under `STABILISER`


@dataclass(frozen=True)
class LandmarkTables(Bundle):
    """One completed set's cross-sections: who was waiting and active on each date, with their covariates then."""

    settings: LandmarkSettings
    terms: Terms
    cohort: Future[Cohort]
    sections: Future[CrossSections]

    def take(self, chosen: Ints, person: Ints) -> "LandmarkTables":
        """The tables of some candidates, who are in order, on the same dates."""
        cohort, sections = self.cohort.result().take(chosen, person), self.sections.result().take(chosen)
        return replace(self, cohort=Known(cohort), sections=Known(sections))


@dataclass(frozen=True)
class LandmarkSet(Bundle):
    """The fits to one completed set, on the design that they share."""

    tables: LandmarkTables
    terms: Future[Terms]
    design: Future[models.LandmarkDesign]
    censoring: Censoring | None
    fits: Fits


@dataclass(frozen=True)
class Landmark(Bundle):
    """The landmark methods' fits. `model` is the main method with one baseline for all dates, if it has a horizon."""

    settings: LandmarkSettings
    first: LandmarkSet
    fits: dict[str, Future[CoxFit]]  # pooled over the completed sets
    model: Future[HazardModel] | None
    left_out: tuple[Notice, ...] = ()

    @property
    def rows(self) -> Future[pd.DataFrame]:
        """The covariates that the first completed set was fitted on."""
        return self.first.tables.sections.part("covariates")

    @property
    def score(self) -> Future[Score]:
        """`model` as a score."""
        return derive(model_score, LANDMARK, self.model)


def landmark_tables(waitlist: Waitlist, settings: LandmarkSettings) -> list[LandmarkTables]:
    """Submit the steps that build the cross-sections, and return the tables of each completed set."""
    extract, cohort, columns = waitlist.extract, waitlist.cohort, [*settings.columns, "active"]
    days = section_days(extract, cohort.result(), settings.first, settings.spacing, settings.count)
    observed = waitlist.intervals("landmark", columns)
    history = history_covariates(extract, parse_formula(settings.formula).history_terms)
    sets = ((extract, cohort, waitlist.filled(observed, columns, k), days, history) for k in waitlist.sets(settings))
    sections = submit_each("tables:cross-sections", build_cross_sections, sets)
    return [LandmarkTables(settings, waitlist.terms("landmark", settings.formula), cohort, each) for each in sections]


def fit_landmark(waitlist: Waitlist, settings: LandmarkSettings) -> Landmark:
    """Submit every step of the landmark methods. The first completed set decides the terms, and the others' starts."""
    first, *others = landmark_tables(waitlist, settings)
    sets = [fit_set(first, waitlist.censoring_in(0))]
    for number, tables in enumerate(others, start=1):
        with in_set(number):
            sets.append(fit_set(tables, waitlist.censoring_in(number), sets[0].fits, sets[0].terms))
    rows, encodings, fits = first.sections.part("covariates"), [x.design.part("encoding") for x in sets], {}
    for method in settings.methods:
        with fitting(f"landmark model ({method})"):
            fits[method] = pooled(f"landmark-{method}", pool_cox, [x.fits[method] for x in sets], encodings, rows)
    if settings.horizon is None:
        return Landmark(settings, sets[0], fits, None)
    scores = each_set(score_model, sets)
    return Landmark(settings, sets[0], fits, pooled("landmark", pool_models, scores, rows))


def fit_set(
    tables: LandmarkTables, censoring: Censoring | None, starts: Fits | None = None, terms: Future[Terms] | None = None
) -> LandmarkSet:
    """Submit each method's fit to one set. It begins from the same fit in `starts`, or else from the unweighted one."""
    settings, cohort, starts = tables.settings, tables.cohort, starts or {}
    terms = terms or decide_terms(tables.terms, tables.sections.part("covariates"))
    shape = {"strata": settings.strata, "horizon": settings.horizon, "may_penalise": tables.terms.is_default}
    with fitting("landmark model"):
        rows, formula = (cohort, tables.sections), terms.part("formula")
        design = submit("tables:landmark-design", models.landmark_design, *rows, formula=formula, **shape)
    fits: dict[str, Future[CoxFit]] = {}
    if "unweighted" in settings.methods or not starts:
        with fitting("landmark model (unweighted)"):
            like = starts.get("unweighted")
            fits["unweighted"] = submit("landmark:unweighted", models.fit_unweighted, cohort, design, like=like)
    for method in settings.weighted_methods:
        assert censoring
        fits |= _weighted(method, tables, design, censoring, starts or {method: fits["unweighted"]})
    return LandmarkSet(tables, terms, design, censoring if settings.weighted_methods else None, fits)


def _weighted(
    method: str, tables: LandmarkTables, design: Future[models.LandmarkDesign], censoring: Censoring, starts: Fits
) -> Fits:
    """With `variance = "full"`, the standard errors of weight A also count the fitting of the censoring models."""
    kind, cap, rows = LANDMARK_METHODS[method].weight, tables.settings.weight_cap, (tables.cohort, design)
    fits: dict[str, Future[Any]] = {}
    if kind == "b":
        with fitting("transplant model that stabilises weight-b"):
            options = {"events": censoring.settings.modelled_exits, "like": starts.get(STABILISER)}
            fits[STABILISER] = submit("landmark:stabiliser", models.fit_stabiliser, *rows, **options)
    with fitting(f"landmark model ({method})"):
        # The start is the first argument that can fail, so that a fault in the formula is not put on the stabiliser.
        weights = {"censoring": censoring.models, "stabiliser": fits.get(STABILISER), "kind": kind, "cap": cap}
        fit = submit(f"landmark:{method}", models.fit_weighted, *rows, like=starts[method], **weights)
    if kind == "a" and tables.settings.variance == "full":
        fitted = (fit, censoring.models, censoring.tables.intervals)
        fit = submit("landmark:full-variance", models.with_full_variance, *rows, *fitted, cap=cap)
    return {**fits, method: fit}


def score_model(fitted: LandmarkSet) -> Future[HazardModel]:
    """Submit the baseline that lets one set's main method score anyone on any date."""
    settings, method = fitted.tables.settings, fitted.tables.settings.main_method
    censoring = fitted.censoring.models if fitted.censoring and LANDMARK_METHODS[method].weight else ()
    rows = (fitted.tables.cohort, fitted.design, fitted.fits[method], censoring)
    return submit(
        "landmark:baseline", models.with_pooled_baseline, *rows, cap=settings.weight_cap, horizon=settings.horizon
    )


def fitted_methods(landmark: Landmark) -> Landmark:
    """Wait for the fits, and leave out each method that failed. The main one's failure is raised."""
    main = landmark.settings.main_method
    results = {method: (fit, landmark.model if method == main else None) for method, fit in landmark.fits.items()}
    settings, left_out = without_failed(landmark.settings, results, main=main)
    first = replace(landmark.first, fits={name: fit for name, fit in landmark.first.fits.items() if not fit.error()})
    return Landmark(settings, first, {x: landmark.fits[x] for x in settings.methods}, landmark.model, left_out)
