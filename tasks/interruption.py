"""Passes Ctrl-C on to the steps in Prefect's pool of threads, since Python tells only the main thread."""

import ctypes
import threading
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")


class Stopped(BaseException):
    """Ends a call whose result is no longer wanted. It is no `Exception`, so that no analysis handles it."""


class Interruptible:
    """Calls in other threads, which can all be stopped as soon as their kernel or query returns."""

    def __init__(self) -> None:
        self._threads, self._guard = set[int](), threading.Lock()
        self._takes_more, self._is_interrupted = True, False

    def call(self, work: Callable[[], T]) -> T:
        """Do the work in this thread. It raises `Stopped` if `interrupt` is called before it ends."""
        with self._guard:
            if not self._takes_more:
                raise Stopped
            self._threads.add(threading.get_ident())
        try:
            return work()
        except Exception:
            if self._is_interrupted:  # numba can turn the interruption into a SystemError
                raise Stopped from None
            raise
        finally:
            with self._guard:
                self._threads.discard(threading.get_ident())

    def refuse_more(self) -> None:
        """Let the calls that are under way finish, and stop any later one at its start."""
        self._takes_more = False

    def interrupt(self) -> None:
        """Stop the calls that are under way, and refuse any more."""
        with self._guard:
            self._takes_more, self._is_interrupted = False, True
            while self._threads:
                thread = ctypes.c_ulong(self._threads.pop())
                ctypes.pythonapi.PyThreadState_SetAsyncExc(thread, ctypes.py_object(Stopped))
