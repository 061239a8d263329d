"""What the refresh and recheck flows share: choosing the version, and recording and announcing how the run ended."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from prefect import State, get_run_logger

from waitmark.analyses.futures import Future
from waitmark.analyses.steps import submit_uncached
from waitmark.errors import Blocked, DataError
from waitmark.flows.artifacts import show_gate
from waitmark.flows.ending import attempt, final_state
from waitmark.flows.events import announce
from waitmark.flows.oversight import overseen, tell
from waitmark.refresh.gating import GatedExtract, gate_extract, read_extract
from waitmark.refresh.hold import Hold
from waitmark.refresh.latest import require_forward
from waitmark.refresh.releases import Release
from waitmark.refresh.result import RunResult, blocked
from waitmark.refresh.status import skipping
from waitmark.refresh.version import Version
from waitmark.storage.workspace import Workspace
from waitmark.tasks.runner import TaskRunner
from waitmark.tasks.step_log import cause_and_remedy
from waitmark.warehouse.extract import Extract
from waitmark.wording import counted

_CHOOSING = "choosing the release"


def admit(gated: GatedExtract) -> Extract:
    """Hand the extract on to the models, or stop the run if a check blocks."""
    if not gated.verdict.is_blocked:
        return gated.extract
    first, *others = dict.fromkeys(check.message for check in gated.verdict.checks if check.blocks and check.message)
    cause, remedy = cause_and_remedy(DataError(first))
    more = f" The gate has {counted(len(others), 'more objection')}." * bool(others)
    raise Blocked(f"{cause}{more}\n{remedy} Details: {gated.page}")


class StudyRun:
    """One run of a study. `tasks` runs its steps, and `hold` keeps its record."""

    def __init__(self, study: str, workspace: str, *, unattended: bool, verbose: bool = False) -> None:
        self.study, self.unattended = study, unattended
        self.tasks = TaskRunner(Workspace.open(workspace), unattended=unattended, verbose=verbose)
        self.hold = Hold(self.tasks.workspace, Path(study))
        self._digest = ""
        self._release = Release(Path())
        self._is_worth_retrying = False

    def version(self, *, go_back: bool = False) -> Future[Version]:
        """The version to publish. Unless `go_back` is set, one that would take `latest` to earlier data is refused."""
        self._digest = self.hold.files_digest()  # before they are read, so that a correction during the run is noticed
        chosen = submit_uncached(_CHOOSING, Version.of, self.hold.study, unattended=self.unattended)
        version = chosen.result()
        self._release, self.tasks.shared.study = version.release, version.study
        if version.release.skipped:
            get_run_logger().warning("%s", skipping(version.release.skipped))
        if not go_back:
            with self.tasks.failing_as(_CHOOSING):
                require_forward(self.tasks.workspace, version, unattended=self.unattended)
        return chosen

    def gated(self, version: Future[Version]) -> Future[GatedExtract]:
        """Submit the steps that read a version's files and check them, and wait for the verdict."""
        workspace = self.tasks.workspace
        with self.tasks.failing_as("verdict"):
            with self.tasks.stage("Reading the files"):
                (extract := read_extract(workspace, version)).result()
            with self.tasks.stage("Checking the data"):
                (gated := gate_extract(workspace, version.result(), extract)).result()
        return gated

    def blocked(self, gated: GatedExtract) -> RunResult:
        """Show a verdict that blocks, and return the run's result."""
        show_gate(gated)
        self._is_worth_retrying = gated.verdict.has_errors
        return blocked(gated.verdict.reasons, gated.page)

    def carry_out(self, steps: Callable[[], RunResult], dask: str | None = None) -> State[Any]:
        """Call `steps` under the workspace's lock, record and announce its result, and return the flow's state."""
        with overseen(self.tasks.workspace, self.study):
            result = attempt(self.tasks, dask, steps, unattended=self.unattended, conclude=self._recorded)
            if result.status != "idle":
                say = tell if self.unattended else announce
                say(self.hold.name or self.hold.study.name, self.study, result.status, result.summary)
        return final_state(result)

    def _recorded(self, result: RunResult) -> RunResult:
        if result.status == "idle":
            return result
        if result.status == "unchanged" and self._release.skipped and self.unattended:
            result = RunResult("waiting")
        result = result.with_skipped(self._release.skipped)
        digest = self._digest or self.hold.files_digest()
        self.hold.record(result, digest, retry=self._is_worth_retrying, release=self._release.name)
        return result
