"""The figures of the report's section on the landmark models."""

from markupsafe import Markup

from waitmark.analyses.findings import Findings
from waitmark.report import labels
from waitmark.report.drawing import colour
from waitmark.report.figures import curve_of, has_coarse_curves, survival_figure
from waitmark.report.forest import fits_of, forest_figure
from waitmark.settings import Study


def figures(study: Study, findings: Findings) -> dict[str, Markup | None]:
    """Draw the landmark models' hazard ratios, and the survival that they predict."""
    fits, predicted = fits_of(study, findings, "landmark"), findings.tables["landmark_survival"].dropna()
    until = float(predicted["time"].max())
    curves = {labels.METHODS[str(x)]: curve_of(rows, until) for x, rows in predicted.groupby("method", sort=False)}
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
