"""A lock whose file says who holds it, so that whoever waits for it can be told."""

import fcntl
import getpass
import json
import os
import signal
import socket
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path

from waitmark.storage.notices import notice, printable
from waitmark.storage.private_files import open_in_place

_LOOKS = 10  # tries at reading who holds the lock, since a new holder takes an instant to write its name


@contextmanager
def locked(path: Path, doing: str | None, on_wait: Callable[[str], object] | None) -> Iterator[None]:
    """Hold the lock on the file at `path`. If another process holds it, tell the user which, and wait."""
    with open_in_place(path) as file:
        descriptor = file.fileno()
        if holder := _take_or_name_holder(descriptor):
            message = printable(f"Waiting for the workspace {path.parent}, which is in use by {holder}.")
            notice(message)
            if on_wait:
                on_wait(message)
            signal.siginterrupt(signal.SIGINT, True)  # Polars has told the system to go on waiting after Ctrl-C
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        with suppress(OSError):  # `prune` must be able to take the lock on a full disk
            os.ftruncate(descriptor, 0)
            os.write(descriptor, json.dumps(_this_process(doing)).encode())
        try:
            yield
        finally:
            with suppress(OSError):
                os.ftruncate(descriptor, 0)


def _take_or_name_holder(descriptor: int) -> str | None:
    """Take the lock and return None, or else describe its holder."""
    for _ in range(_LOOKS):
        with suppress(BlockingIOError):
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return None
        with suppress(ValueError, KeyError, TypeError):
            holder = json.loads(os.pread(descriptor, 65536, 0))
            doing = f", {holder['doing']}" if holder["doing"] else ""
            return f"`{holder['command']}`{doing} " + "(process {pid} of {user} on {host}, since {since})".format(
                **holder
            )
        time.sleep(0.05)
    return "a process that has not left its name"


def _this_process(doing: str | None) -> dict[str, object]:
    """Describe this process. Of its arguments only the command's name is given, since others may hold a password."""
    program = Path(sys.argv[0] if sys.argv else "")
    name = f"python -m {program.parent.name}" if program.name == "__main__.py" else program.name
    try:
        user = getpass.getuser()
    except (KeyError, OSError):  # a container's user may have no name
        user = f"user {os.geteuid()}"
    return {
        "command": " ".join([name if name not in ("", "-c") else "python", *filter(str.isalpha, sys.argv[1:2])]),
        "doing": doing,
        "pid": os.getpid(),
        "user": user,
        "host": socket.gethostname(),
        "since": f"{datetime.now().astimezone():%Y-%m-%d %H:%M:%S %Z}",
    }
