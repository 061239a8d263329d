"""`waitmark check`."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from waitmark.cli.options import Json, StudyFile, WorkspaceFolder
from waitmark.cli.output import note, say, say_json
from waitmark.errors import DataError
from waitmark.faults import shielded
from waitmark.wording import counted
from waitmark.workspace import DEFAULT, Workspace

if TYPE_CHECKING:
    from waitmark.gate.admission import Admission


def check(study: StudyFile, /, *, workspace: WorkspaceFolder = DEFAULT, json: Json = False) -> int:
    """Read the extract and run the data gate, with no model and no server."""
    from waitmark.analyses.steps import run_directly
    from waitmark.gate.admission import admit
    from waitmark.plain_data import plain_data
    from waitmark.version import Version

    version = Version.of(study)
    place = Workspace.open(workspace)
    with shielded(place.faults), place.lock():
        admission = admit(run_directly, place, version)
    verdict = admission.verdict
    status = "blocked" if verdict.is_blocked else "passed"
    if json:
        found: dict[str, object] = {
            "files": admission.extract.files,
            "tables": verdict.summary,
            "checks": verdict.checks,
        }
        found |= {"cleaning": admission.extract.cleaning, "warnings": admission.warnings}
        say_json(plain_data({"status": status, "error": verdict.reasons or None, "gate_page": admission.page, **found}))
    else:
        say("\n".join(_description(admission)))
        say(f"{status}: {sum(each.status == 'passed' for each in verdict.checks)} of {len(verdict.checks)} checks hold")
    for warning in admission.warnings:
        note(f"Warning ({warning.code}): {warning.message}")
    if verdict.is_blocked:
        note(f"Blocked by the data gate: {verdict.reasons}\nDetails: {admission.page}")
    return DataError.exit_code if verdict.is_blocked else 0


def _description(admission: "Admission") -> Iterator[str]:
    for info in admission.extract.files.values():
        yield f"{info.file}: {counted(info.rows, 'row')}; {'; '.join(info.how)}"
        for name, column in info.columns.items():
            details = [column.kind, *(how for how in column.how if how != "dates")]
            details += [f"{column.missing:,} missing"] * bool(column.missing)
            yield f"  {name}: {'unusable: ' + column.problem if column.problem else ', '.join(details)}"
    for rule in admission.extract.cleaning:
        yield f"{rule.action}: {rule.reason}: {rule.count:,}"
    for table, summary in admission.verdict.summary.items():
        outcomes = "".join(f", {count:,} {outcome}" for outcome, count in summary.outcomes.items())
        yield f"{table}: {counted(summary.rows, 'row')}{outcomes}; {summary.span}"
