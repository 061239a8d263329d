"""Shows how far a run is: by its stages or its steps on standard error, and as a step's bar in Prefect's UI."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple, cast
from uuid import UUID

import httpx
from prefect.artifacts import create_progress_artifact, update_progress_artifact
from prefect.context import TaskRunContext
from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TaskID, TextColumn, TimeElapsedColumn

from waitmark import progress
from waitmark.wording import counted

_QUIET_SECONDS = 5  # between updates of the UI, and between lines when the output is a log and not a terminal
_FIRST_LOGGED_SECONDS = 20  # a log is told how far a stage is after this long, and then at ever longer intervals
_REDRAW_SECONDS = 0.25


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
            task = display.add_task(name, total=None, how_far="")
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
        columns = (SpinnerColumn(), name, BarColumn(20), TextColumn("{task.fields[how_far]}"), TimeElapsedColumn())
        is_plain = not console.is_terminal
        display = Progress(*columns, console=console, transient=True, disable=is_plain, redirect_stdout=False)
        display.start()
        return display


def _console() -> Console:
    return Console(stderr=True, markup=False, highlight=False, soft_wrap=True)


_bars = _Bars()


@contextmanager
def showing(name: str, *, is_printed: bool = True) -> Iterator[None]:
    """Show the progress that a step reports in Prefect's UI. If `is_printed`, print it too, and then its time."""
    in_ui = UiProgressBar()
    with _printing(name, in_ui.advance) if is_printed else progress.listening(in_ui.advance):
        yield
    in_ui.finish()


@contextmanager
def _printing(name: str, also_tell: progress.Listener) -> Iterator[None]:
    began = spoke = time.monotonic()

    def advance(done: int, total: int) -> None:
        nonlocal spoke
        also_tell(done, total)
        display.update(task, completed=done, total=total, how_far=f"{done / total:.0%}")
        if display.disable and time.monotonic() - spoke > _QUIET_SECONDS:
            spoke = time.monotonic()
            _bars.say(f"  {name:<40} {done / total:>7.0%}")

    with _bars.added(name) as (display, task), progress.listening(advance):
        yield
    _bars.say(f"  {name:<40} {time.monotonic() - began:>5.1f} s")


def say_cached(name: str) -> None:
    """Show that a step's result was taken from the cache."""
    _bars.say(f"  {name:<40} {'cached':>7}")


class Tally(NamedTuple):
    """How many steps a stage has submitted so far, how many of them have ended, and how many came from the cache."""

    submitted: int
    ended: int
    cached: int


@contextmanager
def showing_stage(title: str, tally: Callable[[], Tally]) -> Iterator[None]:
    """Show a stage while it runs, as a bar on a terminal or an occasional line in a log, and then its time.

    A stage submits some steps only when others have ended, so their number can grow, and no percentage is given.
    """
    began, has_ended = time.monotonic(), threading.Event()

    def say(remark: str) -> None:
        _bars.say(f"  {title:<44} {time.monotonic() - began:>6.1f} s  {remark}".rstrip())

    def follow() -> None:
        pause = _FIRST_LOGGED_SECONDS if display.disable else _REDRAW_SECONDS
        while not has_ended.wait(pause):
            now = tally()
            how_far = f"{now.ended} of {counted(now.submitted, 'step')} done" * (now.submitted > 1)
            display.update(task, how_far=how_far)
            if display.disable:
                say(f"so far, with {how_far}" if how_far else "so far")
                pause *= 1.5

    with _bars.added(title) as (display, task):
        (follower := threading.Thread(target=follow, daemon=True)).start()
        try:
            yield
        finally:
            has_ended.set()
            follower.join()
    last = tally()
    say(f"{last.cached} of {counted(last.submitted, 'step')} cached" * bool(last.cached))
