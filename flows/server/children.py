"""Starts child processes that end when their parent does, even if the parent is killed.

Each child watches a pipe that only the parent holds open, and stops when that pipe closes.
"""

import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

GRACE_SECONDS = 10


@contextmanager
def child(module: str, *arguments: object, **options: Any) -> Iterator["subprocess.Popen[bytes]"]:
    """Run a Python module as a child process, and stop it when the block ends.

    The child leads its own process group. So Ctrl-C reaches only the parent, which can stop its children in order.
    """
    command = [sys.executable, "-P", "-m", module, *map(str, arguments)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, start_new_session=True, **options) as process:
        try:
            yield process
        finally:
            assert process.stdin is not None
            process.stdin.close()
            with suppress(subprocess.TimeoutExpired):
                process.wait(GRACE_SECONDS + 2)
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, signal.SIGKILL)


def end_with_parent(stop: Callable[[], None]) -> None:
    """Make this child process call `stop` when its parent's pipe closes, and kill its group if stopping is too slow."""

    def watch() -> None:
        try:
            os.read(0, 1)
            stop()
            time.sleep(GRACE_SECONDS)
        finally:
            kill_group()

    threading.Thread(target=watch, daemon=True).start()


def kill_group() -> None:
    """Kill the process group that this process leads, itself included."""
    os.killpg(os.getpid(), signal.SIGKILL)
