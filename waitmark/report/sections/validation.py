"""The figure of the report's section on validation."""

from markupsafe import Markup

from waitmark.analyses.findings import Findings
from waitmark.report import labels
from waitmark.report.drawing import GREY, MARKERS, canvas, colour, inline
from waitmark.settings import Study


def figures(study: Study, findings: Findings) -> dict[str, Markup | None]:
    """Draw the calibration plot: observed against predicted days, in each risk group of held-out candidates."""
    if "calibration" not in findings.tables:
        return {}
    rows = findings.tables["calibration"]
    figure = canvas(4.2)
    axes = figure.subplots()
    for position, (method, own) in enumerate(rows.groupby("method", sort=False)):
        axes.plot(
            own["predicted"],
            own["weighted"],
            f"{MARKERS[position % 8]}-",
            color=colour(position),
            label=labels.METHODS[str(method)],
        )
    axes.axline((rows["predicted"].max(),) * 2, slope=1, color=GREY, linestyle="--", linewidth=1)
    axes.set(xlabel="Predicted days", ylabel="Observed days, weighted for transplant")
    axes.legend(loc="best")
    return {"calibration": inline(figure, "Observed against predicted days in each risk group")}
