"""The urgency models' coefficients across methods."""

from markupsafe import Markup

from waitmark.analyses.findings import Findings
from waitmark.report import labels
from waitmark.report.figures import forest_figure
from waitmark.settings import Study

HAZARD_METHODS = ("cox", "ipcw-cox")


def figures(study: Study, findings: Findings) -> dict[str, Markup | None]:
    if not study.urgency:
        return {}
    fits = {method: findings.estimates["urgency", method] for method in study.urgency.methods}
    means = {labels.METHODS[method]: fit for method, fit in fits.items() if method not in HAZARD_METHODS}
    hazards = {labels.METHODS[method]: fit for method, fit in fits.items() if method in HAZARD_METHODS}
    is_log = study.urgency.scale == "log"
    axis = "Ratio of days lived, for one unit more" if is_log else "Difference in days lived, for one unit more"
    return {
        "urgency": forest_figure(means, as_ratio=is_log, axis=axis),
        "urgency_hazards": forest_figure(hazards, as_ratio=True, axis="Hazard ratio for death, for one unit more"),
    }
