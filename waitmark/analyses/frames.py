"""Estimates and curves as data frames, with the columns of the published tables."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from waitmark.settings.methods import POST_TRANSPLANT_METHODS, URGENCY_METHODS
from waitmark.stats.curves import Curve
from waitmark.stats.estimate import Estimate

_ESTIMATE_COLUMNS = ["model", "method", "term", "estimate", "se", "lower", "upper", "p"]
_COX_METHODS = {name for table in (URGENCY_METHODS, POST_TRANSPLANT_METHODS) for name in table if table[name].is_cox}


def estimate_table(estimate: Estimate) -> pd.DataFrame:
    """One fit as a table, with each term's estimate, standard error, 95% interval and p-value."""
    lower, upper = estimate.interval()
    columns = (estimate.terms, estimate.coef, estimate.se, lower, upper, estimate.p)
    return pd.DataFrame(dict(zip(_ESTIMATE_COLUMNS[2:], columns, strict=True)))


def estimates_table(estimates: Mapping[tuple[str, str], Estimate]) -> pd.DataFrame:
    """Several fits, keyed by model and method, stacked in one table."""
    parts = [estimate_table(each).assign(model=model, method=method) for (model, method), each in estimates.items()]
    return pd.concat(parts, ignore_index=True)[_ESTIMATE_COLUMNS] if parts else pd.DataFrame(columns=_ESTIMATE_COLUMNS)


def curve_table(curve: Curve) -> pd.DataFrame:
    """A survival curve as a table, with its standard error and 95% interval at each time."""
    lower, upper = curve.interval()
    return pd.DataFrame(
        {"time": curve.times, "survival": curve.survival, "se": curve.se, "lower": lower, "upper": upper}
    )


def survival_table(curves: Mapping[str, Curve]) -> pd.DataFrame:
    """Several survival curves, keyed by method, stacked in one table."""
    table = pd.concat({method: curve_table(curve) for method, curve in curves.items()}, names=["method", None])
    return table.reset_index(level="method").reset_index(drop=True)


def rescaled_fits(
    before: Mapping[str, Any], after: Mapping[str, Any], estimates: pd.DataFrame
) -> list[tuple[str, str]]:
    """The models and methods whose coefficients cannot be compared between two versions, since the scale changed.

    `before` and `after` are the versions' settings, under dotted names such as `urgency.scale`. A Cox model is never
    listed, since its coefficients do not depend on the scale.
    """
    fits = dict.fromkeys(zip(estimates["model"], estimates["method"], strict=True))
    return [
        (model, method)
        for model, method in fits
        if (after["urgency.primary"] if _is_further(model, method, after) else method) not in _COX_METHODS
        and (scale := f"{model.replace('-', '_')}.scale") in before
        and before[scale] != after.get(scale)
    ]


def _is_further(model: str, method: str, settings: Mapping[str, Any]) -> bool:
    return model == "urgency" and method not in URGENCY_METHODS and "urgency.primary" in settings
