"""The recheck flow: when a held study is due for another try, gate its files, and ask for a refresh if they pass."""

from typing import Any

from prefect import State, flow

from waitmark.analyses.steps import submit_uncached
from waitmark.flows import dialogs
from waitmark.flows.artifacts import show_gate
from waitmark.flows.ending import final_state
from waitmark.flows.events import run_name
from waitmark.flows.oversight import note_death, overseen
from waitmark.flows.study_run import StudyRun, admit
from waitmark.refresh.result import RunResult


@flow(
    name="recheck", description=dialogs.RECHECK, flow_run_name=run_name, persist_result=False, on_crashed=[note_death]
)
def recheck(study: dialogs.StudyPath, workspace: dialogs.WorkspacePath) -> State[Any]:
    """Gate the files of a study on hold. If they pass, emit the event that starts its refresh.

    Parameters
    ----------
    study : str
        The path of the study file.
    workspace : str
        The path of the workspace.

    Returns
    -------
    prefect.State
        Idle if the study is not on hold or not due for another try, Accepted if its files pass the gate, Blocked if
        they do not, Waiting if they are still arriving, or Failed. `result_from` reads the `RunResult` from it.
    """
    study_run = StudyRun(study, workspace, unattended=True)
    with overseen(study_run.tasks.workspace, study):  # a death that it finds can make the study due
        is_due = study_run.hold.due()
    return study_run.carry_out(lambda: _recheck(study_run)) if is_due else final_state(RunResult("idle"))


def _recheck(study_run: StudyRun) -> RunResult:
    if not study_run.hold.due():  # a refresh had the lock first
        return RunResult("idle")
    version = (chosen := study_run.version()).result()
    if version.release.skipped and version.id == study_run.tasks.workspace.latest(version.study.name):
        return RunResult("waiting")
    gated = (checked := study_run.gated(chosen)).result()
    if submit_uncached("gate", admit, checked).error():
        return study_run.blocked(gated)
    show_gate(gated)
    return RunResult("accepted", gate_page=gated.page)
