"""Keeps patients' values out of the messages of unexpected errors."""

import errno
import os
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from waitmark.errors import FileBusy, InputError, WaitmarkError
from waitmark.storage.private_files import replacing

_BUSY = (errno.EAGAIN, errno.EBUSY, errno.EDEADLK, errno.ESTALE, errno.ETIMEDOUT, errno.ETXTBSY)
_LEAST_FREE_BYTES = 2**21
DISK_FULL = "The workspace's disk is full. Free some space and run again; nothing was lost."


def is_full(path: Path) -> bool:
    """Whether the disk that holds this path, or would hold it, has almost no space or no inodes left."""
    disk = os.statvfs(next(each for each in (path, *path.absolute().parents) if each.exists()))
    return (
        disk.f_blocks > 0 and disk.f_bavail * disk.f_frsize < _LEAST_FREE_BYTES
    ) or disk.f_files > 0 == disk.f_favail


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
        return InputError(DISK_FULL)
    if isinstance(error, OSError) and error.errno in (errno.EACCES, errno.EROFS, errno.EFBIG):
        return InputError(f"Cannot use {error.filename or 'the workspace'}: {error.strerror}.")
    if is_full(folder):  # Prefect's server then fails with an error that does not say why
        return InputError(DISK_FULL)
    path, found = folder / f"{time.strftime('%Y%m%dT%H%M%S')}.txt", f"Unexpected {type(error).__name__}"
    try:
        with replacing(path) as draft:
            draft.write_text("".join(traceback.format_exception(error)), encoding="utf-8")
    except OSError as other:
        return WaitmarkError(
            f"{found}; nothing was published. Its details cannot be kept in {folder}: {other.strerror}."
        )
    return WaitmarkError(f"{found}; nothing was published. See {path}, which may hold patient data.")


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
