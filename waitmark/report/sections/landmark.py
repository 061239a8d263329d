"""The figures of the report's section on the landmark models."""

import numpy as np
from markupsafe import Markup

from waitmark.analyses.findings import Findings
from waitmark.report import labels
from waitmark.report.drawing import colour
from waitmark.report.effect_rows import effects_of
from waitmark.report.figures import has_coarse_curves, survival_figure
from waitmark.report.forest import forest_figure
from waitmark.settings import Study
from waitmark.stats.arrays import floats
from waitmark.stats.curves import Curve


def figures(study: Study, findings: Findings) -> dict[str, Markup | None]:
    """Draw the landmark models' hazard ratios, and the survival that they predict."""
    if not study.landmark:
        return {}
    effects = effects_of(study, findings)
    fits = {labels.METHODS[method]: fit for (model, method), fit in effects.items() if model == "landmark"}
    predicted = findings.tables["landmark_survival"].dropna()
    until = float(predicted["time"].max())
    curves = {
        labels.METHODS[str(method)]: Curve(floats(rows["time"]), floats(rows["survival"]), np.zeros(len(rows)), until)
        for method, rows in predicted.groupby("method", sort=False)
    }
    return {
        "landmark": forest_figure(fits, "the landmark model"),
        "landmark_survival": survival_figure(
            curves,
            until=until,
            description="Predicted survival from a cross-section",
            clock="Days since the cross-section",
            is_coarse=has_coarse_curves(findings),
            tones={title: colour(place) for place, title in enumerate(fits)},  # those of the forest plot
        ),
    }
