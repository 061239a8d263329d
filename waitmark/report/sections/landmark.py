"""The figures of the report's section on the landmark models."""

import numpy as np
from markupsafe import Markup

from waitmark.analyses.findings import Findings
from waitmark.report import labels
from waitmark.report.figures import forest_figure, survival_figure
from waitmark.report.term_labels import TermLabels
from waitmark.settings import Study
from waitmark.stats.arrays import floats
from waitmark.stats.curves import Curve


def figures(study: Study, findings: Findings) -> dict[str, Markup | list[Markup]]:
    """Draw the landmark models' hazard ratios, and the survival that they predict."""
    if not study.landmark:
        return {}
    fits = {labels.METHODS[method]: findings.estimates["landmark", method] for method in study.landmark.methods}
    predicted = findings.tables["landmark_survival"]
    until = float(predicted["time"].max())
    curves = {
        labels.METHODS[str(method)]: Curve(floats(rows["time"]), floats(rows["survival"]), np.zeros(len(rows)), until)
        for method, rows in predicted.groupby("method", sort=False)
    }
    return {
        "landmark": forest_figure(
            fits, as_ratio=True, axis="Hazard ratio for death, for one unit more", label=TermLabels(study, findings)
        ),
        "landmark_survival": survival_figure(
            curves,
            until=until,
            description="Predicted survival from a cross-section",
            clock="Days since the cross-section",
        ),
    }
