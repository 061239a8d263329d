"""Pools the fits to the completed sets of covariates into one model, by Rubin's rules.

Each function returns a lone fit unchanged, so a study with nothing missing gives the same numbers with or without
imputation.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from waitmark.analyses.urgency.models import DaysModel, HazardModel, MeanModel
from waitmark.errors import ModelError
from waitmark.formulas.design import Encoding
from waitmark.stats.arrays import Floats, floats
from waitmark.stats.cox_fit import CoxFit
from waitmark.stats.curves import Curve, pool_curves
from waitmark.stats.estimate import Estimate
from waitmark.stats.pooling import PooledEstimate, pool
from waitmark.stats.smoothing import signs, with_signs

Fit = TypeVar("Fit", bound=Estimate)
Model = TypeVar("Model", bound=DaysModel)


@dataclass(frozen=True, kw_only=True)
class PooledCoxFit(CoxFit, PooledEstimate):
    """A Cox model pooled over completed sets. Its baseline is their mean; its likelihood is the first set's."""


def on_terms(fit: Fit, own: Encoding, wanted: Encoding, rows: pd.DataFrame) -> Fit:
    """A fit with the encoding `own`, expressed on the terms of `wanted`.

    Each data set has its own spline knots and scalings, so the same coefficient may mean something else in another. The
    linear predictor on `rows` is then projected onto the wanted terms. Raises `ModelError` if the levels differ.
    """
    if own.terms != wanted.terms:
        raise ModelError(
            "a factor has a level in some data sets and not in others, or a spline has a knot. "
            "Merge its rare levels, or state its knots."
        )
    if own.transforms == wanted.transforms:
        return fit
    x, theirs = wanted.matrix(rows), own.matrix(rows)
    # Solving for the change alone leaves be what the rows cannot tell apart, as in a smooth term of few values.
    projection = np.eye(x.shape[1]) + np.linalg.lstsq(x if wanted.intercept else x - x.mean(axis=0), theirs - x)[0]
    kept = signs(wanted.smooths, x.shape[1]) * (-1 if wanted.intercept else 1)  # a Cox model is of the hazard
    changes: dict[str, Any] = {
        "coef": with_signs(projection @ fit.coef, kept),
        "cov": projection @ fit.cov @ projection.T,
    }
    if isinstance(fit, PooledEstimate):
        changes |= {name: projection @ getattr(fit, name) @ projection.T for name in ("within", "between")}
    if isinstance(fit, CoxFit):  # move the baseline to the mean row, which both encodings can name
        hazard = fit.baseline.hazard * np.exp(fit.predictor(theirs).mean())
        changes["baseline"] = replace(fit.baseline, hazard=hazard, center=x.mean(axis=0))
    return replace(fit, **changes)


def pool_sets(fits: Sequence[Estimate]) -> Estimate:
    """Pool one fit for each completed set, all on the same terms.

    A method that imputes death times has already pooled D draws within each of the M sets. With U its mean variance
    within a draw, V the variance between draws of one set, and B the variance between sets, the total is

        U + (1 - 1/D) V + (1 + 1/M) B,

    which is the rule for nested imputation (Shen 2000; Rubin 2003).
    """
    if len(fits) == 1:
        return fits[0]
    if any(fit.terms != fits[0].terms for fit in fits):
        raise ModelError("a term can be estimated in some completed sets and not in others. Merge rare levels.")
    nested = [fit for fit in fits if isinstance(fit, PooledEstimate)]
    if not nested:
        return pool(fits, complete_df=float(sum(np.min(fit.df) for fit in fits)))
    pooled = pool([replace(x, cov=x.within + (1 - 1 / x.imputations) * x.between) for x in nested])
    complete = np.mean([np.diag(fit.within) for fit in nested], axis=0) / np.diag(pooled.within)
    return replace(pooled, missing_information=1 - (1 - pooled.missing_information) * complete)


def pool_estimates(fits: Sequence[Estimate], encodings: Sequence[Encoding], rows: pd.DataFrame) -> Estimate:
    """Pool fits that each have an encoding of their own, on the first one's terms."""
    return pool_sets([on_terms(fit, own, encodings[0], rows) for fit, own in zip(fits, encodings, strict=True)])


def pool_like(fits: Sequence[Fit]) -> Fit:
    """Pool the coefficients, and keep all else, such as fitted probabilities, from the first set's fit."""
    pooled = pool_sets(fits)
    return fits[0] if len(fits) == 1 else replace(fits[0], coef=pooled.coef, cov=pooled.cov, df=pooled.df)


def pool_cox(fits: Sequence[CoxFit], encodings: Sequence[Encoding], rows: pd.DataFrame) -> CoxFit:
    """Pool Cox models on the first one's terms. The baseline is the mean of their hazards for one and the same row.

    The fits must share their strata and event times.
    """
    if len(fits) == 1:
        return fits[0]
    fits = [on_terms(fit, own, encodings[0], rows) for fit, own in zip(fits, encodings, strict=True)]
    first = fits[0].baseline
    hazards: list[Floats] = [fit.baseline.hazard * np.exp(fit.predictor(first.center[None])) for fit in fits]
    parts = {part.name: getattr(each, part.name) for each in (fits[0], pool_sets(fits)) for part in fields(each)}
    parts["penalised"] = tuple(dict.fromkeys(term for fit in fits for term in fit.penalised))
    return replace(PooledCoxFit(**parts), baseline=replace(first, hazard=floats(np.mean(hazards, axis=0))))


def pool_models(models: Sequence[Model], rows: pd.DataFrame) -> Model:
    """Pool the models of the days lived, one for each completed set. `rows` are those of the first set's fit."""
    first = models[0]
    if len(models) == 1:
        return first
    pool_fits: Any = pool_cox if isinstance(first, HazardModel) else pool_estimates
    changes = {"estimate": pool_fits([model.estimate for model in models], [model.encoding for model in models], rows)}
    if isinstance(first, MeanModel):  # a Cox model's estimate holds its own
        changes["penalised"] = tuple(dict.fromkeys(term for model in models for term in model.penalised))
    return replace(first, **changes)


def pool_survival(curves: Sequence[Curve]) -> Curve:
    """Pool one survival curve for each completed set, at the first one's times."""
    return curves[0] if len(curves) == 1 else pool_curves(curves, curves[0].times)
