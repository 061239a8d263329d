"""Submits each step of a flow as a Prefect task, and keeps the account of them."""

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from typing import Any, NoReturn

from prefect.task_runners import ThreadPoolTaskRunner

from waitmark.analyses.futures import Future
from waitmark.analyses.steps import Step, running_with, submit_uncached
from waitmark.errors import FileBusy, WaitmarkError
from waitmark.storage.faults import private_errors
from waitmark.storage.limits import step_threads
from waitmark.storage.workspace import Workspace
from waitmark.tasks.progress import Tally, showing_stage
from waitmark.tasks.step_run import Shared, StepRun


def thread_pool() -> ThreadPoolTaskRunner[Any]:
    """The task runner of a flow. A task holds a thread while it waits for its inputs, so there are many threads.

    Only `step_threads` of the tasks compute at once.
    """
    return ThreadPoolTaskRunner(max_workers=256)


class TaskRunner:
    """The steps of one flow run.

    If it is `unattended`, a step whose files are still arriving ends as Waiting. If it is `verbose`, it prints a line
    for each step, in place of one for each stage.
    """

    def __init__(self, workspace: Workspace, *, unattended: bool = False, verbose: bool = False) -> None:
        self.workspace, self.shared = workspace, Shared(workspace, unattended, verbose)
        self._runs: list[StepRun] = []

    def _submit(self, step: Step) -> Future[Any]:
        self._runs.append(StepRun(step, self.shared))
        return self._runs[-1]

    @contextmanager
    def running(self, dask: str | None = None) -> Iterator[None]:
        """Make a task of each step that is submitted in the block. With `dask`, those in parts go to that cluster.

        When the block ends, no further step begins. Ctrl-C and SIGTERM also stop those that are under way.
        """
        with ExitStack() as stack:
            self.shared.places = threading.Semaphore(step_threads())
            if dask is not None:
                from waitmark.tasks.dask.cluster import open_cluster

                self.shared.cluster = stack.enter_context(open_cluster(dask))
            stack.callback(self.wait)
            stack.callback(self.shared.interruptible.interrupt)
            try:
                with running_with(self._submit), self.failing_as("analysis"):
                    yield
            except Exception:
                self._stop()
                raise
            self._stop()

    def stage(self, title: str) -> AbstractContextManager[None]:
        """Show the block as one stage of the run, with the steps that it submits. Its end does not wait for them."""
        first = len(self._runs)

        def tally() -> Tally:
            own = self._runs[first:]
            ended = [run for run in own if run.has_ended]
            return Tally(len(own), len(ended), sum(run.is_cached and run.seconds is not None for run in ended))

        return nullcontext() if self.shared.verbose else showing_stage(title, tally)

    def _stop(self) -> None:
        self.shared.interruptible.refuse_more()
        self.wait()

    @contextmanager
    def failing_as(self, name: str) -> Iterator[None]:
        """Show an error that the block raises between its steps as a failed step of this name, so that one is red."""
        try:
            with private_errors(self.workspace.faults):
                yield
        except WaitmarkError as error:
            if not isinstance(error, FileBusy) and str(error) not in {str(run.own_error) for run in self._runs}:
                submit_uncached(name, report_error, error).error()
            raise

    def wait(self) -> None:
        """Wait until every step so far has ended."""
        for run in self._runs:
            run.wait()

    def names(self, *, cached: bool) -> tuple[str, ...]:
        """The names of the listed steps that were computed, or of those that were taken from the cache."""
        return tuple(run.step.name for run in self._runs if run.seconds is not None and run.is_cached == cached)

    @property
    def seconds(self) -> dict[str, float]:
        """The time of each listed step that has finished."""
        return {run.step.name: run.seconds for run in self._runs if run.seconds is not None}


def report_error(error: WaitmarkError) -> NoReturn:
    """Fail with an error that was found between two steps."""
    raise error
