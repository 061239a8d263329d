"""Refits an urgency method as if recipients, had they stayed, would have died faster than their records say.

Nothing is refitted but the last regression, so the shift leans on the working model, or on the donors.
"""

from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np

from waitmark.analyses.censoring import CensoringModel, censoring_paths
from waitmark.analyses.concurrency import in_each_set
from waitmark.analyses.missing.pooling import pool_models
from waitmark.analyses.urgency.chain import Urgency
from waitmark.analyses.urgency.completion import CompletedResponses
from waitmark.analyses.urgency.models import MeanModel
from waitmark.analyses.urgency.regression import Regressions, pool_regressions, regression_of
from waitmark.analyses.urgency.working import WorkingModel, influence_through, response_slopes, with_influence
from waitmark.settings.methods import URGENCY_METHODS
from waitmark.stats.arrays import Floats
from waitmark.stats.doubly_robust import follow_windows, other_exits
from waitmark.stats.excess_risk import Transplants
from waitmark.stats.logit_mean import LogitMean
from waitmark.stats.pseudo import Scale
from waitmark.stats.weights import HazardPaths, unit_weights
from waitmark.warehouse.cohort import Cohort
from waitmark.warehouse.intervals import Intervals
from waitmark.warehouse.windows import Windows


class Shifted(NamedTuple):
    """The model under one excess risk, and the change in the share of candidates alive one horizon after listing."""

    model: MeanModel
    survival_shift: float


def with_excess_risks(urgency: Urgency, method: str, excess_risks: Sequence[float]) -> list[Shifted]:
    """The method's model under each excess risk, pooled over the completed sets. At 1 it is the main model itself."""
    by_set = in_each_set(urgency.sets, lambda each: own_with_excess_risks(each, method, excess_risks))
    rows = urgency.rows(method).covariates
    with urgency.fitting(method):
        return [
            Shifted(pool_models([x.model for x in own], rows), float(np.mean([x.survival_shift for x in own])))
            for own in zip(*by_set, strict=True)
        ]


def own_with_excess_risks(urgency: Urgency, method: str, excess_risks: Sequence[float]) -> list[Shifted]:
    """The same on the chain's own completed set."""
    others = tuple(dict.fromkeys(each for each in excess_risks if each != 1))
    found = {1.0: Shifted(cast(MeanModel, urgency.own_model(method)), 0.0)}
    with urgency.fitting(method):
        if URGENCY_METHODS[method].imputes:
            found |= {each: _imputed(urgency, method, each) for each in others}
        elif others:
            found |= dict(zip(others, _doubly_robust(urgency, method, others), strict=True))
    return [found[each] for each in excess_risks]


def _imputed(urgency: Urgency, method: str, excess_risk: float) -> Shifted:
    rows, settings = urgency.rows(method), urgency.settings
    drawn = urgency.impute(method, excess_risk=excess_risk)
    responses = CompletedResponses.of(rows, drawn, settings.scale)
    fits = urgency.regress(f"gee:{method}-excess-risk-{excess_risk:g}", method, responses)
    shift = np.mean(drawn.death > rows.horizon) - np.mean(urgency.imputed(method).death > rows.horizon)
    return Shifted(pool_regressions(fits, rule=settings.pooling), float(shift))


def _doubly_robust(urgency: Urgency, method: str, excess_risks: tuple[float, ...]) -> list[Shifted]:
    waitlist = urgency.waitlist
    return urgency.run(
        f"excess-risk:{method}",
        shift_responses,
        excess_risks,
        waitlist.cohort,
        urgency.rows(method),
        urgency.intervals,
        urgency.working_model(method),
        waitlist.weights.paths,
        waitlist.exit_models[1:],
        urgency.pseudo_observations(method),
        formula=urgency.formula(method),
        scale=urgency.settings.scale,
        events=waitlist.censoring_settings.modelled_exits,
        needs_errors=urgency.needs_errors,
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
    *,
    formula: str,
    scale: Scale,
    events: Sequence[str],
    needs_errors: bool,
) -> list[Shifted]:
    """Shift the doubly robust response for each excess risk, and regress it. `removal` holds any model of removal.

    On the logit scale the sandwich counts the fitting of the working model, through the response and through its shift.
    """
    transplants = transplants_in(cohort, windows, working, removal, paths.cap, scale)
    regression, encoding = regression_of(cohort, windows, formula=formula, scale=scale)
    responses = [response + transplants.shift(each) for each in excess_risks]
    models = [Regressions(encoding, (regression.fit(y),), windows.horizon, scale).model() for y in responses]
    if isinstance(regression, LogitMean) and needs_errors:
        # The derivatives of the sums x'y are found once. Each fit's own bread then turns them into its coefficients'.
        x, working_x = regression.x, working.centred(intervals)
        main = np.vstack(response_slopes(cohort, windows, working_x, working, paths, x, events=events))
        main -= np.vstack(transplants.slopes(1, working_x, x))
        influences, slopes = [], []
        for excess_risk, y in zip(excess_risks, responses, strict=True):
            own, by_response = regression.influence_and_slopes(y)
            bread = np.linalg.solve(x.T @ x, x.T @ by_response)
            influences.append(own)
            slopes.append((main + np.vstack(transplants.slopes(excess_risk, working_x, x))) @ bread)
        by_jump, by_coefficient = np.split(np.hstack(slopes), [len(working.fit.baseline.times)])
        through_model = influence_through(cohort, windows, working, paths, by_jump, by_coefficient, by_person=True)
        further = np.hsplit(through_model, len(models))
        models = list(map(with_influence, models, influences, further))
    shifts = (transplants.survival_shift(each)[windows.number == 0].mean() for each in excess_risks)
    return [Shifted(model, float(shift)) for model, shift in zip(models, shifts, strict=True)]


def transplants_in(
    cohort: Cohort, windows: Windows, working: WorkingModel, removal: Sequence[CensoringModel], cap: float, scale: Scale
) -> Transplants:
    """The windows that ended in a transplant. Any other exit that has no model of its own is taken as independent."""
    time, died, horizon = cohort.follow_up, cohort.died, windows.horizon
    paths = censoring_paths(removal, cap) if removal else unit_weights(len(cohort))._replace(cap=cap)
    other = other_exits(time, ~died & ~cohort.censored_by(["transplant", *["removed"] * len(removal)]))
    spans = (windows.candidate, windows.start, windows.end)
    rows = follow_windows(time, died, spans, working.predictor, paths, other, horizon=horizon, scale=scale)
    transplanted = cohort.censored_by(["transplant"])
    return Transplants(rows, transplanted, paths, working.fit.baseline, horizon=horizon, scale=scale)
