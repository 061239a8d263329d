"""Refits an urgency method as if recipients, had they stayed, would have died faster than their records say.

Nothing is refitted but the last regression, so the shift leans on the working model, or on the donors.
"""

from collections.abc import Sequence
from dataclasses import replace
from operator import getitem
from typing import NamedTuple

import numpy as np

from waitmark.analyses.censoring import CensoringModel, censoring_paths
from waitmark.analyses.futures import Future, derive
from waitmark.analyses.missing.pooling import pool_models
from waitmark.analyses.steps import each_set, submit
from waitmark.analyses.urgency.methods import Fit, completed_responses, fit_gee, fitting_method, impute
from waitmark.analyses.urgency.models import MeanModel
from waitmark.analyses.urgency.regression import Regressions, pool_regressions, regression_of
from waitmark.analyses.urgency.sandwich import Sandwich, with_changed_slopes
from waitmark.analyses.urgency.working import WorkingModel, working_likelihood
from waitmark.stats.arrays import Floats
from waitmark.stats.doubly_robust import follow_windows, other_exits
from waitmark.stats.estimate import Scale
from waitmark.stats.excess_risk import Transplants
from waitmark.stats.imputation import Imputations
from waitmark.stats.pooling import Rule
from waitmark.stats.smoothing import Smooth
from waitmark.stats.weights import HazardPaths, unit_weights
from waitmark.warehouse.cohort import Cohort
from waitmark.warehouse.intervals import Intervals
from waitmark.warehouse.windows import Windows


class Shifted(NamedTuple):
    """The model under one excess risk, and the change in the share of candidates alive one horizon after entry."""

    model: MeanModel
    survival_shift: float


def with_excess_risks(fits: Sequence[Fit], excess_risks: Sequence[float]) -> list[Future[Shifted]]:
    """Submit a method's refits under each excess risk, given its fit to each completed set, and pool them."""
    by_set = each_set(own_with_excess_risks, fits, excess_risks)
    return [derive(_pooled, list(own), fits[0].inputs.rows) for own in zip(*by_set, strict=True)]


def _pooled(sets: Sequence[Shifted], rows: Windows) -> Shifted:
    model = pool_models([each.model for each in sets], rows.covariates)
    return Shifted(model, float(np.mean([each.survival_shift for each in sets])))


def own_with_excess_risks(fit: Fit, excess_risks: Sequence[float]) -> list[Future[Shifted]]:
    """The same on one completed set. At an excess risk of 1, the model is the fit's own."""
    others = tuple(dict.fromkeys(each for each in excess_risks if each != 1))
    found = {1.0: derive(Shifted, fit.model, 0.0)}
    with fitting_method(fit.inputs.method):
        if fit.imputations:
            found |= {each: _imputed(fit, each) for each in others}
        elif others:
            shifted = _doubly_robust(fit, others)
            found |= {each: derive(getitem, shifted, position) for position, each in enumerate(others)}
    return [found[each] for each in excess_risks]


def _imputed(fit: Fit, excess_risk: float) -> Future[Shifted]:
    inputs, drawn = fit.inputs, impute(fit.inputs, fit.working, fit.guide, excess_risk=excess_risk)
    fits = fit_gee(
        replace(inputs, smooths=fit.smooths),
        f"gee:{inputs.method}-excess-risk-{excess_risk:g}",
        completed_responses(inputs, drawn),
    )
    return derive(_shifted, fits, drawn, fit.imputations, inputs.tables.settings.pooling)


def _shifted(fits: Regressions, drawn: Imputations, main: Imputations, rule: Rule) -> Shifted:
    shift = np.mean(drawn.death > fits.horizon) - np.mean(main.death > fits.horizon)
    return Shifted(pool_regressions(fits, rule=rule), float(shift))


def _doubly_robust(fit: Fit, excess_risks: tuple[float, ...]) -> Future[list[Shifted]]:
    inputs, tables = fit.inputs, fit.inputs.tables
    return submit(
        f"excess-risk:{inputs.method}",
        shift_responses,
        excess_risks,
        tables.cohort,
        inputs.rows,
        tables.intervals,
        fit.working,
        inputs.paths,
        inputs.censoring.of_removal if inputs.censoring else (),
        fit.pseudo,
        fit.sandwich,
        formula=inputs.formula,
        smooths=fit.smooths,
        scale=tables.settings.scale,
    )


def shift_responses(
    excess_risks: Sequence[float],
    cohort: Cohort,
    windows: Windows,
    intervals: Intervals,
    working: WorkingModel,
    paths: HazardPaths,
    removal: Sequence[CensoringModel],
    response: Floats,
    sandwich: Sandwich | None,
    *,
    formula: str,
    scale: Scale,
    smooths: Sequence[Smooth] = (),
) -> list[Shifted]:
    """Shift the doubly robust response for each excess risk, and regress it. `removal` holds any model of removal.

    Given the fit's `sandwich`, each variance counts the working model, through the response and through its shift.
    """
    transplants = transplants_in(cohort, windows, working, removal, paths.cap, scale)
    regression, encoding = regression_of(cohort, windows, formula=formula, scale=scale, smooths=smooths)
    responses = [response + transplants.shift(each) for each in excess_risks]
    models = [Regressions(encoding, (regression.fit(y),), windows.horizon, scale).model() for y in responses]
    if sandwich:
        x = working.centred(intervals)
        main, *shifted = (np.vstack(transplants.slopes(each, x, regression.x)) for each in (1, *excess_risks))
        likelihood, changes = working_likelihood(cohort, windows, working, paths), [own - main for own in shifted]
        models = with_changed_slopes(models, regression, responses, changes, sandwich, likelihood)
    shifts = (transplants.survival_shift(each)[windows.number == 0].mean() for each in excess_risks)
    return [Shifted(model, float(shift)) for model, shift in zip(models, shifts, strict=True)]


def transplants_in(
    cohort: Cohort, windows: Windows, working: WorkingModel, removal: Sequence[CensoringModel], cap: float, scale: Scale
) -> Transplants:
    """The windows that ended in a transplant. Any other exit that has no model of its own is taken as independent."""
    time, died, horizon = cohort.follow_up, cohort.died, windows.horizon
    paths = censoring_paths(removal, cap) if removal else unit_weights(len(cohort))._replace(cap=cap)
    other = other_exits(time, ~died & ~cohort.censored_by(["transplant", *["removed"] * len(removal)]), cohort.entry)
    spans = (windows.candidate, windows.start, windows.end)
    rows = follow_windows(time, died, spans, working.predictor, paths, other, horizon=horizon, scale=scale)
    transplanted = cohort.censored_by(["transplant"])
    return Transplants(rows, transplanted, paths, working.fit.baseline, horizon=horizon, scale=scale)
