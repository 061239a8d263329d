"""Notices what no run can report of itself: that it died, that a release has stalled, or that nothing is published.

`waitmark serve` looks every few seconds. So does each flow, for a workspace that is not served.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, Literal
from uuid import UUID

from prefect import get_client, get_run_logger
from prefect.client.schemas.filters import FlowRunFilter, FlowRunFilterId, TaskRunFilter
from prefect.client.schemas.objects import FlowRun, StateType
from prefect.exceptions import ObjectNotFound
from prefect.runtime import deployment, flow_run
from prefect.states import Crashed

from waitmark.flows.events import announce
from waitmark.refresh.hold import Hold
from waitmark.refresh.result import RunResult
from waitmark.refresh.status import DIED, study_status, unannounced
from waitmark.storage.notices import notice
from waitmark.storage.presence import taking_over
from waitmark.storage.records import Records, RunNote
from waitmark.storage.workspace import Workspace
from waitmark.wording import counted

KEPT_DAYS = {"Idle": 1, "Unchanged": 30, "Waiting": 30}  # by the state in which a run ended; any other is kept
_CANCELLED = (StateType.CANCELLING, StateType.CANCELLED)
SHUTDOWN = "Runner is shutting down"  # how Prefect's message begins when it cancels a run because serve is stopped


@contextmanager
def overseen(workspace: Workspace, study: str | None = None) -> Iterator[None]:
    """Wrap the body of a flow, so that its death is noticed. It also deals with earlier deaths, alerts and old runs."""
    name = Hold(workspace, Path(study)).name if study else None
    with Records(workspace).running(str(flow_run.id), name, study):
        record_deaths(workspace)
        yield
    raise_alerts(workspace)
    remove_empty_runs()


def remove_empty_runs() -> None:
    """Remove from Prefect a page of the old runs of this run's deployment that found nothing to do."""
    if not deployment.id:
        return
    with get_client(sync_client=True) as client:
        for state, days in KEPT_DAYS.items():
            old = {
                "deployment_id": {"any_": [deployment.id]},
                "state": {"name": {"any_": [state]}},
                "end_time": {"before_": datetime.now(UTC) - timedelta(days=days)},
            }
            runs = client.read_flow_runs(flow_run_filter=FlowRunFilter.model_validate(old))
            for run in runs:
                with suppress(ObjectNotFound):
                    client.delete_flow_run(run.id)
            if runs:
                get_run_logger().info(
                    "Removed %s older than %s.", counted(len(runs), f"{state} run"), counted(days, "day")
                )


def note_death(flow: object, flow_run: FlowRun, state: object = None) -> None:
    """Leave a note for `record_deaths`. As a flow's `on_crashed` hook, it covers a death before the body began."""
    workspace, study = Workspace.open(flow_run.parameters["workspace"]), flow_run.parameters.get("study")
    Records(workspace).note_death(str(flow_run.id), Hold(workspace, Path(study)).name if study else None, study)


def record_deaths(workspace: Workspace) -> None:
    """End each run that died as Crashed, raise its event, and put its study on hold to be tried again."""
    for note in Records(workspace).run_notes():
        with taking_over(note.path) as has_died:
            if has_died and (ending := _end_in_prefect(note.flow_run)) != "finished":
                _record_death(workspace, note, is_cancelled=ending == "cancelled")


def _end_in_prefect(run_id: str) -> Literal["crashed", "cancelled", "finished"]:
    """Make a dead run and its unfinished tasks Crashed, unless an operator cancelled it or it gave its result.

    A run that gave its result can have a note if `waitmark serve` started just as it was ending.
    """
    with get_client(sync_client=True) as client:
        try:
            run = client.read_flow_run(UUID(run_id))
        except (ObjectNotFound, ValueError):  # it ran on another server, or the history was deleted
            return "crashed"
        state: Any = run.state
        if state.type == StateType.COMPLETED or state.name == "Blocked":
            return "finished"
        is_cancelled = state.type in _CANCELLED and not (state.message or "").startswith(SHUTDOWN)
        if not is_cancelled and state.type not in (StateType.FAILED, StateType.CRASHED):
            client.set_flow_run_state(run.id, Crashed(message=DIED), force=True)
        unfinished = TaskRunFilter.model_validate({"state": {"type": {"any_": ["PENDING", "RUNNING", "SCHEDULED"]}}})
        own = FlowRunFilter(id=FlowRunFilterId(any_=[run.id]))
        for task in client.read_task_runs(flow_run_filter=own, task_run_filter=unfinished):
            client.set_task_run_state(task.id, Crashed(message="Its run ended first."), force=True)
    return "cancelled" if is_cancelled else "crashed"


def _record_death(workspace: Workspace, note: RunNote, *, is_cancelled: bool) -> None:
    if note.study is None or note.name is None:
        return
    with Records(workspace).editing(note.name) as record:
        is_known, record.last_crash = record.last_crash == note.flow_run, note.flow_run
        study = record.study = record.study or note.study  # the record's path is the later, if the study has moved
    if is_known:  # both the run's own note and the hook's were left
        return
    result = (
        RunResult("cancelled", error="The run was cancelled.") if is_cancelled else RunResult("crashed", error=DIED)
    )
    hold = Hold(workspace, Path(study))
    hold.record(result, hold.files_digest(), retry=not is_cancelled)
    tell(note.name, study, result.status, result.summary)


def raise_alerts(workspace: Workspace) -> None:
    """Raise the event of each study that has become stalled or overdue. It is raised again only after a recovery."""
    records = Records(workspace)
    for name in records.names():
        if unannounced(workspace, name):
            with records.editing(name) as record:
                timed = {alert.code: alert.message for alert in study_status(workspace, name).timed_alerts}
                new, record.announced = [code for code in timed if code not in record.announced], list(timed)
            for code in new:
                tell(name, record.study, code, timed[code])


def tell(name: str, study: str, status: str, message: str) -> None:
    """Emit a study's event, and say the same on standard error, which `waitmark serve` keeps in its log."""
    announce(name, study, status, message)
    notice(f"{name}: {status}. {message}".strip())
