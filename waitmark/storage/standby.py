"""Hands calls to a process that stands by with their libraries loaded, if the command has started one."""

import pickle
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from io import BufferedRWPair
from socket import socket
from typing import Any, TypeVar

T = TypeVar("T")


class Standby:
    """One end of a private socket, whose other end makes the calls that it is sent, one at a time."""

    def __init__(self, file: BufferedRWPair) -> None:
        self._file, self._turn, self._is_usable = file, threading.Lock(), True

    def call(self, function: Callable[..., T], *arguments: Any) -> T:
        """Return the call's result. If the other process gives none, whatever the cause, the call is made here."""
        with self._turn:
            if self._is_usable:
                self._is_usable = False  # until the answer comes, so that a late one is never taken for the next's
                try:
                    pickle.dump((function, arguments), self._file, protocol=5)
                    self._file.flush()
                    result: T = pickle.load(self._file)
                    self._is_usable = True
                    return result
                except (OSError, EOFError, pickle.PickleError):
                    pass
        return function(*arguments)


_standing_by: dict[str, Standby] = {}


@contextmanager
def standing_by(module: str, channel: socket) -> Iterator[None]:
    """Send `call` of any function of this module through the socket, for the length of the block."""
    file = channel.makefile("rwb")
    _standing_by[module] = Standby(file)
    try:
        yield
    finally:
        del _standing_by[module]
        with suppress(OSError):  # it may hold part of a call that was never taken
            file.close()


def is_standing_by(module: str) -> bool:
    """Whether a process stands by for this module."""
    return module in _standing_by


def call(function: Callable[..., T], *arguments: Any) -> T:
    """Call a pure function, in the process that stands by for its module or else in this one."""
    standby = _standing_by.get(function.__module__)
    return standby.call(function, *arguments) if standby else function(*arguments)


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
