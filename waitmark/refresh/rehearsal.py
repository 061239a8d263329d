"""Builds the tables and designs of a study's models with no fit, so that `waitmark check` meets the study's faults."""

from dataclasses import replace
from typing import Any

import pandas as pd

from waitmark.analyses.censoring import era_rows
from waitmark.analyses.findings import Notice
from waitmark.analyses.futures import Failed, Future, Known, sources
from waitmark.analyses.left_out import left_out
from waitmark.analyses.missing.completion import complete_set
from waitmark.analyses.steps import Step, fitting, run_at_once, running_with
from waitmark.analyses.truth import latent_deaths
from waitmark.analyses.validation.findings import require_usable_settings
from waitmark.analyses.waitlist import open_waitlist, with_weights
from waitmark.errors import ModelError
from waitmark.intake.folder import SourceFile
from waitmark.refresh.catalogue import MODELS
from waitmark.refresh.fits import fit_models, is_needed, left_out_score
from waitmark.refresh.gating import GatedExtract
from waitmark.refresh.trials import require_design
from waitmark.warehouse.incomplete import Incomplete


class _NotFitted(ModelError):
    """The error of each step that the rehearsal skips."""


def _without_fits(step: Step) -> Future[Any]:
    """Run a step that builds a table or decides terms. A neighbouring row's value stands for an imputed one."""
    if step.function is complete_set:
        return run_at_once(replace(step, function=_from_neighbours))
    return run_at_once(step) if step.name.startswith(("tables:", "terms:")) else Failed(_NotFitted("not tried"))


def _from_neighbours(_: range, incomplete: Incomplete, *__: object, seed: int) -> pd.DataFrame:
    return incomplete.values[list(incomplete.missing)].ffill().bfill()


def rehearse(gated: GatedExtract, truth: SourceFile | None) -> tuple[Notice, ...]:
    """Raise the error that a run of this study would meet before any fit. Returns a warning for each model left out."""
    study = gated.study.model_copy(update={"cohort": gated.study.cohort.model_copy(update={"imputations": 1})})
    with running_with(_without_fits):
        waitlist = with_weights(open_waitlist(Known(gated.extract), study, gated.default_terms))
        require_usable_settings(waitlist)
        fits = fit_models(waitlist)
    if truth:
        latent_deaths(waitlist.cohort.result(), truth)
    for censoring in waitlist.censoring:
        intervals, settings = censoring.tables.intervals.result(), censoring.settings
        with fitting("censoring model"):
            for terms, era in zip(censoring.terms, settings.each_era, strict=True):
                require_design(terms.result().formula, era_rows(intervals, era))
            if settings.removal:
                require_design(settings.removal, intervals.covariates)
    notices = list(fits.left_out.values())
    for name, model in fits.models.items():
        try:
            _try_model(name, model, f"{name.replace('_', '-')} model")
        except ModelError as failure:
            if is_needed(study, name):
                raise
            notices.append(left_out(failure, "it, or that part of it,"))
    for name, score in fits.scores.items():
        try:
            _try_model("urgency", score, "")
        except ModelError as failure:
            notices.append(left_out_score(study, name, failure))
    return tuple(notices)


def _try_model(section: str, model: Any, called: str) -> None:
    for error in (future.error() for future in sources(model)):
        if error and not isinstance(error, _NotFitted):
            raise error
    with fitting(called):
        if main_fit := MODELS[section].main_fit:
            require_design(main_fit(model).formula.result(), main_fit(model).rows.result())
        MODELS[section].trial(model)
