"""How an analysis runs its steps. The flow runs each as a cached Prefect task; a Python call runs it directly."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple, ParamSpec, Protocol, TypeVar

from waitmark.errors import ModelError

P = ParamSpec("P")
T = TypeVar("T")


class Run(Protocol):
    """The callable through which an analysis runs each step, as `run(name, step, *arguments)`.

    A step is a pure function, and may be cached on its arguments. So it must be given all that it uses, or a stale
    result could come back, and no more, or an unrelated change would make it run again.
    """

    def __call__(self, name: str, step: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> T: ...

    def map(self, name: str, step: Callable[..., T], parts: Sequence[range], /, *args: Any, **kwargs: Any) -> list[T]:
        """Call `step(part, *args, **kwargs)` for each part, perhaps on a cluster, and return the results in order."""


class _Directly:
    """Runs each step as a plain function call, with no cache."""

    def __call__(self, name: str, step: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> T:
        return step(*args, **kwargs)

    def map(self, name: str, step: Callable[..., T], parts: Sequence[range], /, *args: Any, **kwargs: Any) -> list[T]:
        return [step(part, *args, **kwargs) for part in parts]


run_directly: Run = _Directly()


class Labelled:
    """A `run` that adds a label to the name of each step, for steps that a study runs more than once."""

    def __init__(self, run: Run, label: str) -> None:
        self._run, self._label = run, label

    def __call__(self, name: str, step: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> T:
        return self._run(f"{name} ({self._label})", step, *args, **kwargs)

    def map(self, name: str, step: Callable[..., T], parts: Sequence[range], /, *args: Any, **kwargs: Any) -> list[T]:
        return self._run.map(f"{name} ({self._label})", step, parts, *args, **kwargs)


def for_set(run: Run, number: int) -> Run:
    """The `run` of one completed set, counted from 0. The first set's steps keep their plain names."""
    return Labelled(run, f"set {number + 1}") if number else run


class StepName(NamedTuple):
    """The parts of a step's name. Completed sets and the parts of a mapped step are counted from 1.

    >>> StepName.of("imputation:mi (complete cases) (set 2)[11-20]")
    StepName(base='imputation:mi', label='complete cases', set=2, part=11)
    """

    base: str
    label: str
    set: int
    part: int

    @classmethod
    def of(cls, name: str) -> "StepName":
        """Split a name that `Labelled`, `for_set` or a mapping `run` may have added to."""
        number, part = re.search(r" \(set (\d+)\)", name), re.search(r"\[(\d+)-\d+\]$", name)
        base, _, label = re.sub(r" \((set \d+|all sets)\)|\[\d+-\d+\]$", "", name).partition(" (")
        return cls(base, label.removesuffix(")"), int(number[1]) if number else 1, int(part[1]) if part else 1)


def batches(count: int, size: int) -> list[range]:
    """Split the numbers from 0 to `count` - 1 into consecutive ranges of at most `size`."""
    return [range(first, min(first + size, count)) for first in range(0, count, size)]


@contextmanager
def fitting(model: str) -> Iterator[None]:
    """Put the model's name into the message of any `ModelError` raised in the block, so the user knows what failed."""
    try:
        yield
    except ModelError as error:
        raise ModelError(f"The {model} failed: {error}") from None
