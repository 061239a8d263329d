"""The events that a study's runs emit, and the runs' names."""

from datetime import datetime
from pathlib import Path

from prefect.events import emit_event
from prefect.runtime import flow_run

from waitmark.errors import InputError
from waitmark.refresh.result import RunResult
from waitmark.study import load_study

ACCEPTED = "waitmark.extract.accepted"
STUDY_LABEL = "waitmark.study"
_EVENTS = {
    "accepted": ACCEPTED,
    "published": "waitmark.report.published",
    "blocked": "waitmark.extract.blocked",
    "failed": "waitmark.refresh.failed",
}


def _study_name(study: str) -> str:
    try:
        return load_study(Path(study)).name
    except InputError:
        return Path(study).name


def run_name() -> str:
    """The name of the current flow run in Prefect's UI: the study's name and the time."""
    return f"{_study_name(flow_run.parameters['study'])} {datetime.now():%Y-%m-%d %H:%M:%S}"


def announce(study: str, result: RunResult) -> None:
    """Emit the Prefect event for a run's result, if its status has one, so that automations can act on it."""
    if event := _EVENTS.get(result.status):
        name = _study_name(study)
        resource = {"prefect.resource.id": f"waitmark.study.{name}", "prefect.resource.name": name, STUDY_LABEL: study}
        emit_event(event, resource, payload={"status": result.status, "message": result.summary})
