"""Survival curves and weight diagnostics."""

from markupsafe import Markup

from waitmark.analyses.findings import Findings
from waitmark.report import labels
from waitmark.report.figures import effective_size_figure, survival_figure
from waitmark.settings import Study


def figures(study: Study, findings: Findings) -> dict[str, Markup | None]:
    sizes = findings.tables.get("effective_size")
    until = float(findings.curves["km"].end if sizes is None else sizes["time"].max())
    curves = {labels.CURVES[method]: curve for method, curve in findings.curves.items()}
    return {
        "survival": survival_figure(curves, until=until, description="Survival without a transplant"),
        "effective_size": None if sizes is None else effective_size_figure(sizes),
    }
