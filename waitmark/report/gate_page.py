"""Writes the page that says what the gate found, and the private list of the rows behind it."""

from pathlib import Path

from waitmark.gate.verdict import Verdict
from waitmark.report.pages import render_page
from waitmark.settings import Study
from waitmark.storage.csv_files import write_csv
from waitmark.storage.private_files import replacing
from waitmark.storage.workspace import Workspace
from waitmark.warehouse.extract import Extract


def write_gate_page(
    workspace: Workspace, study: Study, version: str, extract: Extract, verdict: Verdict, *, is_fitted: bool = False
) -> Path:
    """Write the gate's page, and a private file of any rows that failed a check. Returns the page's path.

    `is_fitted` says that the models have been fitted, and that the verdict has their checks too.
    """
    page, rows = workspace.gate_page(study.name, version), workspace.gate_rows(study.name, version)
    if len(verdict.offending_rows):
        with replacing(rows) as draft:
            write_csv(verdict.offending_rows, draft)
    listed = rows.relative_to(workspace.root) if len(verdict.offending_rows) else None
    with replacing(page, private=False) as draft:
        shown = {"files": extract.files, "verdict": verdict, "rows": listed, "is_fitted": is_fitted}
        draft.write_text(render_page("gate", study=study, **shown), encoding="utf-8")
    return page
