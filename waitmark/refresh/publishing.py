"""Publishes a version: whole or not at all, and never altered afterwards."""

import json
import tempfile
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from waitmark.analyses.completed import COMPLETED
from waitmark.analyses.findings import Findings, MethodNotice, Notice
from waitmark.analyses.frames import estimates_table, survival_table
from waitmark.handover.files import write_handover
from waitmark.plain_data import plain_data
from waitmark.refresh.catalogue import report_sections
from waitmark.refresh.gating import GatedExtract
from waitmark.refresh.latest import make_latest
from waitmark.refresh.record import write_exact
from waitmark.refresh.version import Version, resolved_settings
from waitmark.report.changes import Snapshot, changes_since
from waitmark.report.declared.warnings import NOTICES
from waitmark.report.descriptive import change_tables, descriptive_tables
from waitmark.report.disclosure import Policy, disclose
from waitmark.report.figure_files import write_figures
from waitmark.report.finding import finding
from waitmark.report.headline import HEADLINE_TABLES, with_survival
from waitmark.report.report_page import report_page, write_checklist
from waitmark.report.term_labels import TermLabels
from waitmark.settings import Study
from waitmark.storage.checksums import write_manifest
from waitmark.storage.csv_files import write_csv
from waitmark.storage.digests import code_digest, package_versions
from waitmark.storage.parquet_files import write_parts
from waitmark.storage.private_files import private_folder, replacing
from waitmark.storage.versions import damage, previous_version
from waitmark.storage.workspace import Workspace

FORMAT = 1


def publish(
    workspace: Workspace, version: Version, gated: GatedExtract, findings: Findings, timings: Mapping[str, float]
) -> str | None:
    """Write a version's private files and its report, and make it the study's latest.

    The private files come first, then the report, then `latest`, so whatever a reader can find is complete. A
    version that is there already and is damaged is replaced, and a warning of that is returned.
    """
    name = version.study.name
    report, private = workspace.report(name, version.id), workspace.private(name, version.id)
    previous = previous_version(workspace, name, version.id)
    fault = report.exists() and damage(workspace, name, version.id)
    if fault:
        _set_aside(workspace, private)
    if not private.exists():
        with replacing(private) as draft:
            draft.mkdir()
            write_exact(draft, findings)
            for suite in version.suites:  # a suite can hold ids or values, so its copy is private
                (private_folder(draft / "suites") / suite.name).write_text(suite.text, encoding="utf-8", newline="")
            for table, rows in findings.private.items():
                rows.to_parquet(draft / f"{table}.parquet", index=False)
                if table.startswith(COMPLETED):  # for R and SAS
                    write_csv(rows, draft / f"{table}.csv")
            for table, parts in findings.private_in_parts.items():
                write_parts(parts(), draft / f"{table}.parquet")
    if fault or not report.exists():
        with replacing(report, private=False, drafts=workspace.drafts) as draft:
            _write_report(draft, gated.study, _manifest(version, gated, findings, timings), findings, previous, private)
            _set_aside(workspace, report)
    make_latest(workspace, name, version.id)
    warning = (
        f"Version {version.id} was damaged, and has been published again. The old files are in {workspace.faults}."
    )
    return warning if fault else None


def _set_aside(workspace: Workspace, folder: Path) -> None:
    """Move a folder that is to be replaced among the workspace's faults, from where `waitmark prune` removes it."""
    if folder.exists():
        folder.rename(Path(tempfile.mkdtemp(prefix=f"{folder.name}-", dir=private_folder(workspace.faults)), "files"))


def warnings_and_remarks(notices: Sequence[Notice], study: Study) -> dict[str, list[Notice]]:
    """Set apart as remarks the notices that concern only a comparison method, unless the study warns of those too."""
    comparisons = () if study.report.warn_of_comparisons else study.comparisons
    remarks: list[Notice] = [x for x in notices if isinstance(x, MethodNotice) and x.method in comparisons]
    return {"warnings": [Notice(x.code, x.message) for x in notices if x not in remarks], "remarks": remarks}


def _manifest(
    version: Version, gated: GatedExtract, findings: Findings, timings: Mapping[str, float]
) -> dict[str, Any]:
    study, extract, verdict = gated.study, gated.extract, gated.verdict
    manifest: dict[str, Any] = plain_data(
        {
            "format": FORMAT,
            "name": study.name,
            "version": version.id,
            "synthetic": study.synthetic,
            "published": datetime.now(UTC).isoformat(timespec="seconds"),
            "files": {file.name: file.digest for file in version.files.values()},
            "settings": resolved_settings(study),
            **({"suites": {suite.name: suite.digest for suite in version.suites}} if version.suites else {}),
            "code": code_digest(),
            "packages": package_versions(),
            "extract": {"is_dated": extract.is_dated, "files": extract.files, "tables": verdict.summary},
            "release": version.release.name,
            "covariates": verdict.profiles,
            "waivers": {check.name: check.waiver for check in verdict.checks if check.waiver},
            "cleaning": extract.cleaning,
            **findings.facts,
            "gate": verdict.checks,
            "timings": timings,
            **warnings_and_remarks([*findings.warnings, *gated.warnings], study),
        }
    )
    return manifest


def _write_report(
    folder: Path, study: Study, manifest: dict[str, Any], findings: Findings, previous: Path | None, private: Path
) -> None:
    (folder / "tables").mkdir(parents=True)
    tables = {"estimates": estimates_table(findings.estimates), "survival": survival_table(findings.curves)}
    described = findings | Findings(tables=tables | descriptive_tables(study, findings, manifest))
    shown, _ = disclose(described, manifest, Policy(study.report.small_counts), only=("estimates", *HEADLINE_TABLES))
    for kind in NOTICES:
        manifest[kind] = [with_survival(notice, shown.tables) for notice in manifest[kind]]
    manifest["changes"] = changes_since(previous, Snapshot.of(manifest, shown.tables, private))
    described |= Findings(tables=change_tables(manifest))
    shown, shown_manifest = disclose(described, manifest, Policy(study.report.small_counts))
    manifest["finding"] = finding(study, shown)
    for name, table in shown.tables.items():
        write_csv(table, folder / "tables" / f"{name}.csv")
    model = {key: manifest[key] for key in ("format", "name", "version", "synthetic", "settings")} | plain_data(
        findings.models
    )
    (folder / "model.json").write_text(json.dumps(model, indent=1, allow_nan=False) + "\n", encoding="utf-8")
    handover = write_handover(folder, TermLabels(study, shown))
    page = report_page(study, shown, shown_manifest, report_sections(study), handover)
    (folder / "report.html").write_text(page, encoding="utf-8")
    write_figures(page, folder / "figures")
    write_checklist(folder, study, shown, shown_manifest, report_sections(study))
    write_manifest(folder, manifest, folder.rglob("*"), private)
