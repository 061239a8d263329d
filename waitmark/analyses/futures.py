"""Futures: the results of steps, which in a flow may still be running when the next step is given them."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

from waitmark.errors import WaitmarkError

T = TypeVar("T")
T_co = TypeVar("T_co", covariant=True)


class Future(ABC, Generic[T_co]):
    """The result of a step, or the error that stopped it."""

    @abstractmethod
    def result(self) -> T_co:
        """Wait for the step, and return its result or raise its error."""

    @abstractmethod
    def error(self) -> WaitmarkError | None:
        """Wait for the step, and return its error, if it or a step before it failed. The result is not loaded."""

    def part(self, name: str) -> "Future[Any]":
        """One attribute of the result, as a future of its own."""
        return derive(getattr, self, name)


class Known(Future[T_co]):
    """A future whose value is in memory already."""

    def __init__(self, value: T_co) -> None:
        self._value = value

    def result(self) -> T_co:
        return self._value

    def error(self) -> None:
        return None


class Failed(Future[Any]):
    """The future of a step that has failed."""

    def __init__(self, error: WaitmarkError) -> None:
        self._error = error

    def result(self) -> Any:
        raise self._error

    def error(self) -> WaitmarkError:
        return self._error


@dataclass(frozen=True)
class Derived(Future[T_co]):
    """A function of other futures. See `derive`."""

    function: Callable[..., T_co]
    arguments: tuple[Any, ...]

    def result(self) -> T_co:
        return self.function(*results(self.arguments))

    def error(self) -> WaitmarkError | None:
        return first_error(self.arguments)


def derive(function: Callable[..., T], /, *arguments: Any) -> Future[T]:
    """A value that is quick to compute from other futures, such as some rows of a table.

    It is no step, and is not stored: each step that takes it computes it again.

    >>> derive(sum, [Known(1), Known(2)]).result()
    3
    """
    return Derived(function, arguments)


class Bundle:
    """The base of a frozen dataclass that holds futures, such as the tables and fits of one model.

    A step that is given a bundle waits for all of its futures, and calls `result` on those that it needs.
    """


def map_futures(value: Any, change: Callable[[Future[Any]], Any], *, in_bundles: bool = True) -> Any:
    """A copy of a value in which each future is changed. They may lie in lists, tuples, dictionaries and bundles."""

    def mapped(item: Any) -> Any:
        if isinstance(item, Future):
            return change(item)
        if type(item) in (list, tuple):
            return type(item)(map(mapped, item))
        if type(item) is dict:
            return {key: mapped(own) for key, own in item.items()}
        return replace(item, **mapped(vars(item))) if in_bundles and isinstance(item, Bundle) else item  # type: ignore[type-var]

    return mapped(value)


def results(value: Any) -> Any:
    """A copy of some arguments in which each future is replaced by its result. A bundle keeps its futures."""
    return map_futures(value, lambda future: future.result(), in_bundles=False)


def sources(value: Any) -> list[Future[Any]]:
    """The futures in a value, in order. A derived one gives those that it is derived from."""
    found: list[Future[Any]] = []
    map_futures(value, lambda x: found.extend(sources(x.arguments) if isinstance(x, Derived) else [x]))
    return found


def first_error(value: Any) -> WaitmarkError | None:
    """Wait for the futures in a value, in order, and return the first error among them."""
    return next(filter(None, (future.error() for future in sources(value))), None)
