"""The model of who is transplanted when, and the weights that follow from it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from waitmark.analyses.findings import Findings, Notice
from waitmark.analyses.groups import group_codes
from waitmark.analyses.steps import fitting
from waitmark.formulas.design import Encoding, fit_design
from waitmark.settings import CensoringSettings
from waitmark.stats.arrays import Floats, Ints
from waitmark.stats.cox import CoxFit, fit_cox
from waitmark.stats.donors import Steps
from waitmark.stats.risk_sets import FixedWeights, event_grid
from waitmark.stats.weight_diagnostics import QUANTILES, WeightDiagnostics, diagnose_weights
from waitmark.stats.weights import HazardPaths, hazard_paths, unit_weights
from waitmark.warehouse.cohort import Cohort
from waitmark.warehouse.intervals import Intervals


@dataclass(frozen=True)
class CensoringModel:
    """`predictor` is the log hazard ratio over each candidate's follow-up. `fit` is None if nobody had the event."""

    fit: CoxFit | None
    encoding: Encoding | None
    predictor: Steps
    start: Floats
    rate: Floats  # the hazard ratio in each interval, 0 while inactive
    stratum: Ints
    made_active: int


@dataclass(frozen=True)
class Weights:
    paths: HazardPaths
    diagnostics: WeightDiagnostics


def censoring_sets(cohort: Cohort, intervals: Intervals, events: Sequence[str], stratum: Ints) -> FixedWeights:
    """A candidate who dies on a day is at risk on that day. One who is inactive is not."""
    event = np.zeros(len(stratum), bool)
    event[intervals.offsets[1:] - 1] = cohort.ended_in(events)
    start = np.where(intervals.is_active, intervals.start, intervals.stop)  # an empty interval is never at risk
    return FixedWeights(event_grid(start, intervals.stop, event, stratum), np.ones(len(event)))


def fit_censoring(
    cohort: Cohort, intervals: Intervals, *, formula: str, events: Sequence[str], strata: Sequence[str]
) -> CensoringModel:
    """Cox with Breslow's ties and model-based errors."""
    stratum = group_codes(intervals.covariates, strata)
    fit, encoding, predictor = None, None, np.zeros(len(stratum))
    with fitting("censoring model"):
        if cohort.ended_in(events).any():
            x, encoding = fit_design(formula, intervals.covariates, intercept=False)
            fit = fit_cox(x, censoring_sets(cohort, intervals, events, stratum), encoding.terms)
            predictor = fit.predictor(x)
    rate = np.where(intervals.is_active, np.exp(np.minimum(predictor, 700)), 0.0)
    steps = Steps(intervals.offsets, intervals.stop, predictor)
    return CensoringModel(fit, encoding, steps, intervals.start, rate, stratum, intervals.made_active)


def censoring_paths(model: CensoringModel, cap: float) -> HazardPaths:
    steps = model.predictor
    if model.fit is None:
        return unit_weights(len(steps.offsets) - 1)._replace(cap=float(cap))
    return hazard_paths(steps.offsets, model.start, steps.stop, model.rate, model.stratum, model.fit.baseline, cap=cap)


def make_weights(cohort: Cohort, model: CensoringModel, *, cap: float) -> Weights:
    paths = censoring_paths(model, cap)
    with fitting("censoring model"):
        return Weights(paths, diagnose_weights(paths, cohort.follow_up, cohort.died))


def weight_warnings(model: CensoringModel, weights: Weights, settings: CensoringSettings) -> tuple[Notice, ...]:
    if model.fit is None:
        message = (
            f"No follow-up ended in {' or '.join(settings.events)}, so every weight is 1 and nothing is corrected."
        )
        return (Notice("no-transplants", message),)
    share = weights.diagnostics.largest_death_share
    if share <= settings.dominated_share:
        return ()
    message = (
        f"One patient holds {share:.0%} of all weighted deaths (the limit is {settings.dominated_share:.0%}). Weighted "
        "estimates can hinge on that patient: compare them with the unweighted ones, and try a lower weight_cap."
    )
    return (Notice("weights-dominated", message),)


def censoring_findings(
    cohort: Cohort, model: CensoringModel, weights: Weights, settings: CensoringSettings
) -> Findings:
    seen = weights.diagnostics
    quantiles = {f"{level:.0%}": float(value) for level, value in zip(QUANTILES, seen.quantiles, strict=True)}
    return Findings(
        estimates={("censoring", "cox"): model.fit} if model.fit else {},
        tables={
            "weight_quantiles": pd.DataFrame({"quantile": QUANTILES, "weight": seen.quantiles}),
            "effective_size": pd.DataFrame(
                {"time": seen.times, "at_risk": seen.at_risk, "effective_size": seen.effective_size}
            ),
        },
        private={"weights": cohort.rows[["id", "follow_up_days", "outcome"]].assign(weight=seen.final)},
        models={"censoring": {"encoding": model.encoding, "coef": model.fit.coef, "cov": model.fit.cov}}
        if model.fit
        else {},
        facts={
            "weights": {
                "events": model.fit.events if model.fit else 0,
                "made_active": model.made_active,
                "quantiles": quantiles,
                "share_capped": seen.share_capped,
                "largest_death_share": seen.largest_death_share,
            }
        },
        warnings=weight_warnings(model, weights, settings),
    )
