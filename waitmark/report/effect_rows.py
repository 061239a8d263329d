"""A fit's terms as the page shows them: labelled, in clinical steps, and as ratios where the model has ratios."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from waitmark.analyses.findings import Findings
from waitmark.analyses.frames import estimate_table
from waitmark.formulas.syntax import is_smooth_coefficient, smoothed
from waitmark.organs.organ import Step
from waitmark.report import labels, numbers
from waitmark.report.numbers import is_known
from waitmark.report.term_labels import TermLabels
from waitmark.settings import Study
from waitmark.stats.estimate import Estimate

LIMITS = ["estimate", "lower", "upper"]
_STAND_IN = 0.9  # the share of the horizon that is used where the report holds no median prediction


@dataclass(frozen=True)
class Measure:
    """What a fit's effects are. `worse` is the side of no effect on which life is shorter."""

    name: str
    is_ratio: bool = True
    worse: Literal["above", "below"] = "above"
    sign: int = 1  # -1 turns the coefficient over

    @property
    def kind(self) -> numbers.Kind:
        return "ratio" if self.is_ratio else "signed"

    def is_worse(self, effect: float) -> bool:
        """Whether this effect means a shorter life."""
        return (effect > float(self.is_ratio)) == (self.worse == "above")


HAZARD_RATIO = Measure("Hazard ratio")
DAYS_LOST = Measure("Ratio of days lost to days lived", sign=-1)
_BY_SCALE = {
    "logit": DAYS_LOST,
    "log": Measure("Ratio of days lived", worse="below"),
    "days": Measure("Difference in days lived", is_ratio=False, worse="below"),
}
_QUALITY = {
    "log": Measure("Ratio of quality-adjusted days", worse="below"),
    "days": Measure("Difference in quality-adjusted days", is_ratio=False, worse="below"),
}
_FIXED = {
    ("removal", "cox"): Measure("Hazard ratio for removal"),
    ("selection", "logistic"): Measure("Odds ratio"),
    ("post-transplant", "selection-bias"): Measure("Ratio of hazard ratios"),
}


@dataclass(frozen=True)
class Effects:
    """One fit's effects.

    `rows` has `term`, `label`, `estimate`, `lower`, `upper`, `p` and `z`. A model of expected days also has `days`,
    `days_lower` and `days_upper`: the change for someone who would otherwise be predicted `typical` days. Those are the
    median prediction if `is_median`, and otherwise an example that says nothing of the cohort.
    """

    measure: Measure
    rows: pd.DataFrame
    typical: float | None = None
    is_median: bool = False

    @property
    def records(self) -> list[dict[str, object]]:
        return [{str(key): value for key, value in row.items()} for row in self.rows.to_dict("records")]

    @property
    def columns(self) -> list[list[numbers.Interval]]:
        """The effects as text: first in days, if the model has them, and then in its own measure."""
        days = [numbers.intervals(self.records, "signed", "days days_lower days_upper")] if self.typical else []
        return [*days, numbers.intervals(self.records, self.measure.kind)]


def _measure_of(study: Study, model: str, method: str) -> Measure:
    """The measure in which a fit's effects are shown."""
    if model == "urgency" and study.urgency and study.method_of(method) not in labels.HAZARD_METHODS:
        return _BY_SCALE[study.urgency.scale]
    if method == "restricted-mean" and study.post_transplant:
        return _BY_SCALE[study.post_transplant.scale]
    if model == "quality" and study.quality:
        return _QUALITY["log" if study.quality.scale == "log" else "days"]
    return _FIXED.get((model, method), HAZARD_RATIO)


def effects_of(study: Study, findings: Findings) -> dict[tuple[str, str], Effects]:
    """The effects of every fit, by model and method. The intercept is left out."""
    label, found = TermLabels(study, findings), {}
    for (model, method), fit in findings.estimates.items():
        rows = _rows(fit, smooth_terms(findings, model, method))
        measure, steps = _measure_of(study, model, method), [_step(label, row) for row in rows.to_dict("records")]
        scaled = rows[LIMITS].to_numpy(float) * np.array([step.size for step in steps]).reshape(-1, 1)
        shown = scaled if measure.sign > 0 else -scaled[:, [0, 2, 1]]
        rows = rows.assign(label=[step.label for step in steps], z=rows["estimate"] / rows["se"]).drop(columns="se")
        rows[LIMITS] = np.exp(shown.clip(max=700)) if measure.is_ratio else shown
        typical = median = None
        if measure is DAYS_LOST:
            median, horizon = _median(study, findings, model)
            typical = median or _STAND_IN * horizon
            rows[["days", "days_lower", "days_upper"]] = horizon * expit(logit(typical / horizon) + scaled) - typical
        found[model, method] = Effects(measure, rows, typical, is_median=median is not None)
    return found


def smooth_terms(findings: Findings, model: str, method: str) -> pd.DataFrame:
    """One fit's rows of the table `smooth_terms`."""
    table = findings.tables.get("smooth_terms", pd.DataFrame(columns=["model", "method", "term"]))
    return table[(table["model"] == model) & (table["method"] == method)]


def _rows(fit: Estimate, smooths: pd.DataFrame) -> pd.DataFrame:
    """A fit's coefficients. In place of a smooth term's stands one row, for a high value against a low one."""
    rows = estimate_table(fit)
    if len(smooths):
        first = [fit.terms.index(f"{term}[1]") for term in smooths["term"]]
        rows = pd.concat([rows, smooths[[*rows, "low", "high"]].set_axis(first)]).sort_index()
    is_shown = [term != "Intercept" and not is_smooth_coefficient(term) for term in rows["term"]]
    return rows.loc[is_shown].dropna(subset="estimate").reset_index(drop=True)


def _step(label: TermLabels, row: Mapping[str, Any]) -> Step:
    if not smoothed(row["term"]):
        return label.step(row["term"])
    return Step(f"{label(row['term'])}: {numbers.setting(row['high'])} against {numbers.setting(row['low'])}")


def by_measure(
    effects: Mapping[tuple[str, str], Effects], model: str, methods: Iterable[str]
) -> dict[Measure, list[dict[str, object]]]:
    """The rows of a model's fits by these methods, under their measure. Each row gains its method's title as `fit`."""
    found: dict[Measure, list[dict[str, object]]] = {}
    for method in methods:
        if (fit := effects.get((model, method))) and len(fit.rows):
            found.setdefault(fit.measure, []).extend(row | {"fit": labels.METHODS[method]} for row in fit.records)
    return found


def _median(study: Study, findings: Findings, model: str) -> tuple[float | None, float]:
    """The median predicted days at listing, if the report holds them, and the horizon."""
    settings, table, column, place, middle = (
        (study.urgency, "urgency_percentiles", "urgency_days", "percentile", 50)
        if model == "urgency"
        else (study.post_transplant, "benefit", "post_transplant_days", "quantile", 0.5)
    )
    assert settings
    rows = findings.tables[table].to_dict("records") if table in findings.tables else []
    days = next((row[column] for row in rows if row[place] == middle), None)
    is_usable = days is not None and is_known(days) and 0 < days < settings.horizon
    return float(days) if days and is_usable else None, settings.horizon
