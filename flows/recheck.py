"""The recheck flow: when a held study's files have changed, gate them, and ask for a refresh if they pass."""

from pathlib import Path
from typing import Any

from prefect import State, flow

from waitmark.flows.artifacts import show_gate
from waitmark.flows.ending import attempt, final_state
from waitmark.flows.events import announce, run_name
from waitmark.refresh.hold import Hold
from waitmark.refresh.result import RunResult, blocked
from waitmark.storage.workspace import Workspace
from waitmark.tasks.gate import check_extract
from waitmark.tasks.ingest import choose_version, ingest_extract
from waitmark.tasks.runner import TaskRunner


@flow(name="recheck", flow_run_name=run_name, persist_result=False)
def recheck(study: str, workspace: str) -> State[Any]:
    """Gate the corrected files of a study on hold. If they pass, emit the event that starts its refresh.

    Parameters
    ----------
    study : str
        The path of the study file.
    workspace : str
        The path of the workspace.

    Returns
    -------
    prefect.State
        Idle if the study is not on hold or its files have not changed, Accepted if they pass the gate, Blocked if they
        do not, Waiting if they are still arriving, or Failed. `result_from` reads the `RunResult` from it.
    """
    run = TaskRunner(Workspace.open(workspace))
    hold = Hold(run.workspace, Path(study))
    result = (
        attempt(run, None, lambda: _recheck(run, hold), unattended=True) if hold.changed_digest() else RunResult("idle")
    )
    announce(study, result)
    return final_state(result)


def _recheck(run: TaskRunner, hold: Hold) -> RunResult:
    if (digest := hold.changed_digest()) is None:  # a refresh had the lock first
        return RunResult("idle")
    hold.place(digest)
    version = choose_version(run, hold.study, unattended=True)
    gated = check_extract(run, version, ingest_extract(run, version))
    show_gate(gated)
    if gated.verdict.is_blocked:
        return blocked(gated.verdict.reasons, gated.page)
    return RunResult("accepted", gate_page=gated.page)
