"""The figures of the report's sections on the cohort, its survival and the weights."""

from markupsafe import Markup

from waitmark.analyses.findings import Findings
from waitmark.report import labels
from waitmark.report.figures import bar_figure, effective_size_figure, survival_figure
from waitmark.settings import Study


def figures(study: Study, findings: Findings) -> dict[str, Markup | None]:
    """Draw the outcomes, the survival curves and, if there are weights, the effective number at risk."""
    sizes = findings.tables.get("effective_size")
    until = float(findings.curves["km"].end if sizes is None else sizes["time"].max())
    curves = {labels.CURVES[method]: curve for method, curve in findings.curves.items()}
    is_trial = labels.is_trial(study)
    outcomes = findings.tables["outcomes"].set_index("outcome")["candidates"].rename(labels.outcome_names(study))
    return {
        "outcomes": bar_figure(
            outcomes[outcomes.fillna(1) > 0],
            axis="Patients" if is_trial else "Candidates",
            description="How follow-up ended",
        ),
        "survival": survival_figure(
            curves,
            until=until,
            description="Survival" if is_trial else "Survival without a transplant",
            clock="Days since entry" if is_trial else "Days since listing",
        ),
        "effective_size": None if sizes is None else effective_size_figure(sizes),
    }
