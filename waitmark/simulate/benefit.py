"""A list on which the frail are passed over, and whose candidates' true benefit is known. Times are days.

Half of the candidates are frail. The models of transplant and of selection know who, but the post-transplant formula
does not, as with the hospital stays in Pan & Schaubel (2009).
"""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from waitmark.analyses.findings import settled
from waitmark.analyses.post_transplant.benefit import benefit_findings
from waitmark.analyses.post_transplant.chain import fit_post_transplant, fitted_models
from waitmark.analyses.urgency.chain import fit_urgency
from waitmark.simulate.designs import Design, Draw, Methods, open_tables
from waitmark.stats.arrays import Floats, floats

HORIZON, WAIT, FOLLOW_UP = 365.0, 1095.0, 1095.0
GROUPS = ("no diabetes", "diabetes")
METHODS = ("restricted-mean", "cox", "selection-cox")
STUDY = {
    "edition": 3,
    "censoring": {"formula": "diabetes + frail"},
    "urgency": {"formula": "diabetes", "working": "diabetes + frail", "methods": ["dr-windows"], "windows": 1},
    "post_transplant": {"formula": "diabetes", "selection": {"formula": "diabetes * frail", "band_draws": 100}},
}


def _death_rate(diabetes: Floats, frail: Floats) -> Floats:
    return floats(6e-4 * np.exp(0.5 * diabetes + 0.7 * frail))


def _recipient_rate(diabetes: Floats, frail: Floats, *, is_proportional: bool) -> Floats:
    return floats(np.exp(0.5 * diabetes) * (5e-4 if is_proportional else 2e-4 * np.exp(1.4 * frail)))


def generate(rng: np.random.Generator, n: int, *, is_proportional: bool) -> dict[str, pd.DataFrame]:
    """Generate the tables `candidates` and `recipients`.

    The frail die sooner after a transplant. If `is_proportional`, they take the earlier of two exponential times and
    the others the later, so that over all candidates the hazards are exactly proportional in diabetes. Otherwise
    frailty multiplies the hazard, and the Cox model, which omits it, is only roughly right.
    """
    diabetes, frail = floats(rng.integers(0, 2, (2, n)))
    death = rng.exponential(1 / _death_rate(diabetes, frail))
    transplant = rng.exponential(1 / (3e-3 * np.exp(-0.3 * diabetes - 1.5 * frail)))
    end = np.minimum(np.minimum(death, transplant), WAIT)
    outcome = np.select([end == death, end == transplant], ["death", "transplant"], "waiting")
    first, second = rng.exponential(size=(2, n))
    spent = np.where(frail, np.minimum(first, second), np.maximum(first, second)) if is_proportional else first
    lived = spent / _recipient_rate(diabetes, frail, is_proportional=is_proportional)
    followed = np.minimum(lived, rng.uniform(0, 2 * FOLLOW_UP, n))
    after = {"transplanted": end, "end": end + followed, "outcome": np.where(followed == lived, "death", "alive")}
    return {
        "candidates": pd.DataFrame(
            {"id": range(n), "end": end, "outcome": outcome, "diabetes": diabetes, "frail": frail}
        ),
        "recipients": pd.DataFrame({"id": range(n), **after})[outcome == "transplant"],
    }


def true_benefit(*, is_proportional: bool) -> dict[str, float]:
    """Each group's mean benefit over all of its candidates, frail or not, from the exponential rates."""
    diabetes, frail = floats([[0, 0], [1, 1]]), floats([[0, 1], [0, 1]])
    rates = _recipient_rate(diabetes, frail, is_proportional=is_proportional), _death_rate(diabetes, frail)
    after, without = (-np.expm1(-rate * HORIZON) / rate for rate in rates)
    return dict(zip(GROUPS, (after - without).mean(axis=1).tolist(), strict=True))


def analyse(tables: dict[str, pd.DataFrame]) -> Methods:
    """Fit the study, and give each group's mean benefit as a version would publish it under each `benefit` setting."""
    waitlist = open_tables(tables, **STUDY)
    assert waitlist.study.urgency and waitlist.study.post_transplant
    urgency = fit_urgency(waitlist, waitlist.study.urgency, needs_errors=False)
    after = fitted_models(fit_post_transplant(waitlist, waitlist.study.post_transplant))

    def draws(method: str) -> dict[str, Draw]:
        recipients = replace(after.recipients, settings=after.settings.model_copy(update={"benefit": method}))
        found = settled(benefit_findings(waitlist, replace(after, recipients=recipients), urgency)).result()
        means = found.private["benefit"]["benefit_days"].groupby(urgency.at_listing.result()["diabetes"]).mean()
        return dict(zip(GROUPS, map(Draw, means), strict=True))

    return {method: partial(draws, method) for method in METHODS}


def _sample(rng: np.random.Generator, *, is_proportional: bool) -> Methods:
    return analyse(generate(rng, 4000, is_proportional=is_proportional))


DESIGNS = tuple(
    Design(
        f"benefit-{name}",
        f"Benefit when the frail are passed over: {title}",
        partial(_sample, is_proportional=is_proportional),
        true_benefit(is_proportional=is_proportional),
        replicates=200,
    )
    for name, title, is_proportional in (
        ("proportional", "the Cox model is right for the list", True),
        ("frailty", "its hazards are not quite proportional", False),
    )
)
