"""Assembles `report.html`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from waitmark.analyses.findings import Findings
from waitmark.report.drawing import style
from waitmark.report.pages import render_page
from waitmark.report.sections import auxiliary, landmark, post_transplant, quality, urgency, validation, waitlist
from waitmark.report.tables import curve_table, estimates_table
from waitmark.settings import Study

SECTIONS = (waitlist, urgency, landmark, post_transplant, auxiliary, quality, validation)


def report_page(study: Study, findings: Findings, manifest: Mapping[str, Any]) -> str:
    with style():
        figures = {name: svg for section in SECTIONS for name, svg in section.figures(study, findings).items()}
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
        hazard_methods=urgency.HAZARD_METHODS,
        figures=figures,
    )
