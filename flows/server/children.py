"""Child processes that end when their parent does, however it ends: each watches a pipe that only the parent holds."""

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
    """It leads its own process group, so Ctrl-C reaches the parent alone, which stops its children in order."""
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
    """In the child: call `stop` when the pipe closes, and kill the whole group if that takes too long."""

    def watch() -> None:
        try:
            os.read(0, 1)
            stop()
            time.sleep(GRACE_SECONDS)
        finally:
            kill_group()

    threading.Thread(target=watch, daemon=True).start()


def kill_group() -> None:
    os.killpg(os.getpid(), signal.SIGKILL)
