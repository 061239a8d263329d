"""Lets independent branches of an analysis run at the same time, with results that do not depend on their timing.

A flow turns this on. In a Python call, in a simulation and inside any step, the branches run one after another.
"""

import threading
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar, copy_context
from functools import partial
from typing import Any, Generic, TypeVar, overload
from weakref import WeakValueDictionary

from waitmark.errors import ModelError

K = TypeVar("K", bound=Hashable)
S = TypeVar("S")
T = TypeVar("T")

_turns: ContextVar["Turns | None"] = ContextVar("overlapping", default=None)
_signals: ContextVar[tuple[threading.Event, ...]] = ContextVar("signals to give up", default=())
_place: ContextVar[tuple[int, ...]] = ContextVar("the branch's number at each fork", default=())
_locks: WeakValueDictionary[Hashable, Any] = WeakValueDictionary()
_guard = threading.Lock()


class Abandoned(BaseException):
    """Ends a branch whose result is no longer wanted. It is no `Exception`, so that no analysis handles it."""


@contextmanager
def overlapping(threads: int) -> Iterator[None]:
    """Let this many branches have a `turn` at once, for the length of the block. With 1, `together` uses no threads."""
    token = _turns.set(Turns(threads) if threads > 1 else None)
    try:
        yield
    finally:
        _turns.reset(token)


@contextmanager
def turn() -> Iterator[None]:
    """Wait until this branch may do heavy work, such as a step. Within a turn, branches run one after another."""
    with turns.next() if (turns := _turns.get()) else nullcontext(), overlapping(1):
        yield


def is_in_branch() -> bool:
    """Whether other branches may be running beside this one."""
    return bool(_place.get())


def together(branches: Iterable[Callable[[], T]]) -> list[T]:
    """Call each branch, perhaps at the same time, and return their results in order.

    Whatever the branches share must be computed through `once` or a `Memo`. If several fail, the error is that of the
    first in order, as if they had run in turn. So a failure stops only the later branches, at their next step.

    >>> with overlapping(2):
    ...     together([lambda: 1, lambda: 2])
    [1, 2]
    """
    calls = list(branches)
    if len(calls) < 2 or not _turns.get():
        return [call() for call in calls]
    signals = [threading.Event() for _ in calls]
    results: dict[int, T] = {}
    errors: dict[int, BaseException] = {}

    def follow(number: int) -> None:
        _signals.set((*_signals.get(), signals[number]))
        _place.set((*_place.get(), number))
        try:
            results[number] = calls[number]()
        except BaseException as error:
            errors[number] = error
            for signal in signals[number + 1 :]:
                signal.set()

    threads = [threading.Thread(target=copy_context().run, args=(follow, k), daemon=True) for k in range(len(calls))]
    try:
        for thread in threads:
            thread.start()
        for thread in threads:
            while thread.is_alive():
                thread.join(timeout=0.5)  # once Polars is loaded, Ctrl-C does not break a wait that has no limit
    finally:  # after Ctrl-C, no more steps begin
        for signal in signals:
            signal.set()
    if errors:
        raise errors[min(errors)]
    return [results[number] for number in range(len(calls))]


def in_each_set(sets: Sequence[S], work: Callable[[S], T]) -> list[T]:
    """Do the same work on each completed set. The first goes alone, since it decides the terms for the others."""
    return [work(sets[0]), *together(partial(work, each) for each in sets[1:])]


class Turns:
    """Lets a limited number of branches work at once. Of those that wait, the first in order goes next.

    So a long chain of steps that is listed first is not held up by short ones, which fill the gaps that it leaves.
    """

    def __init__(self, places: int) -> None:
        self._free, self._waiting, self._changed = places, list[tuple[int, ...]](), threading.Condition()

    @contextmanager
    def next(self) -> Iterator[None]:
        """Wait for a turn, and keep it for the length of the block. Raises `Abandoned` if the branch is not wanted."""
        with self._changed:
            self._waiting.append(own := _place.get())
            self._changed.wait_for(lambda: self._free > 0 and own == min(self._waiting))
            self._waiting.remove(own)
            self._free -= 1
            self._changed.notify_all()
        try:
            if any(signal.is_set() for signal in _signals.get()):
                raise Abandoned
            yield
        finally:
            with self._changed:
                self._free += 1
                self._changed.notify_all()


def exclusive(key: Hashable) -> threading.RLock:
    """The lock that everyone gets who asks with an equal key. It lasts for as long as somebody is using it."""
    with _guard:
        lock: threading.RLock = _locks.setdefault(key, threading.RLock())
        return lock


class Memo(dict[K, T]):
    """A dictionary of results, each computed once even if several branches ask for it at the same time.

    A fit that fails is not tried again either.
    """

    def __init__(self) -> None:
        self._failures: dict[K, str] = {}

    def of(self, key: K, compute: Callable[[], T]) -> T:
        """The result for this key, which is computed if there is none yet."""
        with exclusive((id(self), key)):
            if key in self._failures:
                raise ModelError(self._failures[key])
            if key not in self:
                try:
                    self[key] = compute()
                except ModelError as error:
                    self._failures[key] = str(error)
                    raise
            return self[key]


class once(Generic[T]):
    """Marks a property that is computed once, when it is first needed, by whichever branch needs it. It can be set.

    `functools.cached_property` would not do. Its lock is shared by all objects of a class in Python 3.11, and gone in
    later versions.
    """

    def __init__(self, compute: Callable[[Any], T]) -> None:
        self._compute, self._name, self.__doc__ = compute, compute.__name__, compute.__doc__

    @overload
    def __get__(self, owner: None, kind: type | None = None) -> "once[T]": ...

    @overload
    def __get__(self, owner: object, kind: type | None = None) -> T: ...

    def __get__(self, owner: object, kind: type | None = None) -> "T | once[T]":
        if owner is None:
            return self
        with exclusive((id(owner), self._name)):
            if self._name not in vars(owner):
                vars(owner)[self._name] = self._compute(owner)
            value: T = vars(owner)[self._name]
            return value
