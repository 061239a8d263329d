"""Passes Ctrl-C on to the steps in Prefect's pool of threads, since Python tells only the main thread."""

import ctypes
import threading
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")


class Interruptible:
    """Calls in other threads, which can all be stopped as by Ctrl-C, as soon as their kernel or query returns."""

    def __init__(self) -> None:
        self._threads, self._is_interrupted, self._guard = set[int](), False, threading.Lock()

    def call(self, work: Callable[[], T]) -> T:
        """Do the work in this thread. It raises `KeyboardInterrupt` if `interrupt` is called before it ends."""
        with self._guard:
            if self._is_interrupted:
                raise KeyboardInterrupt
            self._threads.add(threading.get_ident())
        try:
            return work()
        except Exception:
            if self._is_interrupted:  # numba can turn the interruption into a SystemError
                raise KeyboardInterrupt from None
            raise
        finally:
            with self._guard:
                self._threads.discard(threading.get_ident())

    def interrupt(self) -> None:
        """Stop the calls that are under way, and refuse any more."""
        with self._guard:
            self._is_interrupted = True
            while self._threads:
                thread = ctypes.c_ulong(self._threads.pop())
                ctypes.pythonapi.PyThreadState_SetAsyncExc(thread, ctypes.py_object(KeyboardInterrupt))
