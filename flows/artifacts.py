"""What Prefect's UI shows of a run: counts and estimates that the report or the gate's page also holds."""

import csv
import json
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from urllib.parse import quote

from prefect.artifacts import create_markdown_artifact
from prefect.settings import get_current_settings

from waitmark.flows.server.launch import PAGES, is_own_server
from waitmark.gate.verdict import Check
from waitmark.refresh.gating import GatedExtract
from waitmark.report.verdict import verdicts
from waitmark.settings import Study
from waitmark.storage.workspace import Workspace

_ESTIMATES_SHOWN = 200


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
    create_markdown_artifact("\n\n".join(filter(None, paragraphs)), key=key, description=f"{escaped(study)}: {topic}")


def page_links(root: Path, pages: dict[str, Path]) -> str:
    """Markdown links to published pages of the workspace at `root`, by their labels. A site's own server gets none.

    A link names no host or port, so it holds through a tunnel, and for a run that a temporary server recorded.
    """
    if not is_own_server(Workspace(root), get_current_settings().api.url or ""):
        return ""
    return " · ".join(f"[{label}]({PAGES}{quote(page.relative_to(root).as_posix())})" for label, page in pages.items())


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
        f"**{'Blocked' if gated.verdict.is_blocked else 'Passed'}**. Checks: {counts}.",
        page_links(gated.page.parents[2], {"Open the gate's page": gated.page}),
        _table(("Check", "Effect", "Finding"), rows) if rows else "",
        f"Details: {escaped(gated.page)}",
    )


def show_report(report: Path) -> None:
    """Show a published version's counts, main estimates, verdict and warnings in Prefect's UI.

    They are read back from the published files, so the UI can show nothing that those files withhold.
    """
    manifest = json.loads((report / "manifest.json").read_text(encoding="utf-8"))
    name, cohort = manifest["name"], manifest["cohort"]
    counts = {"candidates": cohort["candidates"], "people": cohort["people"], **cohort["outcomes"]}
    _show(name, "cohort", _table(("Cohort", "Count"), counts.items()))
    primary = Study.model_validate(manifest["settings"]).leading_urgency
    with (report / "tables" / "estimates.csv").open(encoding="utf-8-sig", newline="") as file:
        estimates = list(csv.DictReader(file))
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
    _show(name, "estimates", _table(("Model", "Method", "Term", "Estimate", "Lower", "Upper"), rows))
    warnings = [f"- {escaped(warning['message'])}" for warning in manifest["warnings"]]
    page = report / "report.html"
    pages = {
        "Open the report": page,
        "All versions": report.parent / "index.html",
        "Estimates as CSV": report / "tables" / "estimates.csv",
    }
    links = page_links(report.parents[2], pages)
    judged = verdicts(manifest["accuracy"]) if "accuracy" in manifest else []
    said = [f"**{escaped(verdict.headline)}** {escaped(verdict.detail)}" for verdict in judged]
    _show(name, "report", links, f"Version {manifest['version']}: {escaped(page)}", *said, *warnings)
