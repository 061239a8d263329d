"""The one fit that stands for each model: where imputing is compared with excluding, and where a formula is tried."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from waitmark.analyses.futures import Bundle, Future, Known
from waitmark.analyses.landmark.chain import Landmark, fit_landmark
from waitmark.analyses.missing.pooling import on_terms
from waitmark.analyses.post_transplant.chain import PostTransplant, fit_post_transplant
from waitmark.analyses.quality.chain import Quality, fit_quality
from waitmark.analyses.urgency.chain import Urgency, fit_urgency
from waitmark.analyses.waitlist import Waitlist
from waitmark.formulas.design import Encoding
from waitmark.settings import LandmarkSettings, PostTransplantSettings, QualitySettings, UrgencySettings
from waitmark.stats.estimate import Estimate


@dataclass(frozen=True)
class MainFit(Bundle):
    """A fit under its model's and method's names, with its formula, its encoding and the rows that it was fitted on."""

    key: tuple[str, str]
    formula: Future[str]
    rows: Future[pd.DataFrame]
    estimate: Future[Estimate]
    encoding: Future[Encoding]


def on_terms_of(fit: MainFit, other: MainFit) -> Estimate:
    """A fit's coefficients on the other's knots and scalings. Raises `ModelError` if they cannot be put so."""
    estimate, own, wanted = fit.estimate.result(), fit.encoding.result(), other.encoding.result()
    return estimate if own.transforms == wanted.transforms else on_terms(estimate, own, wanted, fit.rows.result())


def _of_model(key: tuple[str, str], formula: Future[str], rows: Future[Any], model: Future[Any]) -> MainFit:
    return MainFit(key, formula, rows.part("covariates"), model.part("estimate"), model.part("encoding"))


def of_urgency(urgency: Urgency) -> MainFit:
    method, inputs = urgency.settings.primary, urgency.primary.inputs
    return _of_model(("urgency", method), inputs.formula, inputs.rows, urgency.models[method])


def of_landmark(landmark: Landmark) -> MainFit:
    method, first = landmark.settings.main_method, landmark.first
    fitted = (landmark.fits[method], first.design.part("encoding"))
    return MainFit(("landmark", method), first.terms.part("formula"), landmark.rows, *fitted)


def of_post_transplant(after: PostTransplant) -> MainFit:
    tables, model = after.recipients, after.restricted_mean.part("model")
    return _of_model(("post-transplant", "restricted-mean"), tables.formula, tables.sets[0], model)


def of_quality(quality: Quality) -> MainFit:
    method, formula = quality.settings.methods[0], Known(quality.settings.formula)
    return MainFit(
        ("quality", method), formula, quality.at_listing, quality.estimates[method], quality.sets[0].encoding
    )


def urgency_alone(waitlist: Waitlist, settings: UrgencySettings) -> Urgency:
    return fit_urgency(waitlist, settings.model_copy(update={"methods": (settings.primary,)}))


def landmark_alone(waitlist: Waitlist, settings: LandmarkSettings) -> Landmark:
    return fit_landmark(waitlist, settings.model_copy(update={"methods": (settings.main_method,)}))


def post_transplant_alone(waitlist: Waitlist, settings: PostTransplantSettings) -> PostTransplant:
    return fit_post_transplant(waitlist, settings.model_copy(update={"selection": None}))


def quality_alone(waitlist: Waitlist, settings: QualitySettings) -> Quality:
    return fit_quality(waitlist, settings.model_copy(update={"methods": settings.methods[:1]}))
