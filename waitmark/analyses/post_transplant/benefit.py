"""Benefit: the days that each candidate would live with a transplant at listing, minus the days without one."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from waitmark.analyses.findings import Findings, Notice, Part, Spare
from waitmark.analyses.futures import Known, derive
from waitmark.analyses.missing.completion import filled
from waitmark.analyses.post_transplant.chain import PostTransplant
from waitmark.analyses.scores.score import Score
from waitmark.analyses.steps import submit, submit_uncached
from waitmark.analyses.urgency.chain import Urgency
from waitmark.analyses.urgency.models import HazardModel, is_geometric
from waitmark.analyses.waitlist import Waitlist
from waitmark.errors import InputError, ModelError, WaitmarkError
from waitmark.formulas.design import Encoding
from waitmark.formulas.syntax import parse_formula
from waitmark.messages import Headcount, Message, as_message
from waitmark.stats.arrays import Floats
from waitmark.warehouse.cohort import Cohort
from waitmark.warehouse.extract import Extract
from waitmark.warehouse.recipients import is_on_waitlist, values_at_listing
from waitmark.warehouse.windows import Windows
from waitmark.wording import normal_name

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)


def _is_factor(encoding: Encoding, column: str) -> bool:
    factors = parse_formula(encoding.formula).factors
    return any(normal_name(factors[factor]) == column for factor in encoding.levels if factor in factors)


def held_values(after: PostTransplant, extract: Extract, hold: Mapping[str, float | str]) -> dict[str, float | str]:
    """The fixed value at which to predict, for each column that only recipients have, such as an organ donor's age.

    A candidate who is still waiting has no value of their own. A number is held at the recipients' mean, and a factor
    at their commonest level, unless `scoring.hold` gives it a value.
    """
    held: dict[str, float | str] = {}
    encoding = after.restricted_mean.result().model.encoding
    for name, values in after.recipients.sets[0].result().covariates.items():
        if is_on_waitlist(extract, name):
            continue
        if name in hold:
            held[name] = hold[name]
        elif values.dtype.kind != "f":
            held[name] = str(values.mode()[0])
        else:
            held[name] = float(values.mode()[0] if _is_factor(encoding, name) else values.mean())
    return held


def days_with_transplant(after: PostTransplant, listed: pd.DataFrame, held: Mapping[str, float | str]) -> Floats:
    """The days that each candidate is predicted to live with a transplant at listing, not clipped to the horizon.

    `listed` has the covariates at listing that are not `held`. The value is NaN for a candidate who lacks one of them,
    or has a level that no recipient in the model has.
    """
    model, fitted = after.benefit_model.result(), after.recipients.sets[0].result().covariates
    fitted = fitted[after.in_cox.result()] if isinstance(model, HazardModel) else fitted
    is_known = listed.notna().all(axis=1)
    for name in listed:
        if (listed[name].dtype.kind == "f") != (fitted[name].dtype.kind == "f"):
            raise InputError(f"Column {name} holds numbers in one file and text in another. Use one coding in all.")
        if _is_factor(model.encoding, name):
            is_known &= listed[name].isin(fitted[name].unique())
    days = np.full(len(listed), np.nan)
    if is_known.any():
        days[is_known] = model.unclipped_days(model.encoding.matrix(listed[is_known].assign(**held)))
    return days


def _no_benefit(reason: str) -> Findings:
    return Findings(warnings=(Notice("no-benefit", Message("Benefit was not estimated. ", as_message(reason))),))


def _inapplicable(error: WaitmarkError) -> Findings:
    if not isinstance(error, InputError | ModelError):
        raise error
    return _no_benefit(f"The post-transplant formula cannot be applied to the values at listing: {error}")


def benefit_findings(waitlist: Waitlist, after: PostTransplant, urgency: Urgency) -> Part:
    """Submit the steps that estimate each candidate's benefit at listing. If it cannot be, there is only a warning."""
    extract, study, horizon = waitlist.extract, waitlist.study, after.settings.horizon
    if urgency.settings.horizon != horizon:
        horizons = (
            f"The urgency horizon is {urgency.settings.horizon:g} days and the post-transplant horizon is {horizon:g}."
        )
        return Known(_no_benefit(Message(f"{horizons} Make the horizons equal.")))
    named = after.recipients.observed.result().covariates
    columns = [name for name in named if is_on_waitlist(extract, name) and name not in study.scoring.hold]
    listed = submit("tables:benefit", values_at_listing, extract, waitlist.cohort, columns, study.cohort.defaults)
    listed = derive(filled, listed, waitlist.completed[0]) if waitlist.imputes(columns) else listed
    tables = (waitlist.cohort, urgency.tables.first_window, listed)
    scale = "logit" if urgency.primary.inputs.kind.is_cox else urgency.settings.scale
    found = submit_uncached(
        "findings:benefit", gather_benefit, after, urgency.score, *tables, extract, study.scoring.held, scale
    )
    return Spare(found, _inapplicable)


def gather_benefit(
    after: PostTransplant,
    urgency: Score,
    cohort: Cohort,
    first: Windows,
    listed: pd.DataFrame,
    extract: Extract,
    hold: dict[str, float | str],
    scale: str,
) -> Findings:
    """Estimate each candidate's benefit at listing, and gather its quantiles and counts. `scale` is the urgency's."""
    horizon, model = after.recipients.horizon, after.benefit_model.result()
    try:
        days = days_with_transplant(after, listed, held_values(after, extract, hold) | hold)
    except (InputError, ModelError) as error:
        return _inapplicable(error)
    without = urgency.holding(hold).predict(first.covariates).clip(0, urgency.horizon)
    rows = pd.DataFrame({"id": cohort.ids(first.candidate), "urgency_days": without})
    rows["post_transplant_days"] = days[first.candidate].clip(0, horizon)
    rows["benefit_days"] = rows["post_transplant_days"] - rows["urgency_days"]
    scored = rows.dropna().drop(columns="id")
    if scored.empty:
        return _no_benefit("No candidate has every post-transplant covariate at listing.")
    geometric = {"urgency": urgency.is_geometric, "post_transplant": is_geometric(model)}
    advice = 'urgency.scale = "logit"' if isinstance(model, HazardModel) else f'post_transplant.scale = "{scale}"'
    counts = {
        "scored": len(scored),
        "unscored": len(rows) - len(scored),
        "positive": int((scored["benefit_days"] > 0).sum()),
        "clipped": int(((days < 0) | (days > horizon)).sum()),
        "geometric": [name for name, flag in geometric.items() if flag],
    }
    return Findings(
        tables={"benefit": scored.quantile(list(QUANTILES)).rename_axis("quantile").reset_index()},
        private={"benefit": rows},
        facts={"benefit": counts},
        warnings=_warnings(len(rows) - len(scored), geometric, advice),
    )


def _warnings(unscored: int, geometric: dict[str, bool], advice: str) -> tuple[Notice, ...]:
    notices = []
    if unscored:
        message: str = Message(
            "No benefit is given for ",
            Headcount(unscored, "candidate"),
            " with a post-transplant covariate that is unknown at listing, or with a level that no recipient has.",
        )
        notices.append(Notice("benefit-incomplete", message))
    if len(set(geometric.values())) > 1:
        message = f"Benefit compares a geometric mean with an ordinary one. Set {advice}."
        notices.append(Notice("benefit-scales-differ", message))
    return tuple(notices)
