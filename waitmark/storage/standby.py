"""Hands calls to a process that stands by with their libraries loaded, if the command has started one.

The functions must be pure, since a call that the other process fails to answer is made again in this one.
"""

import pickle
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from io import BufferedRWPair
from socket import SHUT_RDWR, socket
from typing import Any, TypeVar

T = TypeVar("T")


class _Unanswered(Exception):
    """The other process gave no result."""


class Standby:
    """One end of a private socket, whose other end makes the calls that it is sent, one at a time."""

    def __init__(self, channel: socket, file: BufferedRWPair) -> None:
        self._channel = channel
        self._file, self._turn, self._is_usable = file, threading.Lock(), True

    def call(self, function: Callable[..., T], *arguments: Any) -> T:
        """Return the call's result. After any failure or interruption, this and all later calls go unanswered."""
        with self._turn:
            if not self._is_usable:
                raise _Unanswered
            self._is_usable = False  # until the answer comes, so that a late one is never taken for the next's
            try:
                pickle.dump((function, arguments), self._file, protocol=5)
                self._file.flush()
                result: T = pickle.load(self._file)
            except Exception:
                raise _Unanswered from None
            self._is_usable = True
            return result

    def dismiss(self) -> None:
        """Let the other process end. This also frees a thread that still waits for an answer."""
        with suppress(OSError):
            self._channel.shutdown(SHUT_RDWR)


_standing_by: dict[str, Standby] = {}


@contextmanager
def standing_by(module: str, channel: socket) -> Iterator[None]:
    """Send the calls of any function of this module through the socket, for the length of the block."""
    file = channel.makefile("rwb")
    _standing_by[module] = Standby(channel, file)
    try:
        yield
    finally:
        _standing_by.pop(module).dismiss()
        with suppress(OSError):  # the file may hold part of a call that was never taken
            file.close()


def is_standing_by(module: str) -> bool:
    """Whether a process stands by for this module."""
    return module in _standing_by


def dismiss(function: Callable[..., Any]) -> None:
    """End the process that stands by for this function, if there is one, so that it gives back its memory."""
    if standby := _standing_by.get(function.__module__):
        standby.dismiss()


def call(function: Callable[..., T], *arguments: Any) -> T:
    """Call a function in the process that stands by for its module, or else in this one."""
    if standby := _standing_by.get(function.__module__):
        with suppress(_Unanswered):
            return standby.call(function, *arguments)
    return function(*arguments)


def share(function: Callable[..., T], calls: Sequence[tuple[Any, ...]]) -> list[T]:
    """Call a function with each tuple of arguments, and return the results in order.

    This process starts from the first. One that stands by starts from the last when it is ready, and is not waited for
    if it never is.
    """
    left, results, is_busy = deque(enumerate(calls)), dict[int, T](), threading.Lock()

    def hand_over(standby: Standby) -> None:
        with suppress(_Unanswered, IndexError):
            standby.call(bool)  # returns once it has loaded its libraries
            while True:
                with is_busy:
                    position, arguments = left.pop()
                    results[position] = standby.call(function, *arguments)

    def take() -> tuple[int, tuple[Any, ...]] | None:
        try:
            return left.popleft()
        except IndexError:
            return None

    if standby := _standing_by.get(function.__module__):
        threading.Thread(target=hand_over, args=[standby], daemon=True).start()
    for position, arguments in iter(take, None):
        results[position] = function(*arguments)
    with is_busy:
        return [results[k] if k in results else function(*arguments) for k, arguments in enumerate(calls)]


def answer_calls(channel: socket) -> None:
    """Make the calls that arrive on the socket, and send back their results, until it is closed."""
    with channel.makefile("rwb") as file:
        while True:
            try:
                function, arguments = pickle.load(file)
            except EOFError:
                return
            pickle.dump(function(*arguments), file, protocol=5)
            file.flush()
