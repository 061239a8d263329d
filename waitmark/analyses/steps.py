"""How an analysis runs its steps. The flow runs each as a cached Prefect task; a Python call runs it directly."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, ParamSpec, Protocol, TypeVar

from waitmark.errors import ModelError

P = ParamSpec("P")
T = TypeVar("T")


class Run(Protocol):
    """A step is a pure function. It is cached on its arguments, so it must be given all that it uses and no more."""

    def __call__(self, name: str, step: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> T: ...

    def map(self, name: str, step: Callable[..., T], parts: Sequence[range], /, *args: Any, **kwargs: Any) -> list[T]:
        """`step(part, *args, **kwargs)` for each part, in order. The parts may run on a cluster."""


class _Directly:
    def __call__(self, name: str, step: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> T:
        return step(*args, **kwargs)

    def map(self, name: str, step: Callable[..., T], parts: Sequence[range], /, *args: Any, **kwargs: Any) -> list[T]:
        return [step(part, *args, **kwargs) for part in parts]


run_directly: Run = _Directly()


def batches(count: int, size: int) -> list[range]:
    return [range(first, min(first + size, count)) for first in range(0, count, size)]


@contextmanager
def fitting(model: str) -> Iterator[None]:
    """Say which model an estimator's failure belongs to."""
    try:
        yield
    except ModelError as error:
        raise ModelError(f"The {model} failed: {error}") from None
