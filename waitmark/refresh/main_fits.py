"""The one fit that stands for each model: where imputing is compared with excluding, and where a formula is tried."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from waitmark.analyses.futures import Bundle, Future, Known
from waitmark.analyses.landmark.chain import Landmark
from waitmark.analyses.missing.pooling import on_terms
from waitmark.analyses.post_transplant.chain import PostTransplant
from waitmark.analyses.quality.chain import Quality
from waitmark.analyses.urgency.chain import Urgency
from waitmark.formulas.design import Encoding
from waitmark.stats.estimate import Estimate


@dataclass(frozen=True)
class MainFit(Bundle):
    """A fit under its model's and method's names, with its formula, its encoding and the rows that it was fitted on."""

    key: tuple[str, str]
    formula: Future[str]
    rows: Future[pd.DataFrame]
    estimate: Future[Estimate]
    encoding: Future[Encoding]
    alone: dict[str, Any]  # the changes to its section's settings that leave this fit and no other
    is_scored: bool  # whether candidates are scored with it, so that `scoring.hold` applies


def on_terms_of(fit: MainFit, other: MainFit) -> Estimate:
    """A fit's coefficients on the other's knots and scalings. Raises `ModelError` if they cannot be put so."""
    estimate, own, wanted = fit.estimate.result(), fit.encoding.result(), other.encoding.result()
    return estimate if own.transforms == wanted.transforms else on_terms(estimate, own, wanted, fit.rows.result())


def of_urgency(urgency: Urgency) -> MainFit:
    method, inputs = urgency.settings.primary, urgency.primary.inputs
    model, alone = urgency.models[method], {"methods": (method,), "bootstrap": 0}
    fitted = (inputs.formula, inputs.rows.part("covariates"), model.part("estimate"), model.part("encoding"))
    return MainFit(("urgency", method), *fitted, alone, is_scored=True)


def of_landmark(landmark: Landmark) -> MainFit:
    method, first = landmark.settings.main_method, landmark.first
    fitted = (first.terms.part("formula"), landmark.rows, landmark.fits[method], first.design.part("encoding"))
    return MainFit(("landmark", method), *fitted, {"methods": (method,)}, is_scored=landmark.settings.gives_score)


def of_post_transplant(after: PostTransplant) -> MainFit:
    tables, model = after.recipients, after.restricted_mean.part("model")
    fitted = (tables.formula, tables.sets[0].part("covariates"), model.part("estimate"), model.part("encoding"))
    return MainFit(("post-transplant", "restricted-mean"), *fitted, {"selection": None}, is_scored=True)


def of_quality(quality: Quality) -> MainFit:
    method, formula = quality.settings.methods[0], Known(quality.settings.formula)
    fitted = (formula, quality.at_listing, quality.estimates[method], quality.sets[0].encoding)
    return MainFit(("quality", method), *fitted, {"methods": (method,)}, is_scored=False)
