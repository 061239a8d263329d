"""Files that show whether a process is alive.

The process keeps its file locked, and the system frees the lock when the process ends.
"""

import fcntl
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from waitmark.storage.private_files import replacing


@contextmanager
def present(path: Path, text: str = "") -> Iterator[None]:
    """Keep a locked file at `path` for the length of the block. An error in the block leaves it behind."""
    with ExitStack() as stack:
        with replacing(path, private=False) as draft:  # locked before it appears, so that it is never seen as abandoned
            draft.write_text(text, encoding="utf-8")
            fcntl.flock(stack.enter_context(draft.open()), fcntl.LOCK_EX)
        yield
        path.unlink(missing_ok=True)


def is_present(path: Path) -> bool:
    """Whether a living process holds this file."""
    try:
        with path.open() as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    except FileNotFoundError:
        pass
    return False


@contextmanager
def taking_over(path: Path) -> Iterator[bool]:
    """Yield whether the process that held this file has died, and if so remove the file after the block.

    If several callers ask about the same file, only one is told that its process died.
    """
    with ExitStack() as stack:
        try:
            file = stack.enter_context(path.open("r+"))
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            is_abandoned = os.fstat(file.fileno()).st_nlink > 0
        except (BlockingIOError, FileNotFoundError):
            is_abandoned = False
        yield is_abandoned
        if is_abandoned:
            path.unlink(missing_ok=True)
