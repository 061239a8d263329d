"""Shows on standard error which step is running, and how far it is."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TaskProgressColumn, TextColumn, TimeElapsedColumn

from waitmark import progress

_QUIET_SECONDS = 5  # between lines, when the output is a log and not a terminal


@dataclass
class Shown:
    is_cached: bool = False


@contextmanager
def showing(name: str, also: progress.Listener) -> Iterator[Shown]:
    console, shown = Console(stderr=True, markup=False, highlight=False, soft_wrap=True), Shown()
    began = spoke = time.monotonic()
    columns = (SpinnerColumn(), TextColumn(name, markup=False), BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    bar = Progress(*columns, console=console, transient=True, disable=not console.is_terminal, redirect_stdout=False)
    task = bar.add_task(name, total=None)

    def advance(done: int, total: int) -> None:
        nonlocal spoke
        also(done, total)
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
    console.print(f"  {name:<40} {'cached' if shown.is_cached else f'{time.monotonic() - began:.1f} s':>7}")
