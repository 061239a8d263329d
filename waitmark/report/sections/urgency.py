"""The figures of the report's section on urgency."""

import pandas as pd
from markupsafe import Markup

from waitmark.analyses.findings import Findings
from waitmark.report.drawing import canvas, colour, inline
from waitmark.report.forest import fits_of, forest_figure
from waitmark.settings import Study


def figures(study: Study, findings: Findings) -> dict[str, Markup | None]:
    """Draw the effects across methods, and the percentiles of urgency."""
    if not study.urgency:
        return {}
    return {
        "urgency": forest_figure(fits_of(study, findings, "urgency"), "urgency"),
        "urgency_spread": _spread(findings.tables["urgency_percentiles"], study.urgency.horizon, study.cohort.start),
    }


def _spread(rows: pd.DataFrame, horizon: float, start: str) -> Markup | None:
    if rows["urgency_days"].isna().all():
        return None
    figure = canvas(2.0, is_half=True)
    axes = figure.subplots()
    axes.plot(rows["percentile"], rows["urgency_days"], "o-", color=colour(0), markersize=4)
    axes.set(xlabel="Percentile of the list, most urgent first", ylabel="Predicted days", xlim=(0, 100))
    axes.set_ylim(0, 1.05 * horizon)
    return inline(figure, f"Percentiles of urgency at {start}")
