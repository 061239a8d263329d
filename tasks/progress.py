"""Shows which step is running and how far it is: on standard error, and as a bar in Prefect's UI."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import cast
from uuid import UUID

import httpx
from prefect.artifacts import create_progress_artifact, update_progress_artifact
from prefect.context import TaskRunContext
from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TaskProgressColumn, TextColumn, TimeElapsedColumn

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


@dataclass
class Shown:
    """What `showing` hands to its caller, who sets `is_cached` to have the last line say "cached" instead of a time."""

    is_cached: bool = False


@contextmanager
def showing(name: str) -> Iterator[Shown]:
    """Show the progress that a step reports while it runs, and then its name and time."""
    in_ui = UiProgressBar()
    console, shown = Console(stderr=True, markup=False, highlight=False, soft_wrap=True), Shown()
    began = spoke = time.monotonic()
    columns = (SpinnerColumn(), TextColumn(name, markup=False), BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    bar = Progress(*columns, console=console, transient=True, disable=not console.is_terminal, redirect_stdout=False)
    task = bar.add_task(name, total=None)

    def advance(done: int, total: int) -> None:
        nonlocal spoke
        in_ui.advance(done, total)
        bar.update(task, completed=done, total=total)
        if bar.disable and time.monotonic() - spoke > _QUIET_SECONDS:
            spoke = time.monotonic()
            console.print(f"  {name:<40} {done / total:>7.0%}")

    bar.start()
    try:
        with progress.listening(advance):
            yield shown
    finally:
        if not bar.disable:
            bar.stop()
    in_ui.finish()
    console.print(f"  {name:<40} {'cached' if shown.is_cached else f'{time.monotonic() - began:.1f} s':>7}")
