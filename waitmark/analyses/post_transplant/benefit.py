"""Benefit: the days that each candidate would live with a transplant at listing, minus the days without one."""

import numpy as np
import pandas as pd

from waitmark.analyses.findings import Findings, Notice
from waitmark.analyses.post_transplant.chain import PostTransplant
from waitmark.analyses.urgency.chain import Urgency
from waitmark.analyses.urgency.models import DaysModel, MeanModel, is_geometric
from waitmark.errors import InputError, ModelError
from waitmark.formulas.design import Encoding
from waitmark.formulas.syntax import parse_formula
from waitmark.stats.arrays import Floats
from waitmark.warehouse.recipients import is_on_waitlist, values_at_listing
from waitmark.wording import counted, normal_name

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)


def _is_factor(encoding: Encoding, column: str) -> bool:
    factors = parse_formula(encoding.formula).factors
    return any(normal_name(factors[factor]) == column for factor in encoding.levels if factor in factors)


def held_values(chain: PostTransplant) -> dict[str, float | str]:
    """The fixed value at which to predict, for each column that only recipients have, such as an organ donor's age.

    A candidate who is still waiting has no value of their own. A number is held at the recipients' mean, and a factor
    at their commonest level, unless `scoring.hold` gives it a value.
    """
    held: dict[str, float | str] = {}
    for name, values in chain.recipients.covariates.items():
        if is_on_waitlist(chain.waitlist.extract, name):
            continue
        if name in chain.waitlist.study.scoring.hold:
            held[name] = chain.waitlist.study.scoring.hold[name]
        elif values.dtype.kind != "f":
            held[name] = str(values.mode()[0])
        else:
            held[name] = float(
                values.mode()[0] if _is_factor(chain.restricted_mean.model.encoding, name) else values.mean()
            )
    return held


def days_with_transplant(chain: PostTransplant) -> Floats:
    """The days that each candidate is predicted to live with a transplant at listing, not clipped to the horizon.

    The value is NaN for a candidate with a covariate that is unknown at listing, or a level that no recipient has.
    """
    waitlist, model, fitted = chain.waitlist, chain.restricted_mean.model, chain.recipients.covariates
    held = held_values(chain) | waitlist.study.scoring.hold
    columns = [name for name in fitted if name not in held]
    listed = chain.run(
        "tables:benefit", values_at_listing, waitlist.extract, waitlist.cohort, columns, waitlist.study.cohort.defaults
    )
    listed = waitlist.filled(listed)
    is_known = listed.notna().all(axis=1)
    for name in columns:
        if (listed[name].dtype.kind == "f") != (fitted[name].dtype.kind == "f"):
            raise InputError(f"Column {name} holds numbers in one file and text in another. Use one coding in all.")
        if _is_factor(model.encoding, name):
            is_known &= listed[name].isin(fitted[name].unique())
    days = np.full(len(listed), np.nan)
    if is_known.any():
        days[is_known] = model.unclipped_days(model.encoding.matrix(listed[is_known].assign(**held)))
    return days


def _no_benefit(reason: str) -> Findings:
    return Findings(warnings=(Notice("no-benefit", f"Benefit was not estimated. {reason}"),))


def benefit_findings(chain: PostTransplant, urgency: Urgency) -> Findings:
    """Estimate each candidate's benefit at listing, and gather its quantiles and counts.

    If it cannot be estimated, as when the two models' horizons differ, the findings hold only a warning.
    """
    if urgency.settings.horizon != chain.settings.horizon:
        return _no_benefit(
            f"The urgency horizon is {urgency.settings.horizon:g} days and the post-transplant horizon is "
            f"{chain.settings.horizon:g}. Make the horizons equal."
        )
    primary, first = urgency.model(urgency.settings.primary), urgency.first_window
    try:
        days = days_with_transplant(chain)
    except (InputError, ModelError) as error:
        return _no_benefit(f"The post-transplant formula cannot be applied to the values at listing: {error}")
    without = primary.days(first.covariates.assign(**chain.waitlist.study.scoring.hold))
    rows = pd.DataFrame({"id": chain.waitlist.cohort.ids(first.candidate), "urgency_days": without})
    rows["post_transplant_days"] = days[first.candidate].clip(0, chain.horizon)
    rows["benefit_days"] = rows["post_transplant_days"] - rows["urgency_days"]
    scored = rows.dropna().drop(columns="id")
    if scored.empty:
        return _no_benefit("No candidate has every post-transplant covariate at listing.")
    models = {"urgency": primary, "post_transplant": chain.restricted_mean.model}
    counts = {
        "scored": len(scored),
        "unscored": len(rows) - len(scored),
        "positive": int((scored["benefit_days"] > 0).sum()),
        "clipped": int(((days < 0) | (days > chain.horizon)).sum()),
        "geometric": [name for name, model in models.items() if is_geometric(model)],
    }
    return Findings(
        tables={"benefit": scored.quantile(list(QUANTILES)).rename_axis("quantile").reset_index()},
        private={"benefit": rows},
        facts={"benefit": counts},
        warnings=_warnings(chain, primary, len(rows) - len(scored)),
    )


def _warnings(chain: PostTransplant, primary: DaysModel, unscored: int) -> tuple[Notice, ...]:
    notices = []
    if unscored:
        message = (
            f"No benefit is given for {counted(unscored, 'candidate')} with a post-transplant covariate that is "
            "unknown at listing, or with a level that no recipient has."
        )
        notices.append(Notice("benefit-incomplete", message))
    if is_geometric(primary) != is_geometric(chain.restricted_mean.model):
        scale = primary.scale if isinstance(primary, MeanModel) else "logit"
        message = f'Benefit compares a geometric mean with an ordinary one. Set post_transplant.scale = "{scale}".'
        notices.append(Notice("benefit-scales-differ", message))
    return tuple(notices)
