"""A bootstrap by person over the whole chain: censoring model, weights, working model, imputation and regression."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from waitmark.analyses.findings import Notice
from waitmark.analyses.futures import Future, derive
from waitmark.analyses.missing.pooling import on_terms, pool_models
from waitmark.analyses.steps import batches, each_set, pooled, submit, submit_parts
from waitmark.analyses.urgency.excess_risk import own_with_excess_risks, with_excess_risks
from waitmark.analyses.urgency.methods import Fit, fitting_method, is_penalised
from waitmark.analyses.urgency.models import DaysModel, HazardModel
from waitmark.analyses.urgency.refits import Refittable
from waitmark.analyses.waitlist import draws_per_set
from waitmark.errors import ModelError, WaitmarkError
from waitmark.messages import Message
from waitmark.stats.arrays import Floats, Ints, ints, rows_of
from waitmark.stats.estimate import Estimate

BATCH = 25
MIN_SAMPLES = 10  # in each completed set
MAX_FAILED_SHARE = 0.1


class Bootstrapped(NamedTuple):
    """A model after any bootstrap, and how many of its `samples` resamples failed or needed a penalty."""

    model: DaysModel
    failed: int = 0
    penalised: int = 0
    samples: int = 0

    def warnings(self, method: str) -> tuple[Notice, ...]:
        """Warn if any of the resamples failed or needed a penalty."""
        samples = self.samples
        failed = (
            f"The bootstrap of {method} failed in {self.failed} of {samples} resamples. Its standard errors come from "
            "the rest, and may be too small."
        )
        penalised = f"The bootstrap of {method} needed a penalty in {self.penalised} of {samples} resamples."
        return (
            *[Notice("failed-resamples", Message(failed))] * bool(self.failed),
            *[Notice("penalised-fit", Message(penalised))] * bool(self.penalised),
        )


def resample(person: Ints, rng: np.random.Generator) -> tuple[Ints, Ints]:
    """Draw people with replacement, each with all of their registrations. Each draw counts as a new person.

    Returns the chosen candidates, and the new person of each.
    """
    order, people = np.argsort(person, kind="stable"), person.max() + 1
    chosen, drawn = rows_of(person[order], rng.integers(0, people, people))
    return ints(order[chosen]), drawn


def refit(numbers: range, inputs: Refittable, model: DaysModel, excess_risk: float = 1.0) -> tuple[Floats, int]:
    """Refit one method to each of the numbered resamples, and return the coefficients and how many were penalised.

    The coefficients have a row for each resample, which is NaN if a model failed or it lacked a factor's level.
    """
    person = inputs.tables.cohort.result().person
    coefs, penalised = np.full((len(numbers), len(model.estimate.terms)), np.nan), 0
    for row, number in enumerate(numbers):
        rng = np.random.default_rng([inputs.tables.seed, number])
        (fit,) = inputs.fit(*resample(person, rng), int(rng.integers(2**62))).values()
        with suppress(WaitmarkError):
            own = own_with_excess_risks(fit, [excess_risk])[0].result().model
            coefs[row] = on_terms(own.estimate, own.encoding, model.encoding, fit.inputs.rows.result().covariates).coef
            penalised += is_penalised(fit)
    return coefs, penalised


def bootstrapped(fits: Sequence[Fit], model: Future[DaysModel], excess_risk: float = 1.0) -> Future[Bootstrapped]:
    """A method's pooled `model`, with its covariance replaced by the bootstrap's if the settings ask for one.

    With imputed covariates, the resamples are spread over the completed sets' `fits`, and the sets are then pooled
    (Schomaker & Heumann 2018). `excess_risk` is as in `excess_risk.py`.
    """
    inputs = fits[0].inputs
    if not (wanted := inputs.tables.settings.bootstrap):
        shifted = model if excess_risk == 1 else with_excess_risks(fits, [excess_risk])[0].part("model")
        return derive(Bootstrapped, shifted)
    parts = batches(draws_per_set(wanted, len(fits), at_least=MIN_SAMPLES), BATCH)
    sets = each_set(_bootstrap_set, fits, parts, excess_risk)
    with fitting_method(inputs.method):
        return pooled(f"{inputs.method}-bootstrap", pool_bootstraps, sets, inputs.rows.part("covariates"))


def _bootstrap_set(fit: Fit, parts: Sequence[range], excess_risk: float) -> Future[Bootstrapped]:
    method, model = fit.inputs.method, own_with_excess_risks(fit, [excess_risk])[0].part("model")
    refits = submit_parts(f"bootstrap:{method}", refit, parts, Refittable.of({method: fit}), model, excess_risk)
    return submit(f"variance:{method}-bootstrap", with_covariance, model, refits, method)


def with_covariance(model: DaysModel, refits: Sequence[tuple[Floats, int]], method: str) -> Bootstrapped:
    """The model with the covariance of its refits. Raises `ModelError` if more than a tenth of them failed."""
    coefs, penalised = np.vstack([own for own, _ in refits]), sum(count for _, count in refits)
    kept, samples = coefs[~np.isnan(coefs).any(axis=1)], len(coefs)
    if len(kept) < (1 - MAX_FAILED_SHARE) * samples:
        raise ModelError(
            f"The bootstrap of {method} failed in {samples - len(kept)} of {samples} resamples. "
            "Merge rare levels, or set bootstrap = 0."
        )
    changes: dict[str, Any] = {"cov": np.atleast_2d(np.cov(kept, rowvar=False)), "df": float(len(kept) - 1)}
    if isinstance(model, HazardModel):
        model = replace(model, estimate=replace(model.estimate, **changes))
    else:
        model = replace(
            model,
            estimate=Estimate(
                terms=model.estimate.terms, coef=model.estimate.coef, smooths=model.estimate.smooths, **changes
            ),
        )
    return Bootstrapped(model, samples - len(kept), penalised, samples)


def pool_bootstraps(sets: Sequence[Bootstrapped], rows: pd.DataFrame) -> Bootstrapped:
    """Pool the bootstrapped models of the completed sets, and add up their counts."""
    models, *counts = zip(*sets, strict=True)
    return Bootstrapped(pool_models(models, rows), *map(sum, counts))
