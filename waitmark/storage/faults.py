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
    """Whether this error, or any error that led to it, says that a file is locked or briefly out of reach."""
    while error is not None:
        if isinstance(error, OSError) and error.errno in _BUSY:
            return True
        if type(error).__name__ == "IOException" and "Could not set lock" in str(error):  # DuckDB's error
            return True
        error = error.__context__
    return False


def safe_error(error: BaseException, folder: Path) -> WaitmarkError:
    """Turn any error into a `WaitmarkError` that is safe to log, with no cause attached.

    Another library's message may quote a cell. So the traceback of an unexpected error is written to a private file in
    `folder`, and the new message gives only the error's type and that file's path.
    """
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
    """Replace any error raised in the `with` block by its `safe_error`. Interrupts and cancellations pass through."""
    try:
        yield
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":  # a cancellation
            raise
        raise safe_error(error, folder) from None
