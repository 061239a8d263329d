"""A bootstrap by person over the whole chain: censoring model, weights, working model, imputation and regression."""

from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from waitmark.analyses.findings import Notice
from waitmark.analyses.missing.pooling import on_terms
from waitmark.analyses.steps import batches
from waitmark.analyses.urgency.chain import Urgency
from waitmark.analyses.urgency.excess_risk import own_with_excess_risks
from waitmark.analyses.urgency.models import DaysModel, HazardModel
from waitmark.analyses.urgency.subsets import Inputs, rows_of
from waitmark.errors import ModelError, WaitmarkError
from waitmark.stats.arrays import Floats, ints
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
            *[Notice("failed-resamples", failed)] * bool(self.failed),
            *[Notice("penalised-fit", penalised)] * bool(self.penalised),
        )


def refit(numbers: range, inputs: Inputs, model: DaysModel, seed: int, excess_risk: float = 1.0) -> tuple[Floats, int]:
    """Refit the method to each of the numbered resamples, and return the coefficients and how many were penalised.

    People are drawn with replacement, each with all of their registrations, and each draw counts as a new person. The
    coefficients have a row for each resample, which is NaN if a model failed or the resample lacked a factor's level.
    """
    method, person = inputs.settings.primary, inputs.cohort.person
    order, people = np.argsort(person, kind="stable"), person.max() + 1
    coefs, penalised = np.full((len(numbers), len(model.estimate.terms)), np.nan), 0
    for row, number in enumerate(numbers):
        rng = np.random.default_rng([seed, number])
        chosen, drawn = rows_of(person[order], rng.integers(0, people, people))
        chain = inputs.chain(ints(order[chosen]), drawn, int(rng.integers(2**62)))
        with suppress(WaitmarkError):
            own = _own_model(chain, method, excess_risk)
            coefs[row] = on_terms(own.estimate, own.encoding, model.encoding, chain.rows(method).covariates).coef
            penalised += chain.is_penalised(method)
    return coefs, penalised


def _own_model(urgency: Urgency, method: str, excess_risk: float) -> DaysModel:
    return own_with_excess_risks(urgency, method, [excess_risk])[0].model


def bootstrapped(urgency: Urgency, method: str, excess_risk: float = 1.0) -> Bootstrapped:
    """The method's model, with its covariance replaced by the bootstrap's if the settings ask for one.

    With imputed covariates, the resamples are spread over the completed sets, and the sets are then pooled (Schomaker &
    Heumann 2018). Raises `ModelError` if more than a tenth of a set's resamples fail. `excess_risk` is as in
    `excess_risk.py`.
    """
    if not urgency.settings.bootstrap and excess_risk == 1:
        return Bootstrapped(urgency.model(method))
    if not urgency.settings.bootstrap:
        return Bootstrapped(urgency.pooled(method, [_own_model(each, method, excess_risk) for each in urgency.sets]))
    samples = urgency.waitlist.draws_per_set(urgency.settings.bootstrap, urgency.columns, at_least=MIN_SAMPLES)
    parts = [_bootstrapped_set(each, method, samples, excess_risk) for each in urgency.sets]
    counts = (sum(part.failed for part in parts), sum(part.penalised for part in parts), samples * len(parts))
    return Bootstrapped(urgency.pooled(method, [part.model for part in parts]), *counts)


def _bootstrapped_set(urgency: Urgency, method: str, samples: int, excess_risk: float) -> Bootstrapped:
    model, inputs = _own_model(urgency, method, excess_risk), Inputs.of(urgency, (method,))
    shared = (inputs, model, urgency.waitlist.seed, excess_risk)
    parts = urgency.run.map(f"bootstrap:{method}", refit, batches(samples, BATCH), *shared)
    coefs, penalised = np.vstack([own for own, _ in parts]), sum(count for _, count in parts)
    kept = coefs[~np.isnan(coefs).any(axis=1)]
    if len(kept) < (1 - MAX_FAILED_SHARE) * samples:
        raise ModelError(
            f"The bootstrap of {method} failed in {samples - len(kept)} of {samples} resamples. "
            "Merge rare levels, or set bootstrap = 0."
        )
    changes: dict[str, Any] = {"cov": np.atleast_2d(np.cov(kept, rowvar=False)), "df": float(len(kept) - 1)}
    if isinstance(model, HazardModel):
        return Bootstrapped(replace(model, estimate=replace(model.estimate, **changes)), samples - len(kept), penalised)
    estimate = Estimate(terms=model.estimate.terms, coef=model.estimate.coef, **changes)
    return Bootstrapped(replace(model, estimate=estimate), samples - len(kept), penalised)
