"""The unweighted models of survival after a transplant."""

from dataclasses import dataclass

import numpy as np

from waitmark.analyses.urgency.models import HazardModel, MeanModel
from waitmark.errors import ModelError
from waitmark.formulas.design import Encoding, fit_design
from waitmark.stats.arrays import Bools, Floats, ints
from waitmark.stats.estimate import Scale
from waitmark.stats.gee import Gee
from waitmark.stats.logit_mean import LogitMean
from waitmark.stats.pseudo import restricted_mean_pseudo
from waitmark.stats.selection_cox import Outcomes, WeightedCox
from waitmark.stats.selection_weights import known_weights
from waitmark.warehouse.recipients import Recipients


@dataclass(frozen=True)
class RestrictedMean:
    """The fitted model of days lived after a transplant, and the pseudo-observations that it was fitted to."""

    model: MeanModel
    pseudo: Floats


def fit_restricted_mean(recipients: Recipients, *, formula: str, horizon: float, scale: Scale) -> RestrictedMean:
    """Regress the days that recipients live, up to the horizon, on their covariates.

    The responses are pseudo-observations from the Kaplan-Meier curve, as in Xiang (2012). The standard errors come from
    a sandwich by person.
    """
    if not (recipients.died & (recipients.follow_up <= horizon)).any():
        raise ModelError(f"no recipient died within the horizon of {horizon:g}. Use a longer horizon.")
    pseudo = restricted_mean_pseudo(recipients.follow_up, recipients.died, horizon=horizon, scale=scale)
    x, encoding = fit_design(formula, recipients.covariates)
    unit = ints(np.arange(len(recipients)))
    fit = (
        LogitMean(x, encoding.terms, cluster=recipients.person, horizon=horizon, smooths=encoding.smooths)
        if scale == "logit"
        else Gee(
            x,
            encoding.terms,
            unit=unit,
            window=np.zeros_like(unit),
            cluster=recipients.person,
            smooths=encoding.smooths,
        )
    ).fit(pseudo)
    return RestrictedMean(MeanModel(encoding, fit, horizon, scale, fit.penalised), pseudo)


def cox_outcomes(
    recipients: Recipients, used: Bools, formula: str, *, may_penalise: bool = False
) -> tuple[Outcomes, Encoding]:
    """The design matrix, follow-up and deaths of the recipients marked in `used`, and the formula's encoding."""
    if not recipients.died[used].any():
        raise ModelError("none of the recipients in it died. Check their outcomes, and who counts as selected.")
    x, encoding = fit_design(formula, recipients.covariates[used], intercept=False)
    time, died = recipients.follow_up[used], recipients.died[used]
    return Outcomes(x, encoding.terms, time, died, may_penalise, encoding.smooths), encoding


def fit_recipient_cox(
    recipients: Recipients, used: Bools, *, formula: str, horizon: float, may_penalise: bool = False
) -> HazardModel:
    """Fit the unweighted Cox model for death to the recipients marked in `used`.

    The fit uses all follow-up. The horizon only limits the days that the model predicts.
    """
    outcomes, encoding = cox_outcomes(recipients, used, formula, may_penalise=may_penalise)
    weights = known_weights(np.ones(len(outcomes.time)), recipients.person[used])
    return HazardModel(encoding, WeightedCox(outcomes, weights).fit, horizon)
