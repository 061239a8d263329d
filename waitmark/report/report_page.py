"""Assembles `report.html`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from markupsafe import Markup

from waitmark.analyses.findings import Findings
from waitmark.report import labels
from waitmark.report.drawing import style
from waitmark.report.figures import effective_size_figure, forest_figure, survival_figure
from waitmark.report.pages import render_page
from waitmark.report.tables import curve_table, estimates_table
from waitmark.settings import Study

HAZARD_METHODS = ("cox", "ipcw-cox")


def report_page(study: Study, findings: Findings, manifest: Mapping[str, Any]) -> str:
    with style():
        figures = _figures(study, findings)
    estimates = estimates_table(findings.estimates)
    at = np.array([study.urgency.horizon if study.urgency else 365.0])
    return render_page(
        "report",
        study=study,
        manifest=manifest,
        facts=findings.facts,
        tables={name: table.to_dict("records") for name, table in findings.tables.items()},
        estimates={key: rows.to_dict("records") for key, rows in estimates.groupby(["model", "method"], sort=False)},
        alive={
            method: curve_table(curve.at(at)).iloc[0] for method, curve in findings.curves.items() if curve.end >= at[0]
        },
        hazard_methods=HAZARD_METHODS,
        figures=figures,
    )


def _figures(study: Study, findings: Findings) -> dict[str, Markup | None]:
    sizes = findings.tables.get("effective_size")
    until = float(findings.curves["km"].end if sizes is None else sizes["time"].max())
    curves = {labels.CURVES[method]: curve for method, curve in findings.curves.items()}
    figures: dict[str, Markup | None] = {
        "survival": survival_figure(curves, until=until, description="Survival without a transplant")
    }
    if sizes is not None:
        figures["effective_size"] = effective_size_figure(sizes)
    if study.urgency:
        fits = {method: findings.estimates["urgency", method] for method in study.urgency.methods}
        means = {labels.METHODS[method]: fit for method, fit in fits.items() if method not in HAZARD_METHODS}
        hazards = {labels.METHODS[method]: fit for method, fit in fits.items() if method in HAZARD_METHODS}
        is_log = study.urgency.scale == "log"
        axis = "Ratio of days lived, for one unit more" if is_log else "Difference in days lived, for one unit more"
        figures["urgency"] = forest_figure(means, as_ratio=is_log, axis=axis)
        figures["urgency_hazards"] = forest_figure(
            hazards, as_ratio=True, axis="Hazard ratio for death, for one unit more"
        )
    return figures
