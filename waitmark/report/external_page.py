"""Words the result of `waitmark validate`, and writes its page and tables."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from waitmark.analyses.findings import Findings
from waitmark.errors import InputError
from waitmark.report import numbers
from waitmark.report.drawing import style
from waitmark.report.pages import render_page
from waitmark.report.scores import Scores
from waitmark.report.sections.validation import figures
from waitmark.report.term_labels import TermLabels
from waitmark.settings import Study
from waitmark.storage.csv_files import write_csv
from waitmark.storage.permissions import PUBLISHED
from waitmark.storage.private_files import replacing
from waitmark.storage.workspace import is_workspace

PAGE = "validation.html"
TABLES = ("accuracy", "group_gaps", "group_calibration", "populations", "score_pairs", "reclassification", "band_moves")
MEASURES = {
    "concordance": "concordance, %",
    "concordance_gain": "gain over the score in use, points",
    "error_days": "error, days",
    "bias_days": "bias (predicted less observed), days",
    "auc": "AUC at the horizon, %",
    "brier": "Brier score, %",
}


def measured(row: Mapping[str, Any]) -> str:
    """A row of the table `accuracy` as text, such as `77.0 (75.1 to 78.9)`."""
    if row["estimate"] is None:
        return "hidden"
    scale = 1 if row["measure"].endswith("_days") else 100
    estimate, lower, upper = (scale * row[key] for key in ("estimate", "lower", "upper"))
    return f"{estimate:.1f} ({lower:.1f} to {upper:.1f})"


def compared(row: Mapping[str, Any]) -> tuple[str, str, str, str]:
    """A row of the table `populations` as text: what it describes, its two values and their difference."""

    def cell(value: float | None) -> str:
        if value is None:
            return "not given"
        is_share, is_count = row["statistic"] == "share", row["statistic"] == "count"
        return numbers.percent(value) if is_share else numbers.whole(value) if is_count else numbers.number(value)

    part = row["level"] or ("" if row["statistic"] == "count" else row["statistic"].replace("_", " "))
    difference = row["standardised_difference"]
    shift = "" if difference is None else numbers.fixed(difference, 2, sign=True)
    return ", ".join(filter(None, (row["column"], part))), cell(row["published"]), cell(row["new"]), shift


def require_unpublished(output: Path) -> None:
    """Refuse an output folder that lies in a published version, or among a workspace's published files."""
    for folder in (output, *output.parents):
        is_published = is_workspace(folder.parent) and folder.name in PUBLISHED
        if is_published or ((folder / "model.json").exists() and (folder / "manifest.json").exists()):
            raise InputError(f"--output lies in {folder}, which is published and never altered. Choose another folder.")


def require_free_folder(output: Path, extract: Path) -> None:
    """Refuse an output folder that is a file, or whose files would land in a published version or in the extract."""
    if output.exists() and not output.is_dir():
        raise InputError(f"--output should name a folder, and {output} is not one.")
    require_unpublished(output)
    if output.is_relative_to(extract.resolve()):
        raise InputError("--output lies in the extract's folder. Choose another.")


def write_validation(
    output: Path, study: Study, findings: Findings, summary: Mapping[str, Any], *, is_dated: bool
) -> None:
    """Write the tables and then the page, in place of any from an earlier call. Small counts must be hidden already.

    The page has the same section on accuracy as a report.
    """
    tables, label = findings.tables, TermLabels(study, findings)
    with style():
        drawn = figures(study, findings)
    page = render_page(
        "external",
        study=study,
        summary=summary,
        manifest={"extract": {"is_dated": is_dated}},
        facts=findings.facts,
        tables={name: table.to_dict("records") for name, table in tables.items()},
        figures=drawn,
        label=label,
        scores=Scores(study, findings, label),
        compared=compared,
        is_frozen=True,
    )
    try:
        for path in (output / PAGE, *(output / "tables" / f"{name}.csv" for name in TABLES)):
            path.unlink(missing_ok=True)
        for name, table in tables.items():
            with replacing(output / "tables" / f"{name}.csv") as draft:
                write_csv(table, draft)
        with replacing(output / PAGE) as draft:
            draft.write_text(page, encoding="utf-8")
    except OSError as error:
        raise InputError(f"Cannot write to {output}: {error.strerror}. Choose another with --output.") from None
