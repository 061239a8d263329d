"""Assembles `report.html`."""

from collections.abc import Mapping
from typing import Any

from waitmark.analyses.findings import Findings
from waitmark.analyses.frames import estimates_table
from waitmark.editions import changed_by_edition_2
from waitmark.report import labels
from waitmark.report.drawing import style
from waitmark.report.pages import render_page
from waitmark.report.sections import (
    auxiliary,
    correction,
    landmark,
    post_transplant,
    quality,
    urgency,
    validation,
    waitlist,
)
from waitmark.report.term_labels import TermLabels
from waitmark.settings import Study

SECTIONS = (waitlist, urgency, correction, landmark, post_transplant, auxiliary, quality, validation)


def report_page(study: Study, findings: Findings, manifest: Mapping[str, Any]) -> str:
    """`findings` and `manifest` have been through `disclose`."""
    with style():
        figures = {name: svg for section in SECTIONS for name, svg in section.figures(study, findings).items()}
    label, estimates = TermLabels(study, findings), estimates_table(findings.estimates)
    estimates["label"] = estimates["term"].map(label)
    return render_page(
        "report",
        study=study,
        manifest=manifest,
        facts=findings.facts,
        tables={name: table.to_dict("records") for name, table in findings.tables.items()},
        estimates={key: rows.to_dict("records") for key, rows in estimates.groupby(["model", "method"], sort=False)},
        hazard_methods=urgency.HAZARD_METHODS,
        figures=figures,
        edition_changes=[labels.EDITION_CHANGES[setting] for setting in changed_by_edition_2(study)],
        zero_length=labels.zero_length(findings.facts),
        label=label,
        is_trial=labels.is_trial(study),
        person="patient" if labels.is_trial(study) else "candidate",
        outcome_names=labels.outcome_names(study),
    )
