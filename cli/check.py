"""`waitmark check`: reads an extract and runs the data gate, without fitting a model."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from waitmark.cli.options import Json, StudyFile, WorkspaceFolder
from waitmark.cli.output import note, say, say_json
from waitmark.errors import DataError
from waitmark.flows.loading import loading
from waitmark.refresh.status import skipping
from waitmark.storage.faults import private_errors
from waitmark.storage.workspace import DEFAULT, Workspace
from waitmark.wording import counted, listing

if TYPE_CHECKING:
    from waitmark.refresh.gating import GatedExtract
    from waitmark.refresh.preview import CohortPreview

_MAX_IGNORED_SHOWN = 20


def check(study: StudyFile, /, *, workspace: WorkspaceFolder = DEFAULT, json: Json = False) -> int:
    """Read the extract, run the data gate and try the study on the data, with no fit and no server."""
    with loading():
        from waitmark.analyses.futures import Known
        from waitmark.intake.folder import ignored_files
        from waitmark.layouts.catalogue import layout_of
        from waitmark.plain_data import plain_data
        from waitmark.refresh.gating import gate_extract, read_extract
        from waitmark.refresh.preview import preview_cohort
        from waitmark.refresh.rehearsal import rehearse
        from waitmark.refresh.version import Version

    version = Version.of(study)
    place = Workspace.open(workspace)
    with private_errors(place.faults), place.lock(f"checking {version.study.name}"):
        gated = gate_extract(place, version, read_extract(place, Known(version))).result()
        preview = preview_cohort(gated)
        if not gated.verdict.is_blocked:
            gated = replace(gated, notices=gated.notices + rehearse(gated, version.truth))
    settings = version.study.extract
    ignored = ignored_files(Path(settings.path), layout_of(settings).tables, version.files.values())
    verdict = gated.verdict
    status = "blocked" if verdict.is_blocked else "passed"
    if json:
        found: dict[str, object] = {
            "files": gated.extract.files,
            "tables": verdict.summary,
            "checks": verdict.checks,
        }
        found |= {"cleaning": gated.extract.cleaning, "warnings": gated.warnings}
        found |= {"cohort": preview, "ignored_files": ignored, "skipped": version.release.skipped}
        say_json(plain_data({"status": status, "error": verdict.reasons or None, "gate_page": gated.page, **found}))
    else:
        say("\n".join([*_description(gated, ignored), *(_cohort_description(preview) if preview else ())]))
        tally = Counter(each.status for each in verdict.checks)
        cleaned = f", and {tally['cleaned']} more once a few rows are cleaned" * bool(tally["cleaned"])
        say(f"{status}: {tally['passed']} of {len(verdict.checks)} checks hold{cleaned}")
    if version.release.skipped:
        note(f"Warning (release-skipped): {skipping(version.release.skipped)}")
    for warning in gated.warnings:
        note(f"Warning ({warning.code}): {warning.message}")
    if verdict.is_blocked:
        note(f"Blocked by the data gate: {verdict.reasons}\nDetails: {gated.page}")
    return DataError.exit_code if verdict.is_blocked else 0


def _description(gated: "GatedExtract", ignored: list[str]) -> Iterator[str]:
    files = [info.file for info in gated.extract.files.values()]
    for table, info in gated.extract.files.items():
        part = f", as {table}" * (files.count(info.file) > 1)
        yield f"{info.file}{part}: {counted(info.rows, 'row')}; {'; '.join(info.how)}"
        for name, column in info.columns.items():
            details = [column.kind, *(how for how in column.how if how != "dates")]
            details += [f"{column.missing:,} missing"] * bool(column.missing)
            shown = f"{name} ({info.own_name(name)})" if name in info.own_names else name
            yield f"  {shown}: {'unusable: ' + column.problem if column.problem else ', '.join(details)}"
    if ignored:
        more = len(ignored) - _MAX_IGNORED_SHOWN
        yield "ignored: " + listing(ignored[:_MAX_IGNORED_SHOWN] + [f"{more:,} more, which --json lists"] * (more > 0))
    for rule in gated.extract.cleaning:
        yield f"{rule.action}: {rule.reason}: {rule.count:,}"
    yield from (f"cleaned: {check.message}" for check in gated.verdict.findings if check.status == "cleaned")
    for table, summary in gated.verdict.summary.items():
        outcomes = "".join(f", {count:,} {outcome}" for outcome, count in summary.outcomes.items())
        yield f"{table}: {counted(summary.rows, 'row')}{outcomes}; {summary.span}"


def _cohort_description(preview: "CohortPreview") -> Iterator[str]:
    yield f"cohort: {counted(preview.candidates, 'candidate')}"
    for reason, count in preview.excluded.items():
        own = [row for row in preview.exclusions if row["reason"] == reason and row["year"] is not None]
        years = ", ".join(f"{row['year']}: {row['candidates']:,}" for row in own)
        yield f"  excluded: {reason}: {count:,}" + (f" (by listing year, {years})" if years else "")
    if preview.yearly_rates:
        yield "first exits from the list, with rates per 100 patient-years:"
        yield "  " + "  ".join(name.replace("_", " ") for name in preview.yearly_rates[0])
    for row in preview.yearly_rates:
        yield "  " + "  ".join(_cell(name, value).rjust(len(name)) for name, value in row.items())


def _cell(name: str, value: float | None) -> str:
    if name == "year":
        return str(value or "all")
    return "-" if value is None else f"{value:,}" if isinstance(value, int) else f"{value:,.1f}"
