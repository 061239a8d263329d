"""The steps of each urgency method, on one completed set.

A method goes from the windows to a response, a regression and pooling, as its row in `settings/methods.py` says.
"""

from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace

import numpy as np

from waitmark.analyses.censoring import across_eras
from waitmark.analyses.futures import Bundle, Future, derive
from waitmark.analyses.steps import batches, fitting, submit, submit_parts
from waitmark.analyses.terms import Terms
from waitmark.analyses.urgency.completion import CompletedResponses, Matching, complete_windows
from waitmark.analyses.urgency.models import DaysModel
from waitmark.analyses.urgency.regression import (
    Regressions,
    fit_first_window_cox,
    pool_regressions,
    pseudo_observations,
    regress,
)
from waitmark.analyses.urgency.sandwich import Sandwich, with_working_model_variance
from waitmark.analyses.urgency.tables import UrgencyTables, method_terms
from waitmark.analyses.urgency.working import (
    WorkingModel,
    complete_by_chain,
    fit_working_model,
    robust_response,
)
from waitmark.analyses.weighting import Censoring
from waitmark.settings.methods import URGENCY_METHODS, UrgencyMethod
from waitmark.stats.arrays import Floats, Ints, floats
from waitmark.stats.cox_fit import CoxFit
from waitmark.stats.estimate import Scale
from waitmark.stats.imputation import Imputations
from waitmark.stats.smoothing import Smooth
from waitmark.stats.weights import HazardPaths
from waitmark.warehouse.windows import Windows

_BATCH = 10  # imputations to a task; those of one task share a donor search

Starts = Mapping[str, Future[CoxFit | None]]  # by method, a working model that is near, from which a fit can begin


@dataclass(frozen=True)
class Inputs(Bundle):
    """What one method is fitted from. `censoring` is None if the method is unweighted.

    `smooths` holds the penalties of another fit, if this one's regression is to be compared with it.
    """

    method: str
    tables: UrgencyTables
    terms: Future[Terms]
    censoring: Censoring | None
    smooths: Future[tuple[Smooth, ...]] | None = None

    @property
    def kind(self) -> UrgencyMethod:
        return URGENCY_METHODS[self.method]

    @property
    def rows(self) -> Future[Windows]:
        return self.tables.rows(self.method)

    @property
    def formula(self) -> Future[str]:
        return self.terms.part("formula")

    @property
    def paths(self) -> Future[HazardPaths] | None:
        return self.censoring.paths if self.censoring else None

    @property
    def exits(self) -> tuple[str, ...]:
        """The exits that the weights make up for."""
        return self.censoring.settings.modelled_exits if self.censoring else ()


@dataclass(frozen=True)
class Fit(Bundle):
    """One method's model on one completed set, and the results on the way to it. It has those that it needs."""

    inputs: Inputs
    model: Future[DaysModel]
    pseudo: Future[Floats] | None = None  # each row's jackknife pseudo-observation, or doubly robust response
    working: Future[WorkingModel] | None = None
    guide: "Fit | None" = None  # the fit whose predictions choose and shift an imputation's donors
    imputations: Future[Imputations] | None = None
    regressions: Future[Regressions] | None = None
    sandwich: Future[Sandwich] | None = None  # if the variance counts the working model

    @property
    def smooths(self) -> Future[tuple[Smooth, ...]]:
        """The smooth terms of the model, with the penalties that it chose."""
        return self.model.part("estimate").part("smooths")

    @property
    def responses(self) -> Future[Sequence[Floats]]:
        """What was regressed: one response, or one for each completed data set. A Cox model has none."""
        return completed_responses(self.inputs, self.imputations) if self.imputations else derive(list, [self.pseudo])

    @property
    def response(self) -> Future[Floats]:
        """The mean of `responses`."""
        return derive(_mean, self.responses)


def fit_methods(
    tables: UrgencyTables,
    censoring: Censoring | None,
    terms: Mapping[str, Future[Terms]] | None = None,
    starts: Starts | None = None,
    *,
    needs_errors: bool = True,
    smooths: Future[tuple[Smooth, ...]] | None = None,
) -> dict[str, Fit]:
    """Submit the steps of each method in the tables' settings. By default these tables decide the terms.

    A refit that is wanted for its coefficients alone saves time with `starts`, and with `needs_errors=False`.
    """
    terms, starts, fits = terms or method_terms(tables), starts or {}, dict[str | None, Fit]()
    for method in sorted(terms, key=lambda method: URGENCY_METHODS[method].imputes):  # a guide comes before its user
        kind = URGENCY_METHODS[method]
        inputs = Inputs(method, tables, terms[method], censoring if kind.is_weighted else None, smooths)
        with fitting_method(method):
            working = working_model(inputs, starts.get(method)) if kind.has_working_model else None
            if kind.is_cox:
                fits[method] = Fit(inputs, fit_cox_model(inputs, f"cox:{method}"))
            elif kind.imputes:
                fits[method] = _by_imputation(inputs, working, _guide(inputs, fits.get(kind.guide)))
            elif working:
                fits[method] = _doubly_robust(inputs, working, needs_errors=needs_errors)
            else:
                fits[method] = _regressed(inputs, fit_pseudo(inputs, f"pseudo-observations:{method}"))
    return {method: fits[method] for method in terms}


def fitting_method(method: str) -> AbstractContextManager[None]:
    """A context in which an estimator's failure is reported under this method's name."""
    return fitting(f"urgency model ({method})")


def starts_from(fits: Mapping[str, Fit]) -> Starts:
    """The working models of these fits, for other fits to begin from."""
    return {method: derive(_unpenalised, fit.working) for method, fit in fits.items() if fit.working}


# Single steps


def fit_pseudo(inputs: Inputs, name: str) -> Future[Floats]:
    """Submit the jackknife pseudo-observations of the days lived in each row's window."""
    tables = inputs.tables
    return submit(name, pseudo_observations, tables.cohort, inputs.rows, inputs.paths, scale=tables.settings.scale)


def fit_cox_model(inputs: Inputs, name: str) -> Future[DaysModel]:
    """Submit the Cox model for death in the first window."""
    return submit(name, fit_first_window_cox, inputs.tables.cohort, inputs.rows, inputs.paths, formula=inputs.formula)


def working_model(inputs: Inputs, start: Future[CoxFit | None] | None = None) -> Future[WorkingModel]:
    """Submit the Cox model for death that a method leans on. It is weighted if the method is."""
    tables, formula = inputs.tables, inputs.tables.settings.working or inputs.formula
    rows = (tables.cohort, tables.windows, tables.intervals, inputs.paths)
    return submit(f"working-model:{inputs.method}", fit_working_model, *rows, formula=formula, like=start)


def impute(
    inputs: Inputs,
    working: Future[WorkingModel] | None,
    guide: Fit | None,
    *,
    apart: Future[Ints] | None = None,
    excess_risk: float = 1.0,
) -> Future[Imputations]:
    """Submit the batches that draw a method's data sets, with this excess risk of death in recipients.

    With `apart`, a candidate's donors come from their own part of the cohort.
    """
    tables, settings, censoring = inputs.tables, inputs.tables.settings, inputs.censoring
    name = f"imputation:{inputs.method}" + "-apart" * bool(apart) + f"-excess-risk-{excess_risk:g}" * (excess_risk != 1)
    shared = (batches(tables.draws, _BATCH), tables.cohort, inputs.rows, tables.intervals)
    options = {"seed": tables.seed, "excess_risk": excess_risk, "apart": apart}
    if guide and censoring:
        models = (guide.model, derive(across_eras, censoring.by_era), censoring.paths)
        parts = submit_parts(name, complete_windows, *shared, *models, Matching.of(settings), **options)
    else:
        matching = replace(Matching.of(settings), donors=settings.chained_donors)
        parts = submit_parts(name, complete_by_chain, *shared, working, matching, **options)
    return derive(Imputations.joined, parts)


def completed_responses(inputs: Inputs, imputations: Future[Imputations]) -> Future[Sequence[Floats]]:
    """The response of each completed data set."""
    return derive(CompletedResponses.of, inputs.rows, imputations, inputs.tables.settings.scale)


def fit_gee(inputs: Inputs, name: str, responses: object, scale: Scale | None = None) -> Future[Regressions]:
    """Submit the regression of some responses on a method's rows, with its formula and working correlation."""
    settings = inputs.tables.settings
    correlation = "independence" if inputs.kind.estimator == "doubly-robust" else settings.correlation
    options = {"formula": inputs.formula, "scale": scale or settings.scale, "correlation": correlation}
    return submit(name, regress, inputs.tables.cohort, inputs.rows, responses, **options, smooths=inputs.smooths or ())


# The methods


def _regressed(inputs: Inputs, pseudo: Future[Floats], *, in_days: bool = False) -> Fit:
    name = f"gee:{inputs.method}" + "-in-days" * in_days
    regressions = fit_gee(inputs, name, [pseudo], "days" if in_days else None)
    return Fit(inputs, derive(Regressions.model, regressions), pseudo, regressions=regressions)


def _doubly_robust(inputs: Inputs, working: Future[WorkingModel], *, needs_errors: bool) -> Fit:
    tables, rows, scale = inputs.tables, inputs.rows, inputs.tables.settings.scale
    weighted = (working, inputs.paths)
    response = submit(
        "doubly-robust", robust_response, tables.cohort, rows, *weighted, events=inputs.exits, scale=scale
    )
    fit = replace(_regressed(inputs, response), working=working)
    if scale != "logit" or not needs_errors:
        return fit
    fitted = (fit.model, tables.cohort, rows, tables.intervals, *weighted, response)
    sandwich = submit(f"variance:{inputs.method}", with_working_model_variance, *fitted, events=inputs.exits)
    return replace(fit, model=sandwich.part("model"), sandwich=sandwich)


def _guide(inputs: Inputs, fitted: Fit | None) -> Fit | None:
    """The weighted pseudo-observation fit that guides a method's imputation, which the study may have `fitted` already.

    A study on the logit scale imputes as one on the scale of days does, so its guide is fitted in days.
    """
    if (method := inputs.kind.guide) is None:
        return None
    own, in_days = replace(inputs, method=method, smooths=None), inputs.tables.settings.scale == "logit"
    if fitted and fitted.pseudo:
        return _regressed(own, fitted.pseudo, in_days=True) if in_days else fitted
    return _regressed(own, fit_pseudo(own, f"pseudo-observations:{method}"), in_days=in_days)


def _by_imputation(inputs: Inputs, working: Future[WorkingModel] | None, guide: Fit | None) -> Fit:
    imputations = impute(inputs, working, guide)
    regressions = fit_gee(inputs, f"gee:{inputs.method}", completed_responses(inputs, imputations))
    model = submit(f"pooling:{inputs.method}", pool_regressions, regressions, rule=inputs.tables.settings.pooling)
    return Fit(inputs, model, working=working, guide=guide, imputations=imputations, regressions=regressions)


def _unpenalised(working: WorkingModel) -> CoxFit | None:
    return None if working.penalised else working.fit


def _mean(responses: Sequence[Floats]) -> Floats:
    return floats(sum(responses, np.zeros(1)) / len(responses))


def is_penalised(fit: Fit) -> bool:
    """Whether a finished fit's regression, or its working model, needed a penalty."""
    has_regression = not fit.inputs.kind.is_cox
    return bool((fit.working and fit.working.result().penalised) or (has_regression and fit.model.result().penalised))
