"""How an analysis runs its steps. The flow runs each as a cached Prefect task; a Python call runs it directly."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import ParamSpec, Protocol, TypeVar

from waitmark.errors import ModelError

P = ParamSpec("P")
T = TypeVar("T")


class Run(Protocol):
    """A step is a pure function. It is cached on its arguments, so it must be given all that it uses and no more."""

    def __call__(self, name: str, step: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> T: ...


def run_directly(name: str, step: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> T:
    return step(*args, **kwargs)


@contextmanager
def fitting(model: str) -> Iterator[None]:
    """Say which model an estimator's failure belongs to."""
    try:
        yield
    except ModelError as error:
        raise ModelError(f"The {model} failed: {error}") from None
