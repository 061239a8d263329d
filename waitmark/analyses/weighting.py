"""The steps from a cohort to its censoring weights, and what a version publishes of them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from waitmark.analyses.censoring import (
    ALL_TIME,
    CensoringModel,
    Weights,
    at_risk,
    dominated_weights,
    era_rows,
    fit_censoring,
    in_era,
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
from waitmark.settings.censoring import Era
from waitmark.stats.arrays import Ints
from waitmark.stats.estimate import Estimate
from waitmark.stats.weight_diagnostics import QUANTILES
from waitmark.stats.weights import HazardPaths
from waitmark.warehouse.cohort import Cohort
from waitmark.warehouse.eras import ERA
from waitmark.warehouse.intervals import Intervals

EXIT_MODELS = ("censoring", "removal")


@dataclass(frozen=True)
class CensoringTables(Bundle):
    """What the censoring models of one completed set are fitted on. `terms` has those of each era."""

    settings: CensoringSettings
    terms: Sequence[Terms]
    cohort: Future[Cohort]
    intervals: Future[Intervals]

    def take(self, chosen: Ints, person: Ints) -> "CensoringTables":
        """The tables of some candidates, as in `Cohort.take`."""
        cohort, intervals = self.cohort.result().take(chosen, person), self.intervals.result().take(chosen)
        return replace(self, cohort=Known(cohort), intervals=Known(intervals))


@dataclass(frozen=True)
class Censoring(Bundle):
    """One completed set's weights. `models` are each era's censoring model and then any model of removal."""

    tables: CensoringTables
    terms: Sequence[Future[Terms]]
    models: Sequence[Future[CensoringModel]]
    weights: Future[Weights]

    @property
    def settings(self) -> CensoringSettings:
        return self.tables.settings

    @property
    def by_era(self) -> Sequence[Future[CensoringModel]]:
        """The censoring model of each era. A study that states no eras has one."""
        return self.models[: len(self.terms)]

    @property
    def of_removal(self) -> Sequence[Future[CensoringModel]]:
        """The model of removal, if the study has one."""
        return self.models[len(self.terms) :]

    @property
    def keys(self) -> list[Key]:
        """The model and the method under which each of `models` is published. An era's name stands as its method."""
        eras = [("censoring", era.name or "cox") for era in self.settings.each_era]
        return [*eras, *[("removal", "cox")] * len(self.of_removal)]

    @property
    def paths(self) -> Future[HazardPaths]:
        """Each candidate's cumulative hazard of censoring, from which a weight at any time follows."""
        return self.weights.part("paths")


def censoring_columns(settings: CensoringSettings) -> tuple[str, ...]:
    """The columns of the censoring models' intervals, as `Waitlist.intervals` takes them."""
    return (*settings.columns, ERA) if settings.eras else settings.columns


def needs_status(settings: CensoringSettings) -> tuple[str, ...]:
    """The exits that only an active candidate can have, as `build_intervals` takes them.

    Inactive time is left out of the risk set for transplant, unless the formula has `active` as a covariate, as that of
    Tayob & Murray does.
    """
    is_term = "active" in parse_formula(settings.each_era[0].formula).columns
    return ("transplant",) * ("transplant" in settings.events and not is_term)


def rows_at_risk(intervals: Intervals, events: Sequence[str], era: Era) -> pd.DataFrame:
    """The covariates of an era's intervals in which one of these exits can happen."""
    return era_rows(intervals, era)[at_risk(intervals, events)[in_era(intervals, era)]]


def censoring_terms(tables: CensoringTables) -> list[Future[Terms]]:
    """The terms of each era's censoring model, less any default one that these tables cannot estimate."""
    return [
        decide_terms(terms, derive(rows_at_risk, tables.intervals, tables.settings.events, era))
        for terms, era in zip(tables.terms, tables.settings.each_era, strict=True)
    ]


def fit_weights(tables: CensoringTables, terms: Sequence[Future[Terms]] = ()) -> Censoring:
    """Submit the censoring models, any model of removal, and the weights. By default these tables decide the terms."""
    settings, terms = tables.settings, terms or censoring_terms(tables)

    def fit(name: str, formula: object, events: Sequence[str], penalises: str, era: Era) -> Future[CensoringModel]:
        options = {"formula": formula, "events": events, "strata": settings.strata, "penalises": penalises, "era": era}
        with fitting(model_title((name, era.name or "cox"))):
            return submit(f"{name}:{era.name}".rstrip(":"), fit_censoring, tables.cohort, tables.intervals, **options)

    models = [
        fit("censoring", own.part("formula"), settings.events, "any" if stated.is_default else "rare", era)
        for own, stated, era in zip(terms, tables.terms, settings.each_era, strict=True)
    ]
    if settings.removal:
        models.append(fit("removal", settings.removal, ("removed",), "rare", ALL_TIME))
    weights = submit("weights", make_weights, tables.cohort, models, cap=settings.weight_cap)
    return Censoring(tables, terms, models, weights)


def model_title(key: Key) -> str:
    """What a message calls one of `Censoring.keys`, after "the".

    >>> model_title(("removal", "cox")), model_title(("censoring", "CAS"))
    ('removal model', 'censoring model of the CAS era')
    """
    return f"{key[0]} model" + f" of the {key[1]} era" * (key[1] != "cox")


def exit_fits(sets: Sequence[Censoring]) -> dict[Key, tuple[Estimate, Encoding]]:
    """The censoring and removal models, pooled over the completed sets. One that had no events is left out."""
    intervals, by_model = sets[0].tables.intervals.result(), zip(*(each.models for each in sets), strict=True)
    fits = (pool_exit_models(results(models), intervals) for models in by_model)
    return {key: fit for key, fit in zip(sets[0].keys, fits, strict=True) if fit}


def censoring_warnings(sets: Sequence[Censoring]) -> tuple[Notice, ...]:
    """Warn of a model with no events, of weights that one candidate dominates, and of a penalty in any set."""
    first, own = sets[0], results(sets[0].models)
    notices = unused_models(first.tables.cohort.result(), own, first.settings)
    if any(model.fit for model in own):
        notices += dominated_weights(first.weights.result(), first.settings)
    for key, models in zip(first.keys, zip(*(each.models for each in sets), strict=True), strict=True):
        fits = (model.result().fit for model in models)
        notices += penalised_terms((term for fit in fits if fit for term in fit.penalised), f"The {model_title(key)}")
    return notices


def censoring_findings(sets: Sequence[Censoring], is_imputed: pd.DataFrame, threshold: int) -> Findings:
    """Gather what is published about the censoring models and their weights."""
    first, fits = sets[0], exit_fits(sets)
    cohort, seen, models = first.tables.cohort.result(), first.weights.result().diagnostics, results(first.by_era)
    quantiles = {f"{level:.0%}": float(value) for level, value in zip(QUANTILES, seen.quantiles, strict=True)}
    return Findings(
        estimates={key: fit for key, (fit, _) in fits.items()},
        tables={
            "weight_quantiles": pd.DataFrame({"quantile": QUANTILES, "weight": seen.quantiles}),
            "effective_size": pd.DataFrame(
                {"time": seen.times, "at_risk": seen.at_risk, "effective_size": seen.effective_size}
            ),
        },
        private={"weights": cohort.rows[["id", "follow_up_days", "outcome"]].assign(weight=seen.final)},
        models=_stored(fits),
        facts={
            "weights": {
                "events": sum(model.fit.events for model in models if model.fit),
                "made_active": models[0].made_active,
                "quantiles": quantiles,
                "share_capped": seen.share_capped,
                "largest_death_share": seen.largest_death_share,
            }
        },
        warnings=censoring_warnings(sets),
        supports=supports_of(_fitted_rows(first, fits, is_imputed), threshold),
    )


def _stored(fits: dict[Key, tuple[Estimate, Encoding]]) -> dict[str, Any]:
    """The fits as `model.json` holds them. Those of eras are under `censoring.eras`."""
    stored: dict[str, Any] = {}
    for (model, method), (fit, encoding) in fits.items():
        own = {"encoding": encoding, "coef": fit.coef, "cov": fit.cov}
        if method == "cox":
            stored[model] = own
        else:
            stored.setdefault(model, {"eras": {}})["eras"][method] = own
    return stored


def _fitted_rows(
    first: Censoring, fits: dict[Key, tuple[Estimate, Encoding]], is_imputed: pd.DataFrame
) -> Iterator[tuple[Key, Estimate, FittedRows]]:
    cohort, intervals = first.tables.cohort.result(), first.tables.intervals.result()
    is_last = np.isin(np.arange(len(intervals.start)), intervals.offsets[1:] - 1)
    for key, (estimate, encoding) in fits.items():
        model = first.models[first.keys.index(key)].result()
        is_at_risk = model.rate > 0
        who, rows = (
            intervals.candidate[is_at_risk],
            era_rows(intervals, model.era)[is_at_risk[in_era(intervals, model.era)]],
        )
        left = is_last[is_at_risk] & cohort.censored_by(model.events)[who]
        yield key, estimate, FittedRows(encoding, rows, cohort.person[who], left, is_imputed.take(who))
