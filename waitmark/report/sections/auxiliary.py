"""The figure of the report's section on auxiliary variables."""

from markupsafe import Markup

from waitmark.analyses.findings import Findings
from waitmark.report.figures import curve_of, has_coarse_curves, survival_figure
from waitmark.report.term_labels import TermLabels
from waitmark.settings import Study


def figures(study: Study, findings: Findings) -> dict[str, Markup | None]:
    """Draw survival in each group of `by`, as the last of the study's auxiliary methods estimates it."""
    if not (study.auxiliary and study.auxiliary.by):
        return {}
    rows, label = findings.tables["group_survival"].dropna(subset="survival"), TermLabels(study, findings)
    curves = {
        label.group(study.auxiliary.by, str(group)): curve_of(own, own["time"].max())
        for group, own in rows[rows["method"] == study.auxiliary.methods[-1]].groupby("group", sort=False)
    }
    until, is_coarse = float(rows["time"].max()), has_coarse_curves(findings)
    svg = survival_figure(curves, until=until, description="Survival in each group", is_coarse=is_coarse)
    return {"auxiliary_groups": svg}
