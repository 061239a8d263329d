"""`waitmark status`: says how each study in a workspace stands, for a person or a monitor."""

from collections.abc import Iterator
from dataclasses import asdict

from waitmark.cli.options import Json, WorkspaceFolder
from waitmark.cli.output import say, say_json
from waitmark.errors import InputError
from waitmark.refresh.status import StudyStatus, skipping, study_status
from waitmark.storage.records import Records
from waitmark.storage.workspace import DEFAULT, Workspace, is_workspace

ATTENTION = 5


def status(*, workspace: WorkspaceFolder = DEFAULT, json: Json = False) -> int:
    """Show each study's latest version and any hold. The exit code is 5 if something needs attention."""
    place = Workspace(workspace.expanduser().resolve())
    if not is_workspace(place.root):
        raise InputError(f"{workspace} is not a Waitmark workspace that you may read. Name one with --workspace.")
    try:
        studies = [study_status(place, name, checks_files=True) for name in Records(place).names()]
    except OSError as error:
        raise InputError(f"Cannot read {error.filename}: {error.strerror}.") from None
    is_well = bool(studies) and not any(study.alerts for study in studies)
    if json:
        say_json({"status": "ok" if is_well else "attention", "studies": [asdict(study) for study in studies]})
    else:
        say("\n".join(line for study in studies for line in _description(study)) or "No study has run here.")
    return 0 if is_well else ATTENTION


def _description(study: StudyStatus) -> Iterator[str]:
    doing = ["served"] * study.is_served + ["running"] * study.is_running
    yield f"{study.name}: " + ", ".join(["NEEDS ATTENTION" if study.alerts else "ok", *doing])
    if study.published:
        yield f"  latest: {study.latest}, from {study.release}, {study.age_days:,.1f} days old ({study.published})"
    elif not (study.latest or any(alert.code == "damaged" for alert in study.alerts)):
        yield "  latest: nothing is published"
    if study.last_run:
        yield f"  last run: {' at '.join(filter(None, study.last_run.values()))}"
    said = ""
    if hold := study.hold:
        said = hold["reason"] or ""
        since = f" since {hold['since']}" * bool(hold["since"])
        yield f"  on hold{since}: {hold['status']}. {said}".replace("\n", "\n    ")
        yield from [f"  next try: {hold['retry_at']}"] * bool(hold["retry_at"])
    if (skipped := skipping(study.skipped)) not in said:
        yield f"  {skipped}"
    yield from (f"  {alert.code}: {alert.message}" for alert in study.alerts if alert.message != said)
