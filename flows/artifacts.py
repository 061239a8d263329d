"""What Prefect's UI shows of a run: counts and estimates that the report or the gate's page also holds."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from prefect.artifacts import create_markdown_artifact
from prefect.settings import get_current_settings

from waitmark.flows.dialogs import SIGNING_IN
from waitmark.flows.server.launch import is_own_server, page_address
from waitmark.gate.verdict import Check
from waitmark.refresh.gating import GatedExtract
from waitmark.report.declared.warnings import WARNINGS
from waitmark.report.numbers import HIDDEN
from waitmark.settings import Study
from waitmark.storage.published import finding_of, read_document
from waitmark.storage.workspace import Workspace

_ESTIMATES_SHOWN = 200
_TOPICS = {
    "gate": "What the data checks found",
    "cohort": "Who was analysed",
    "estimates": "The fitted coefficients",
    "report": "The finding and the report",
}
_EFFECTS = (
    "A check that **blocks** stops the run, and nothing is published. One that **warns**, or that the study has "
    "**waived**, lets it go on. **Cleaned** means that the check held only after the registry's cleaning rules."
)


def escaped(text: object) -> str:
    """Text that is safe to put in Markdown.

    Special characters become character references, which show as text and cannot make a tag, link, image or table cell.
    """
    plain = re.sub(r"[\x00-\x1f\x7f]", " ", str(text))
    return re.sub(r"[\\`*_\[\]<>&|!#~@$]|:(?=//)|(?<=www)\.", lambda match: f"&#{ord(match[0])};", plain)


def _table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    return "\n".join(f"| {' | '.join(map(escaped, row))} |" for row in (header, ["---"] * len(header), *rows))


def _show(study: str, topic: str, *paragraphs: str) -> None:
    key = re.sub(r"[^a-z0-9]+", "-", f"{study} {topic}".lower()).strip("-")
    description = f"{_TOPICS[topic]}, for {escaped(study)}"
    create_markdown_artifact("\n\n".join(filter(None, paragraphs)), key=key, description=description)


def page_links(root: Path, pages: dict[str, Path]) -> str:
    """Markdown links to published pages of the workspace at `root`, by their labels, and how to sign in to them.

    A site's own server has no pages, and so gets neither.
    """
    if not is_own_server(Workspace(root), get_current_settings().api.url or ""):
        return ""
    links = (f"[{label}]({page_address(page.relative_to(root).as_posix())})" for label, page in pages.items())
    return f"{' · '.join(links)}\n\n{SIGNING_IN}"


def _effect(check: Check) -> str:
    return (
        "blocks" if check.blocks else "waived" if check.waiver else "warns" if check.status == "failed" else "cleaned"
    )


def show_gate(gated: GatedExtract) -> None:
    """Show the gate's verdict in Prefect's UI, with each check that did not pass."""
    checks = gated.verdict.checks
    rows = [(check.name, _effect(check), check.warning) for check in gated.verdict.findings]
    counts = ", ".join(f"{count} {status}" for status, count in Counter(check.status for check in checks).items())
    _show(
        gated.study.name,
        "gate",
        f"**{'Blocked' if gated.verdict.is_blocked else 'Passed'}**. The gate checks the data before anything is "
        f"published. Its checks: {counts}.",
        page_links(gated.page.parents[2], {"Open the gate's page": gated.page}),
        _table(("Check", "Effect", "Finding"), rows) if rows else "",
        _EFFECTS if rows else "",
        f"Every check is on the gate's page, in the file {escaped(gated.page)}",
    )


def show_report(report: Path) -> None:
    """Show a published version's counts, main estimates, finding and warnings in Prefect's UI.

    The counts are read back from the published tables, and not from the manifest, which keeps the small ones.
    """
    manifest = read_document(report / "manifest.json")
    counts = [("Candidates", row["count"]) for row in _rows(report, "cohort_flow") if row["action"] == "analysed"]
    counts += [(f"Outcome: {row['outcome']}", row["candidates"]) for row in _rows(report, "outcomes")]
    about = (
        f"Those whom version {manifest['version']} analysed, and how their follow-up ended. "
        "A person who was listed more than once can be several candidates. Small counts are hidden, as in the report."
    )
    table = _table(("Cohort", "Count"), ((what, count or HIDDEN) for what, count in counts))
    _show(manifest["name"], "cohort", about, table)
    _show_estimates(report, manifest)
    _show_finding(report, manifest, f"This run published version {manifest['version']}.")


def show_unchanged(report: Path) -> None:
    """Show the report in force, for a run that had nothing new to publish."""
    manifest = read_document(report / "manifest.json")
    opening = (
        f"This run published nothing: its data, settings and software are those of version {manifest['version']}, "
        f"of {manifest['published'][:10]}. That is the report in force."
    )
    _show_finding(report, manifest, opening)


def _rows(report: Path, table: str) -> list[dict[str, str]]:
    """The rows of a published table, as text. A hidden count is empty."""
    with (report / "tables" / f"{table}.csv").open(encoding="utf-8-sig", newline="") as lines:
        return list(csv.DictReader(lines))


def _show_estimates(report: Path, manifest: dict[str, Any]) -> None:
    primary, file = Study.model_validate(manifest["settings"]).leading_urgency, report / "tables" / "estimates.csv"
    estimates = _rows(report, "estimates")
    main = [row for row in estimates if (row["model"], row["method"]) == ("urgency", primary)] or estimates
    rows = [
        (
            row["model"],
            row["method"],
            row["term"],
            *(f"{float(row[k] or 'nan'):.4g}" for k in ("estimate", "lower", "upper")),
        )
        for row in main[:_ESTIMATES_SHOWN]
    ]
    about = (
        f"For the statistician: {len(rows)} of the {len(estimates)} coefficients of version {manifest['version']}, "
        "with their 95% limits, on each model's own scale. The report says what they mean."
    )
    links = page_links(report.parents[2], {"All estimates as CSV": file})
    table = _table(("Model", "Method", "Term", "Estimate", "Lower", "Upper"), rows)
    _show(manifest["name"], "estimates", about, table, links)


def _show_finding(report: Path, manifest: dict[str, Any], opening: str) -> None:
    page, codes = report / "report.html", dict.fromkeys(each["code"] for each in manifest["warnings"])
    # A warning's own message can hold a small count, which the manifest does not hide.
    warnings = [f"- {escaped(code)}: {WARNINGS.get(code, 'This check of the data did not pass.')}" for code in codes]
    _show(
        manifest["name"],
        "report",
        opening,
        *(f"**{escaped(line)}**" for line in finding_of(report)),
        page_links(report.parents[2], {"Open the report": page, "All versions": report.parent / "index.html"}),
        f"The report is the file {escaped(page)}",
        "Warnings, which the report's appendix gives in full:" if warnings else "",
        *warnings,
    )
