"""The steps from a cohort to its censoring weights, and what a version publishes of them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from waitmark.analyses.censoring import (
    CensoringModel,
    Weights,
    at_risk,
    dominated_weights,
    fit_censoring,
    make_weights,
    pool_exit_models,
    unused_models,
)
from waitmark.analyses.effects import penalised_terms
from waitmark.analyses.findings import Findings, Notice
from waitmark.analyses.futures import Bundle, Future, Known, derive, results
from waitmark.analyses.steps import fitting, submit
from waitmark.analyses.support.fits import FittedRows, Key, supports_of
from waitmark.analyses.terms import Terms, decide_terms
from waitmark.formulas.design import Encoding
from waitmark.formulas.syntax import parse_formula
from waitmark.settings import CensoringSettings
from waitmark.stats.arrays import Ints
from waitmark.stats.estimate import Estimate
from waitmark.stats.weight_diagnostics import QUANTILES
from waitmark.stats.weights import HazardPaths
from waitmark.warehouse.cohort import Cohort
from waitmark.warehouse.intervals import Intervals

EXIT_MODELS = ("censoring", "removal")


@dataclass(frozen=True)
class CensoringTables(Bundle):
    """What the censoring models of one completed set are fitted on."""

    settings: CensoringSettings
    terms: Terms
    cohort: Future[Cohort]
    intervals: Future[Intervals]

    def take(self, chosen: Ints, person: Ints) -> "CensoringTables":
        """The tables of some candidates, as in `Cohort.take`."""
        cohort, intervals = self.cohort.result().take(chosen, person), self.intervals.result().take(chosen)
        return replace(self, cohort=Known(cohort), intervals=Known(intervals))


@dataclass(frozen=True)
class Censoring(Bundle):
    """One completed set's weights. `models` are the censoring model and then, if the study has one, that of removal."""

    tables: CensoringTables
    terms: Future[Terms]
    models: Sequence[Future[CensoringModel]]
    weights: Future[Weights]

    @property
    def settings(self) -> CensoringSettings:
        return self.tables.settings

    @property
    def paths(self) -> Future[HazardPaths]:
        """Each candidate's cumulative hazard of censoring, from which a weight at any time follows."""
        return self.weights.part("paths")


def needs_status(settings: CensoringSettings) -> tuple[str, ...]:
    """The exits that only an active candidate can have, as `build_intervals` takes them.

    Inactive time is left out of the risk set for transplant, unless the formula has `active` as a covariate, as that of
    Tayob & Murray does.
    """
    return ("transplant",) * (
        "transplant" in settings.events and "active" not in parse_formula(settings.formula).columns
    )


def rows_at_risk(intervals: Intervals, events: Sequence[str]) -> pd.DataFrame:
    """The covariates of the intervals in which one of these exits can happen."""
    return intervals.covariates[at_risk(intervals, events)]


def censoring_terms(tables: CensoringTables) -> Future[Terms]:
    """The censoring model's terms, less any default one that these tables cannot estimate."""
    return decide_terms(tables.terms, derive(rows_at_risk, tables.intervals, tables.settings.events))


def fit_weights(tables: CensoringTables, terms: Future[Terms] | None = None) -> Censoring:
    """Submit the censoring model, any model of removal, and the weights. By default these tables decide the terms."""
    settings, terms = tables.settings, terms or censoring_terms(tables)

    def fit(name: str, formula: object, events: Sequence[str], penalises: str) -> Future[CensoringModel]:
        options = {"formula": formula, "events": events, "strata": settings.strata, "penalises": penalises}
        with fitting(f"{name} model"):
            return submit(name, fit_censoring, tables.cohort, tables.intervals, **options)

    models = [fit("censoring", terms.part("formula"), settings.events, "any" if tables.terms.is_default else "rare")]
    if settings.removal:
        models.append(fit("removal", settings.removal, ("removed",), "rare"))
    weights = submit("weights", make_weights, tables.cohort, models, cap=settings.weight_cap)
    return Censoring(tables, terms, models, weights)


def exit_fits(sets: Sequence[Censoring]) -> dict[str, tuple[Estimate, Encoding]]:
    """The censoring and removal models, pooled over the completed sets. One that had no events is left out."""
    intervals, by_model = sets[0].tables.intervals.result(), zip(*(each.models for each in sets), strict=True)
    fits = (pool_exit_models(results(models), intervals) for models in by_model)
    return {name: fit for name, fit in zip(EXIT_MODELS, fits, strict=False) if fit}


def censoring_warnings(sets: Sequence[Censoring]) -> tuple[Notice, ...]:
    """Warn of a model with no events, of weights that one candidate dominates, and of a penalty in any set."""
    first, own = sets[0], results(sets[0].models)
    notices = unused_models(first.tables.cohort.result(), own, first.settings)
    if any(model.fit for model in own):
        notices += dominated_weights(first.weights.result(), first.settings)
    for name, models in zip(EXIT_MODELS, zip(*(each.models for each in sets), strict=True), strict=False):
        fits = (model.result().fit for model in models)
        notices += penalised_terms((term for fit in fits if fit for term in fit.penalised), f"The {name} model")
    return notices


def censoring_findings(sets: Sequence[Censoring], is_imputed: pd.DataFrame, threshold: int) -> Findings:
    """Gather what is published about the censoring models and their weights."""
    first, fits = sets[0], exit_fits(sets)
    cohort, seen, model = first.tables.cohort.result(), first.weights.result().diagnostics, first.models[0].result()
    quantiles = {f"{level:.0%}": float(value) for level, value in zip(QUANTILES, seen.quantiles, strict=True)}
    return Findings(
        estimates={(name, "cox"): fit for name, (fit, _) in fits.items()},
        tables={
            "weight_quantiles": pd.DataFrame({"quantile": QUANTILES, "weight": seen.quantiles}),
            "effective_size": pd.DataFrame(
                {"time": seen.times, "at_risk": seen.at_risk, "effective_size": seen.effective_size}
            ),
        },
        private={"weights": cohort.rows[["id", "follow_up_days", "outcome"]].assign(weight=seen.final)},
        models={name: {"encoding": terms, "coef": fit.coef, "cov": fit.cov} for name, (fit, terms) in fits.items()},
        facts={
            "weights": {
                "events": model.fit.events if model.fit else 0,
                "made_active": model.made_active,
                "quantiles": quantiles,
                "share_capped": seen.share_capped,
                "largest_death_share": seen.largest_death_share,
            }
        },
        warnings=censoring_warnings(sets),
        supports=supports_of(_fitted_rows(first, fits, is_imputed), threshold),
    )


def _fitted_rows(
    first: Censoring, fits: dict[str, tuple[Estimate, Encoding]], is_imputed: pd.DataFrame
) -> Iterator[tuple[Key, Estimate, FittedRows]]:
    cohort, intervals = first.tables.cohort.result(), first.tables.intervals.result()
    is_last = np.isin(np.arange(len(intervals.start)), intervals.offsets[1:] - 1)
    for name, (estimate, encoding) in fits.items():
        model = first.models[EXIT_MODELS.index(name)].result()
        is_at_risk = model.rate > 0
        who, rows = intervals.candidate[is_at_risk], intervals.covariates[is_at_risk]
        left = is_last[is_at_risk] & cohort.censored_by(model.events)[who]
        yield (name, "cox"), estimate, FittedRows(encoding, rows, cohort.person[who], left, is_imputed.take(who))
