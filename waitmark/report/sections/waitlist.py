"""The figures of the report's sections on survival and the weights, and that of the brief."""

from markupsafe import Markup

from waitmark.analyses.findings import Findings
from waitmark.report import labels
from waitmark.report.figures import effective_size_figure, has_coarse_curves, survival_figure
from waitmark.settings import Study


def figures(study: Study, findings: Findings) -> dict[str, Markup | None]:
    """Draw the survival curves and, if there are weights, the effective number at risk."""
    sizes = findings.tables.get("effective_size")
    curves = {labels.CURVES[method]: curve for method, curve in findings.curves.items()}
    name = "Survival" if labels.is_trial(study) else "Survival without a transplant"
    return {
        "survival": survival_figure(
            curves, until=_until(findings), description=name, clock=_clock(study), is_coarse=has_coarse_curves(findings)
        ),
        "effective_size": None if sizes is None or sizes.empty else effective_size_figure(sizes),
    }


def corrected_method(study: Study, findings: Findings) -> str | None:
    """The corrected curve that the brief quotes, if there is one."""
    preferred = ("ipcw", "mi", *reversed(study.auxiliary.methods if study.auxiliary else ()))
    return next((method for method in preferred if method in findings.curves), None)


def brief_figure(study: Study, findings: Findings) -> Markup | None:
    """Draw the usual curve and the corrected one, up to the urgency model's horizon."""
    if "km" not in findings.curves:
        return None
    curves = {"Uncorrected": findings.curves["km"]}
    if method := corrected_method(study, findings):
        curves["Corrected"] = findings.curves[method]
    until = min(study.urgency.horizon, findings.curves["km"].end) if study.urgency else _until(findings)
    return survival_figure(
        curves,
        until=until,
        description="Survival in brief",
        clock=_clock(study),
        is_half=True,
        is_coarse=has_coarse_curves(findings),
    )


def _until(findings: Findings) -> float:
    sizes = findings.tables.get("effective_size")
    if sizes is not None and len(sizes):
        return float(sizes["time"].max())
    return findings.curves["km"].end if "km" in findings.curves else 0


def _clock(study: Study) -> str:
    return "Days since entry" if labels.is_trial(study) else "Days since listing"
