"""The recheck flow: when a held study's files have changed, gate them, and ask for a refresh if they pass."""

from pathlib import Path
from typing import Any

from prefect import State, flow

from waitmark.flows.artifacts import show_gate
from waitmark.flows.ending import attempt, final_state
from waitmark.flows.events import announce, run_name
from waitmark.flows.hold import Hold
from waitmark.gate.admission import admit
from waitmark.outcome import Outcome, blocked
from waitmark.tasks.runner import TaskRunner
from waitmark.version import Version
from waitmark.workspace import Workspace


@flow(name="recheck", flow_run_name=run_name, persist_result=False)
def recheck(study: str, workspace: str) -> State[Any]:
    """Gate the corrected files of a blocked study. If they pass, emit the event that starts its refresh."""
    run = TaskRunner(Workspace.open(workspace))
    hold = Hold(run.workspace, Path(study))
    outcome = attempt(run, None, lambda: _recheck(run, hold), unattended=True) if hold.change() else Outcome("idle")
    announce(study, outcome)
    return final_state(outcome)


def _recheck(run: TaskRunner, hold: Hold) -> Outcome:
    if (look := hold.change()) is None:  # a refresh had the lock first
        return Outcome("idle")
    hold.place(look)
    version = run.retrying("choosing the release", Version.of, hold.study, unattended=True)
    admission = admit(run, run.workspace, version)
    show_gate(admission)
    if admission.verdict.is_blocked:
        return blocked(admission.verdict.reasons, admission.page)
    return Outcome("accepted", gate_page=admission.page)
