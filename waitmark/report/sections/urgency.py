"""The figures of the report's section on urgency."""

from dataclasses import replace

import pandas as pd
from markupsafe import Markup

from waitmark.analyses.findings import Findings
from waitmark.report import labels
from waitmark.report.drawing import canvas, colour, inline
from waitmark.report.figures import forest_figure
from waitmark.report.term_labels import TermLabels
from waitmark.settings import Study

_AXES = {"log": "Ratio of days lived", "days": "Difference in days lived", "logit": "Ratio of days lost to days lived"}


def figures(study: Study, findings: Findings) -> dict[str, Markup | list[Markup]]:
    """Draw the coefficients across methods, the percentiles of urgency, and the counts in each window."""
    if not study.urgency:
        return {}
    fits = {method: findings.estimates["urgency", method] for method in study.urgency.methods}
    means = {labels.METHODS[method]: fit for method, fit in fits.items() if method not in labels.HAZARD_METHODS}
    hazards = {labels.METHODS[method]: fit for method, fit in fits.items() if method in labels.HAZARD_METHODS}
    label = TermLabels(study, findings)
    scale = study.urgency.scale
    if scale == "logit":
        means = {name: replace(fit, coef=-fit.coef) for name, fit in means.items()}
    return {
        "urgency": forest_figure(
            means, as_ratio=scale != "days", axis=f"{_AXES[scale]}, for one unit more", label=label
        ),
        "urgency_hazards": forest_figure(
            hazards, as_ratio=True, axis="Hazard ratio for death, for one unit more", label=label
        ),
        "urgency_spread": _spread(findings.tables["urgency_percentiles"], study.urgency.horizon),
        "windows": _windows(findings.tables["windows"]),
    }


def _spread(rows: pd.DataFrame, horizon: float) -> Markup:
    figure = canvas(2.6)
    axes = figure.subplots()
    axes.plot(rows["percentile"], rows["urgency_days"], "o-", color=colour(0), markersize=4)
    axes.set(xlabel="Percentile of the list, most urgent first", ylabel="Predicted days", xlim=(0, 100))
    axes.set_ylim(0, 1.05 * horizon)
    return inline(figure, "Percentiles of urgency at listing")


def _windows(rows: pd.DataFrame) -> Markup:
    figure = canvas(2.4)
    axes = figure.subplots()
    for position, column in enumerate(("candidates", "deaths")):
        counts = rows[column].astype(float)
        axes.plot(rows["start"], counts, "o-", color=colour(position), markersize=4, label=column.capitalize())
    axes.set(xlabel="Day on which the window starts", ylim=(0, None))
    axes.legend()
    return inline(figure, "Candidates and deaths in each window")
