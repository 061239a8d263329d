"""A bootstrap by person over the whole chain: censoring model, weights, working model, imputation and regression."""

from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from waitmark.analyses.findings import Notice
from waitmark.analyses.steps import batches
from waitmark.analyses.urgency.chain import Urgency
from waitmark.analyses.urgency.models import DaysModel, HazardModel
from waitmark.analyses.urgency.subsets import Inputs, rows_of
from waitmark.errors import ModelError, WaitmarkError
from waitmark.stats.arrays import Floats, floats, ints
from waitmark.stats.estimate import Estimate
from waitmark.warehouse.windows import Windows

BATCH = 25
MAX_FAILED_SHARE = 0.1


class Bootstrapped(NamedTuple):
    """A model after any bootstrap, and how many of its resamples failed or needed a penalty."""

    model: DaysModel
    failed: int = 0
    penalised: int = 0

    def warnings(self, method: str, samples: int) -> tuple[Notice, ...]:
        """Warn if any of the `samples` resamples failed or needed a penalty."""
        failed = (
            f"The bootstrap of {method} failed in {self.failed} of {samples} resamples. Its standard errors come from "
            "the rest, and may be too small."
        )
        penalised = f"The bootstrap of {method} needed a penalty in {self.penalised} of {samples} resamples."
        return (
            *[Notice("failed-resamples", failed)] * bool(self.failed),
            *[Notice("penalised-fit", penalised)] * bool(self.penalised),
        )


def refit(numbers: range, inputs: Inputs, model: DaysModel, seed: int) -> tuple[Floats, int]:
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
            coefs[row] = _on_original_terms(chain.model(method), model, chain.rows(method))
            penalised += chain.is_penalised(method)
    return coefs, penalised


def _on_original_terms(refitted: DaysModel, original: DaysModel, rows: Windows) -> Floats:
    """A resample's coefficients, expressed on the terms of the original fit.

    A resample has its own spline knots and scalings, so its coefficients may mean something else. Its linear predictor
    is then projected onto the original terms.
    """
    if refitted.encoding.terms != original.encoding.terms:
        raise ModelError("a level is missing from the resample")
    if refitted.encoding.transforms == original.encoding.transforms:
        return refitted.estimate.coef
    x, predictor = (
        original.encoding.matrix(rows.covariates),
        refitted.encoding.matrix(rows.covariates) @ refitted.estimate.coef,
    )
    return floats(np.linalg.lstsq(x if original.encoding.intercept else x - x.mean(axis=0), predictor)[0])


def bootstrapped(urgency: Urgency, method: str) -> Bootstrapped:
    """The method's model, with its covariance replaced by the bootstrap's if the settings ask for one.

    Raises `ModelError` if more than a tenth of the resamples fail.
    """
    model, waitlist, samples = urgency.model(method), urgency.waitlist, urgency.settings.bootstrap
    if not samples:
        return Bootstrapped(model)
    inputs = Inputs.of(urgency, (method,))
    parts = urgency.run.map(f"bootstrap:{method}", refit, batches(samples, BATCH), inputs, model, waitlist.study.seed)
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
