"""Assembles `report.html`."""

from collections.abc import Mapping, Sequence
from typing import Any

from waitmark.analyses.findings import Findings
from waitmark.analyses.frames import estimates_table
from waitmark.report import labels
from waitmark.report.drawing import style
from waitmark.report.pages import render_page
from waitmark.report.section import ReportSection
from waitmark.report.sections import (
    assumptions,
    incidence,
    validation,
    waitlist,
)
from waitmark.report.term_labels import TermLabels
from waitmark.settings import Study
from waitmark.study.editions import changed_by_edition_2

_INCIDENCE = ReportSection("incidence", "incidence", "Leaving the list", incidence.figures, needs="incidence")
_BEFORE_MODELS = (
    ReportSection("cohort", "cohort", "Cohort", waitlist.figures),
    ReportSection("missing_values", "missing-values", "Missing values", needs="missing_values"),
    ReportSection("data", "data", "Data checks"),
    _INCIDENCE,
    ReportSection("survival", "survival", "Survival"),
    ReportSection("censoring", "weights", "Weights", needs="weights"),
)
_AFTER_MODELS = (
    ReportSection("validation", "validation", "How well it predicts", validation.figures, needs="accuracy"),
    ReportSection("assumptions", "assumptions", "Assumptions", assumptions.figures, needs="assumptions"),
    ReportSection("drift", "drift", "The previous model on new follow-up", needs="drift"),
    ReportSection("changes", "changes", "Since the last version", needs="changes"),
    ReportSection("methods", "methods", "Methods"),
)


def report_page(
    study: Study, findings: Findings, manifest: Mapping[str, Any], model_sections: Sequence[ReportSection]
) -> str:
    """The whole page, with the sections of the study's models in the middle.

    `findings` and `manifest` must have been through `disclose`, which hides small counts.
    """
    offered = (*_BEFORE_MODELS, *model_sections, *_AFTER_MODELS)
    sections = [section for section in offered if not section.needs or manifest.get(section.needs)]
    if labels.is_trial(study):  # a trial has no list to leave
        sections = [section for section in sections if section is not _INCIDENCE]
    with style():
        figures = {name: svg for section in sections for name, svg in section.figures(study, findings).items()}
    label, estimates = TermLabels(study, findings), estimates_table(findings.estimates)
    estimates["label"] = estimates["term"].map(label)
    return render_page(
        "report",
        study=study,
        manifest=manifest,
        facts=findings.facts,
        tables={name: table.to_dict("records") for name, table in findings.tables.items()},
        estimates={key: rows.to_dict("records") for key, rows in estimates.groupby(["model", "method"], sort=False)},
        sections=sections,
        model_sections=[section for section in model_sections if section in sections],
        figures=figures,
        edition_changes=[labels.EDITION_CHANGES[setting] for setting in changed_by_edition_2(study)],
        zero_length=labels.zero_length(findings.facts),
        label=label,
        is_trial=labels.is_trial(study),
        person="patient" if labels.is_trial(study) else "candidate",
        outcome_names=labels.outcome_names(study),
    )
