"""Assembles `report.html` and `checklist.html`."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from waitmark.analyses.findings import Findings
from waitmark.report import brief, labels
from waitmark.report.drawing import style
from waitmark.report.effect_rows import by_measure, effects_of
from waitmark.report.figure_files import link_figures
from waitmark.report.headline import alive_cells
from waitmark.report.pages import render_page
from waitmark.report.scores import Scores
from waitmark.report.section import ReportSection
from waitmark.report.sections import assumptions, incidence, shapes, validation, waitlist
from waitmark.report.term_labels import TermLabels
from waitmark.report.tripod import tripod_rows
from waitmark.settings import Study
from waitmark.study.editions import changed_by_edition_2

_INCIDENCE = ReportSection("incidence", "incidence", "Leaving the list", incidence.figures, needs="incidence")
_EQUATION = ReportSection("equation", "equation", "The equation")
_BEFORE_MODELS = (
    ReportSection("warnings", "warnings", "Warnings", needs="warnings"),
    ReportSection("cohort", "cohort", "Cohort"),
    ReportSection("missing_values", "missing-values", "Missing values", needs="missing_values"),
    ReportSection("data", "data", "Data checks"),
    _INCIDENCE,
    ReportSection("survival", "survival", "Survival", waitlist.figures),
    ReportSection("censoring", "weights", "Weights", needs="weights"),
)
_AFTER_MODELS = (
    ReportSection("shapes", "shapes", "Shapes", shapes.figures, needs="has_smooths"),
    _EQUATION,
    ReportSection("validation", "validation", "How well it predicts", validation.figures, needs="accuracy"),
    ReportSection("assumptions", "assumptions", "Assumptions", assumptions.figures, needs="assumptions"),
    ReportSection("drift", "drift", "The previous model on new follow-up", needs="drift"),
    ReportSection("changes", "changes", "Since the last version", needs="changes"),
    ReportSection("methods", "methods", "Methods"),
)


def report_page(
    study: Study,
    findings: Findings,
    manifest: Mapping[str, Any],
    model_sections: Sequence[ReportSection],
    handover: Any = None,
) -> str:
    """The whole page: the brief, and then the appendix, with the sections of the study's models in its middle.

    `findings` and `manifest` must have been through `disclose`, which hides small counts. `handover` is what
    `write_handover` returned, without which the page has no equation.
    """
    sections = _sections(study, manifest, model_sections, handover)
    findings |= Findings(facts={"covariates": manifest.get("covariates") or {}})  # their spreads set the terms' steps
    findings |= Findings(facts={"export": manifest.get("export")})  # an export's curves are drawn coarsely
    with style():
        figures = {"brief": waitlist.brief_figure(study, findings)}
        figures |= {name: svg for section in sections for name, svg in section.figures(study, findings).items()}
    effects, contents, label = effects_of(study, findings), _contents(sections, findings), TermLabels(study, findings)
    page = render_page(
        "report",
        study=study,
        manifest=manifest,
        facts=findings.facts,
        tables={name: table.to_dict("records") for name, table in findings.tables.items()},
        effects=effects,
        by_measure=by_measure,
        fitted_defaults=findings.facts.get("fitted_defaults", {}),
        alive=alive_cells(findings.tables),
        brief=brief,
        drivers=brief.drivers(study, findings, effects),
        corrected=waitlist.corrected_method(study, findings),
        contents=contents,
        sections=sections,
        model_sections=[section for section in model_sections if section in sections],
        figures=figures,
        edition_changes=[labels.EDITION_CHANGES[setting] for setting in changed_by_edition_2(study)],
        zero_length=labels.zero_length(findings.facts),
        handover=handover,
        label=label,
        scores=Scores(study, findings, label),
        is_trial=labels.is_trial(study),
        person="patient" if labels.is_trial(study) else "candidate",
        outcome_names=labels.outcome_names(study),
    )
    return link_figures(page)


def write_checklist(
    folder: Path, study: Study, findings: Findings, manifest: Mapping[str, Any], model_sections: Sequence[ReportSection]
) -> None:
    """Write the page that leads from each item of TRIPOD+AI to the report. A trial's report has none."""
    if not labels.is_trial(study):
        titles = {"findings": "Brief"} | _contents(_sections(study, manifest, model_sections, None), findings)
        page = render_page("checklist", study=study, manifest=manifest, rows=tripod_rows(titles, findings.tables))
        (folder / "checklist.html").write_text(page, encoding="utf-8")


def _sections(
    study: Study, manifest: Mapping[str, Any], model_sections: Sequence[ReportSection], handover: Any
) -> list[ReportSection]:
    """The sections of the appendix for which a version has something to show. A trial has no list to leave."""
    lacking = [] if handover and (handover.equations or handover.unwritten) else [_EQUATION]
    lacking += [_INCIDENCE] * labels.is_trial(study)
    offered = (*_BEFORE_MODELS, *model_sections, *_AFTER_MODELS)
    return [x for x in offered if x not in lacking and (not x.needs or manifest.get(x.needs))]


def _contents(sections: Sequence[ReportSection], findings: Findings) -> dict[str, str]:
    """The title of each heading of the appendix, by its anchor. Two sections can have a second heading."""
    second = {
        "cohort": {"characteristics": "Characteristics"} if len(findings.tables.get("characteristics", ())) else {},
        "post-transplant": {"benefit": "Benefit"} if "benefit" in findings.facts else {},
    }
    return {key: title for x in sections for key, title in ({x.anchor: x.title} | second.get(x.anchor, {})).items()}
