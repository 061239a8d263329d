"""What a coefficient on the logit scale means for a candidate: days gained or lost, and days lost per day lived."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from scipy.special import expit

from waitmark.analyses.findings import Notice
from waitmark.analyses.urgency.models import DEATHS_PER_TERM, DaysModel, MeanModel, term_count
from waitmark.messages import Headcount, Message, listed
from waitmark.stats.arrays import Floats, floats
from waitmark.stats.estimate import critical_value
from waitmark.wording import listing

EFFECT_COLUMNS = ["term", "days", "days_lower", "days_upper", "ratio", "ratio_lower", "ratio_upper"]
FEW_EVENTS = "a group has too few events"


def effects(model: DaysModel, rows: pd.DataFrame) -> pd.DataFrame | None:
    """Tabulate each term's effect in days and as a ratio, or return None if the model is not on the logit scale.

    There is a row for each coefficient but the intercept and those of smooth terms. `days` is the change in expected
    days, averaged over `rows`. For a level or an indicator, that is the change from nobody having it to everyone having
    it; for a number, it is the change from one unit more. Its interval is by the delta method. `ratio` is exp(-b), the
    factor by which the term multiplies the days lost per day lived.
    """
    if not (isinstance(model, MeanModel) and model.scale == "logit"):
        return None
    x, estimate, found = model.encoding.matrix(rows), model.estimate, []
    lower, upper = estimate.interval()
    critical = np.broadcast_to(critical_value(estimate.df), estimate.coef.shape)
    for columns in model.encoding.plain_groups.values():
        for j in columns:
            share, gradient = _contrast(x, estimate.coef, columns, j)
            half = critical[j] * np.sqrt(max(float(gradient @ estimate.cov @ gradient), 0.0))
            days = model.horizon * np.array([share, share - half, share + half])
            ratios = np.exp(floats([-estimate.coef[j], -upper[j], -lower[j]]).clip(max=700))
            found.append((estimate.terms[j], *days, *ratios))
    return pd.DataFrame(found, columns=EFFECT_COLUMNS)


def _contrast(x: Floats, coef: Floats, columns: list[int], j: int) -> tuple[float, Floats]:
    """The mean change in the share of the horizon lived as column j rises by 1, and its gradient."""
    own = x[:, columns]
    are_levels = bool(((own == 0) | (own == 1)).all() and own.sum(axis=1).max() <= 1)
    predictor = x @ coef - (own @ coef[columns] if are_levels else 0)  # levels are compared with the reference
    before, after = expit(predictor), expit(predictor + coef[j])
    gradient = (after * (1 - after) - before * (1 - before)) @ x / len(x)
    if are_levels:
        gradient[columns] = 0
    gradient[j] += np.mean(after * (1 - after))
    return float(np.mean(after - before)), gradient


def penalty_warning(model: DaysModel, name: str) -> tuple[Notice, ...]:
    """Warn if the model needed a penalty to keep a coefficient finite. `name` names the fit, and opens the message."""
    cause = "the mean days lived in a group reach the horizon" if isinstance(model, MeanModel) else FEW_EVENTS
    return penalised_terms(model.penalised, name, cause)


def penalised_terms(terms: Iterable[str], name: str, cause: str = FEW_EVENTS) -> tuple[Notice, ...]:
    """Warn that the fit `name` needed a penalty for these terms, if there are any."""
    if not (named := list(dict.fromkeys(terms))):
        return ()
    message = (
        f"{name} has no finite coefficient for {listing(named)}, since {cause}. A weak penalty keeps it finite, so its "
        "size says little. A larger cohort, or a formula with fewer terms or levels, would need none."
    )
    return (Notice("penalised-fit", message),)


def donor_shortages(relaxed: int, without_donors: int, fate: str) -> Message | None:
    """Say for how many an imputation lacked donors, if for any. `fate` says what became of those who had none."""
    faults = {
        Message("the match was relaxed for ", Headcount(relaxed, "candidate")): relaxed,
        Message(Headcount(without_donors), f" had no donor and {fate}"): without_donors,
    }
    return listed((x for x in faults if faults[x]), ", and ") if relaxed or without_donors else None


def few_deaths(name: str, deaths: int, model: DaysModel, advice: str = "") -> tuple[Notice, ...]:
    """Warn if a model that gives a score rests on too few deaths for its terms. `name` follows "The"."""
    terms = term_count(model)
    return few_deaths_warning(name, terms, advice) if deaths < DEATHS_PER_TERM * max(terms, 1) else ()


def few_deaths_warning(name: str, terms: int, advice: str = "") -> tuple[Notice, ...]:
    """The warning itself. It gives no count of deaths, which a report may have to hide."""
    size = f" for each of its {terms} terms" if terms > 1 else " for its one term" * terms
    message = f"The {name} rests on fewer than ten deaths{size}. Its effects and its ranking may be far off."
    return (Notice("few-deaths", Message(message, advice)),)
