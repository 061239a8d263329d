"""The steps of the post-transplant models. Coefficients are pooled over any completed sets; all else is the first's.

A period of selection changes who is in the selection model and the Cox models. The restricted mean ignores it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from operator import getitem
from typing import Any

import numpy as np
import pandas as pd

from waitmark.analyses.findings import Notice
from waitmark.analyses.futures import Bundle, Future, derive
from waitmark.analyses.left_out import failure_of, left_out
from waitmark.analyses.missing.pooling import pool_models
from waitmark.analyses.post_transplant.regression import RestrictedMean, fit_recipient_cox, fit_restricted_mean
from waitmark.analyses.post_transplant.selection import (
    SelectionCorrection,
    SelectionModel,
    correct_for_selection,
    fit_selection,
    pool_corrections,
    pool_selections,
    selected_recipients,
)
from waitmark.analyses.post_transplant.tables import (
    Imputed,
    RecipientTables,
    SelectionTables,
    paired,
    recipient_tables,
    selection_tables,
)
from waitmark.analyses.steps import fitting, in_set, pooled, submit, submit_each
from waitmark.analyses.terms import Terms
from waitmark.analyses.urgency.models import DaysModel, HazardModel
from waitmark.analyses.waitlist import Waitlist
from waitmark.errors import ModelError
from waitmark.settings import PostTransplantSettings
from waitmark.stats.arrays import Bools
from waitmark.warehouse.recipients import Recipients

_WEIGHTED = "the model that is weighted for selection"


@dataclass(frozen=True)
class Selection(Bundle):
    """The logistic model of who is selected for a transplant, and the Cox model that it weights."""

    tables: SelectionTables
    model: Future[SelectionModel]
    correction: Future[SelectionCorrection]


@dataclass(frozen=True)
class PostTransplant(Bundle):
    """The fits to one list's recipients. `cox` is the unweighted Cox model, which `fitted_models` adds."""

    recipients: RecipientTables
    restricted_mean: Future[RestrictedMean]
    selection: Selection | None = None
    cox: Future[HazardModel] | None = None
    left_out: tuple[Notice, ...] = ()

    @property
    def settings(self) -> PostTransplantSettings:
        """The study's settings, without a model that was left out. Benefit then comes from the restricted mean."""
        settings = self.recipients.settings
        changes: dict[str, Any] = {} if settings.benefit in self.models else {"benefit": "restricted-mean"}
        return settings.model_copy(update=changes | ({} if self.selection else {"selection": None}))

    @property
    def models(self) -> dict[str, Future[DaysModel]]:
        """Each model of the days lived after a transplant, by its method."""
        weighted = self.selection.correction.part("model") if self.selection else None
        every = {"restricted-mean": self.restricted_mean.part("model"), "cox": self.cox, "selection-cox": weighted}
        return {method: model for method, model in every.items() if model}

    @property
    def benefit_model(self) -> Future[DaysModel]:
        """The model whose days go into benefit and the allocation score."""
        return self.models[self.settings.benefit]

    @property
    def terms(self) -> list[Future[Terms]]:
        return [self.recipients.terms, *([self.selection.tables.terms] if self.selection else [])]

    @property
    def imputed(self) -> Imputed:
        return self.recipients.imputed | (self.selection.tables.imputed if self.selection else {})

    @property
    def in_cox(self) -> Future[Bools]:
        return in_cox(self.recipients, self.selection.tables if self.selection else None)


def fit_post_transplant(waitlist: Waitlist, settings: PostTransplantSettings) -> PostTransplant:
    """Submit the restricted mean and, if the study has a selection model, that and the Cox model which it weights."""
    recipients = recipient_tables(waitlist, settings)
    fitted = PostTransplant(recipients, restricted_mean(recipients))
    if settings.selection is None:
        return fitted
    try:
        tables = selection_tables(waitlist, recipients, settings.selection)
    except ModelError as error:
        return replace(fitted, left_out=(left_out(error, _WEIGHTED),))
    return replace(fitted, selection=weighted_for_selection(recipients, tables, waitlist.study.seed))


def fitted_models(after: PostTransplant) -> PostTransplant:
    """Wait for the fits, add the unweighted Cox model, and leave out a Cox model that failed.

    The unweighted model comes last, since it takes all the recipients if the selection model is left out.
    """
    if failure := failure_of(after.restricted_mean):
        raise failure
    if after.selection and (failure := failure_of(after.selection)):
        after = replace(after, selection=None, left_out=(left_out(failure, _WEIGHTED),))
    if failure := failure_of(cox := unweighted_cox(after.recipients, after.in_cox)):
        return replace(after, left_out=(*after.left_out, left_out(failure)))
    return replace(after, cox=cox)


def in_cox(recipients: RecipientTables, selection: SelectionTables | None) -> Future[Bools]:
    """Which recipients the Cox models use: those who count as selected, or all if there is no selection model.

    The weighted and unweighted models use the same recipients, so that they differ by the weights alone.
    """
    observed = recipients.observed
    return derive(selected_recipients, observed, selection.observed) if selection else derive(_everyone, observed)


def restricted_mean(recipients: RecipientTables) -> Future[RestrictedMean]:
    """Submit the regression of the days lived after a transplant, up to the horizon."""
    options = {"formula": recipients.formula, "horizon": recipients.horizon, "scale": recipients.settings.scale}
    with fitting("post-transplant model (restricted-mean)"):
        fits = submit_each("post-transplant:restricted-mean", fit_restricted_mean, paired(recipients.sets), **options)
        return pooled("post-transplant-restricted-mean", pool_means, fits, recipients.sets[0].part("covariates"))


def unweighted_cox(recipients: RecipientTables, used: Future[Bools]) -> Future[HazardModel]:
    """Submit the unweighted Cox model for death after a transplant."""
    with fitting("post-transplant model (cox)"):
        sets = paired(recipients.sets, [used])
        fits = submit_each("post-transplant:cox", fit_recipient_cox, sets, **_cox_options(recipients))
        return pooled("post-transplant-cox", pool_models, fits, _rows(recipients, used))


def weighted_for_selection(recipients: RecipientTables, tables: SelectionTables, seed: int) -> Selection:
    """Submit the selection model, and the Cox model that it weights. The first completed set chooses any cap."""
    settings, corrections = tables.settings, list[Future[SelectionCorrection]]()
    with fitting("selection model"):
        models = submit_each("selection", fit_selection, paired(tables.sets), formula=tables.terms.part("formula"))
        model = pooled("selection", pool_selections, models, tables.sets[0].part("covariates"))
    with fitting("post-transplant model (selection-cox)"):
        options = _cox_options(recipients) | {"draws": settings.band_draws, "seed": seed}
        for number, own in enumerate(paired(recipients.sets, tables.sets, models)):
            cap = corrections[0].part("cap") if corrections else settings.weight_cap
            with in_set(number):
                corrections.append(
                    submit("post-transplant:selection-cox", correct_for_selection, *own, cap=cap, **options)
                )
        rows = _rows(recipients, in_cox(recipients, tables))
        return Selection(tables, model, pooled("post-transplant-selection-cox", pool_corrections, corrections, rows))


def pool_means(fits: Sequence[RestrictedMean], rows: pd.DataFrame) -> RestrictedMean:
    """Pool the restricted-mean model over the completed sets."""
    return replace(fits[0], model=pool_models([fit.model for fit in fits], rows))


def _cox_options(recipients: RecipientTables) -> dict[str, Any]:
    """The arguments that both Cox models take. Only a default formula may bring a penalty."""
    may_penalise = recipients.terms.part("is_default")
    return {"formula": recipients.formula, "horizon": recipients.horizon, "may_penalise": may_penalise}


def _rows(recipients: RecipientTables, used: Future[Bools]) -> Future[pd.DataFrame]:
    return derive(getitem, recipients.sets[0].part("covariates"), used)


def _everyone(recipients: Recipients) -> Bools:
    return np.ones(len(recipients), bool)
