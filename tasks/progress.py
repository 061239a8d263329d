"""Shows which step is running and how far it is: on standard error, and as a bar in Prefect's UI."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import cast
from uuid import UUID

import httpx
from prefect.artifacts import create_progress_artifact, update_progress_artifact
from prefect.context import TaskRunContext
from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TaskID, TaskProgressColumn, TextColumn, TimeElapsedColumn

from waitmark import progress

_QUIET_SECONDS = 5  # between updates of the UI, and between lines when the output is a log and not a terminal


class UiProgressBar:
    """A task's progress bar in Prefect's UI. A task that ends within seconds gets none."""

    def __init__(self) -> None:
        self._spoke = time.monotonic()
        self._bar: UUID | None = None

    def advance(self, done: int, total: int) -> None:
        """Show that `done` of `total` are finished, at most once every few seconds."""
        if time.monotonic() - self._spoke > _QUIET_SECONDS and TaskRunContext.get():
            self._spoke = time.monotonic()
            self._show(100 * min(done / total, 1))

    def finish(self) -> None:
        """Fill the bar, if one was shown."""
        if self._bar:
            self._show(100)

    def _show(self, percent: float) -> None:
        with suppress(httpx.HTTPError):
            if self._bar:
                update_progress_artifact(self._bar, percent)
            else:
                self._bar = cast(UUID, create_progress_artifact(percent))


class _Bars:
    """The bars on a terminal. Steps that run at the same time share one display, which lasts until the last ends."""

    def __init__(self) -> None:
        self._display: Progress | None = None
        self._turn = threading.Lock()

    @contextmanager
    def added(self, name: str) -> Iterator[tuple[Progress, TaskID]]:
        """Show a bar with this name for the length of the block."""
        with self._turn:
            display = self._display = self._display or self._started()
            task = display.add_task(name, total=None)
        try:
            yield display, task
        finally:
            with self._turn:
                display.remove_task(task)
                if not display.tasks:
                    self._display = None
                    if not display.disable:
                        display.stop()

    def say(self, line: str) -> None:
        """Print a line above the bars."""
        with self._turn:
            (self._display.console if self._display else _console()).print(line)

    @staticmethod
    def _started() -> Progress:
        name, console = TextColumn("{task.description}", markup=False), _console()
        columns = (SpinnerColumn(), name, BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
        is_plain = not console.is_terminal
        display = Progress(*columns, console=console, transient=True, disable=is_plain, redirect_stdout=False)
        display.start()
        return display


def _console() -> Console:
    return Console(stderr=True, markup=False, highlight=False, soft_wrap=True)


_bars = _Bars()


@contextmanager
def showing(name: str) -> Iterator[None]:
    """Show the progress that a step reports while it runs, and then its name and time."""
    in_ui = UiProgressBar()
    began = spoke = time.monotonic()

    def advance(done: int, total: int) -> None:
        nonlocal spoke
        in_ui.advance(done, total)
        display.update(task, completed=done, total=total)
        if display.disable and time.monotonic() - spoke > _QUIET_SECONDS:
            spoke = time.monotonic()
            _bars.say(f"  {name:<40} {done / total:>7.0%}")

    with _bars.added(name) as (display, task), progress.listening(advance):
        yield
    in_ui.finish()
    _bars.say(f"  {name:<40} {time.monotonic() - began:>5.1f} s")


def say_cached(name: str) -> None:
    """Show that a step's result was taken from the cache."""
    _bars.say(f"  {name:<40} {'cached':>7}")
