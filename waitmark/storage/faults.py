"""Keeps patients' values out of the messages of unexpected errors."""

import errno
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from waitmark.errors import FileBusy, InputError, WaitmarkError
from waitmark.storage.private_files import replacing

_BUSY = (errno.EAGAIN, errno.EBUSY, errno.EDEADLK, errno.ESTALE, errno.ETIMEDOUT, errno.ETXTBSY)


def _is_busy(error: BaseException | None) -> bool:
    """Looks through a reader's own message to the system's error behind it."""
    while error is not None:
        if isinstance(error, OSError) and error.errno in _BUSY:
            return True
        if type(error).__name__ == "IOException" and "Could not set lock" in str(error):  # DuckDB's
            return True
        error = error.__context__
    return False


def safe_error(error: BaseException, folder: Path) -> WaitmarkError:
    """A copy with no cause attached. Another library's message may quote a cell, so it goes to a private file."""
    if _is_busy(error):
        cause = str(error) if isinstance(error, WaitmarkError) else "A file is locked or busy. Close it and run again."
        return FileBusy(cause)
    if isinstance(error, WaitmarkError):
        return type(error)(str(error))
    if (isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT)) or "No space left" in str(error):
        return InputError("The workspace's disk is full. Free some space and run again; nothing was lost.")
    if isinstance(error, OSError) and error.errno in (errno.EACCES, errno.EROFS, errno.EFBIG):
        return InputError(f"Cannot use {error.filename or 'the workspace'}: {error.strerror}.")
    path = folder / f"{time.strftime('%Y%m%dT%H%M%S')}.txt"
    with suppress(OSError), replacing(path) as draft:
        draft.write_text("".join(traceback.format_exception(error)), encoding="utf-8")
    return WaitmarkError(
        f"Unexpected {type(error).__name__}; nothing was published. See {path}, which may hold patient data."
    )


@contextmanager
def private_errors(folder: Path) -> Iterator[None]:
    """Lets only errors that are safe to log pass."""
    try:
        yield
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":  # a cancellation
            raise
        raise safe_error(error, folder) from None
