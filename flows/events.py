"""The events that a study's runs emit, and the runs' names."""

from datetime import datetime
from pathlib import Path

from prefect.events import emit_event
from prefect.runtime import flow_run

from waitmark.refresh.hold import Hold
from waitmark.storage.workspace import Workspace

ACCEPTED = "waitmark.extract.accepted"
STUDY_LABEL = "waitmark.study"
EVENTS = {
    "accepted": ACCEPTED,
    "published": "waitmark.report.published",
    "blocked": "waitmark.extract.blocked",
    "failed": "waitmark.refresh.failed",
    "crashed": "waitmark.refresh.crashed",
    "stalled": "waitmark.release.stalled",
    "overdue": "waitmark.report.overdue",
}


def run_name() -> str:
    """The name of the current flow run in Prefect's UI: the study's name and the time."""
    hold = Hold(Workspace(Path(flow_run.parameters["workspace"])), Path(flow_run.parameters["study"]))
    return f"{hold.name or hold.study.name} {datetime.now():%Y-%m-%d %H:%M:%S}"


def announce(name: str, study: str, status: str, message: str) -> None:
    """Emit the Prefect event for this status, if it has one, so that automations can act on it."""
    if event := EVENTS.get(status):
        resource = {"prefect.resource.id": f"waitmark.study.{name}", "prefect.resource.name": name, STUDY_LABEL: study}
        emit_event(event, resource, payload={"status": status, "message": message})
