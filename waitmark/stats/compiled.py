"""Compiles kernels with numba, and keeps them in the user's cache."""

import fcntl
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from waitmark.stats.kernel_cache import kernel_folder

F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Make a function a kernel: numba compiles it on first use, and caches it on disk if there is a writable folder.

    Kernels are never compiled with `parallel`, because numba's fallback thread layer aborts when it is called from
    several threads. Of its shortcuts in arithmetic they take only one, which rounds a * b + c once and not twice.
    """
    folder = kernel_folder()
    previous = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder) if folder else previous
    try:
        options = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
        return cast(F, numba.njit(cache=folder is not None, **options)(function))
    finally:
        numba.config.CACHE_DIR = previous


class _SavingInTurn(event.Listener):  # type: ignore[misc]
    """Holds a file lock from the end of a compilation until numba frees its own lock, by when it has saved the result.

    numba does not lock its cache. Two processes that saved one kernel for different types at the same moment could
    leave the one's code under the other's types.
    """

    def __init__(self) -> None:
        self._held = threading.local()

    def on_start(self, happening: Any) -> None:
        pass

    def on_end(self, happening: Any) -> None:
        if lock := vars(self._held).pop("lock", None):
            lock.close()
        if happening.kind == "numba:compile" and (folder := kernel_folder()):
            with suppress(OSError):
                self._held.lock = (folder / "saving.lock").open("a")
                fcntl.flock(self._held.lock, fcntl.LOCK_EX)


_saving_in_turn = _SavingInTurn()
event.register("numba:compile", _saving_in_turn)
event.register("numba:compiler_lock", _saving_in_turn)
