"""How an analysis submits its steps. In a Python call a step runs at once, and in a flow it becomes a Prefect task.

A step is a pure function. Where an argument is a future, the function is given its result. A step's error is raised by
its future, and by that of every step that needed it.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeVar

from waitmark.analyses.futures import Failed, Future, Known, first_error, results
from waitmark.errors import ModelError, WaitmarkError

T = TypeVar("T")


@dataclass(frozen=True)
class Step:
    """One call that has been submitted. `model` is what its failure is reported as, such as `censoring model`."""

    name: str
    function: Callable[..., Any]
    args: tuple[Any, ...]
    kwargs: dict[str, Any]
    kind: Literal["cached", "part", "uncached"]
    model: str

    def call(self, function: Callable[..., T], /, *args: Any, **kwargs: Any) -> T:
        """Call a function as this step's work. Any steps that it submits run at once."""
        with _changed(runner=run_at_once, label="", model=""), _named_errors(self.model):
            return function(*args, **kwargs)


Runner = Callable[[Step], Future[Any]]


def run_at_once(step: Step) -> Future[Any]:
    """Run a step as a plain call, with no cache."""
    if error := first_error((step.args, step.kwargs)):
        return Failed(error)
    try:
        return Known(step.call(lambda: step.function(*results(step.args), **results(step.kwargs))))
    except WaitmarkError as own:
        return Failed(own)


@dataclass(frozen=True)
class _Context:
    runner: Runner = run_at_once
    label: str = ""
    model: str = ""


_context: ContextVar[_Context] = ContextVar("how steps are submitted", default=_Context())  # noqa: B039


@contextmanager
def _changed(**changes: Any) -> Iterator[None]:
    token = _context.set(replace(_context.get(), **changes))
    try:
        yield
    finally:
        _context.reset(token)


@contextmanager
def _named_errors(model: str) -> Iterator[None]:
    try:
        yield
    except ModelError as error:
        raise (ModelError(f"The {model} failed: {error}") if model else error) from None


def _submit(kind: Any, name: str, part: str, function: Callable[..., Any], args: Any, kwargs: Any) -> Future[Any]:
    context = _context.get()
    return context.runner(Step(name + context.label + part, function, args, kwargs, kind, context.model))


def submit(name: str, function: Callable[..., T], /, *args: Any, **kwargs: Any) -> Future[T]:
    """Submit a step, which a flow caches on its arguments.

    So it must be given all that it uses, or a stale result could come back, and no more, or an unrelated change would
    make it run again.

    >>> submit("total", sum, [submit("length", len, "abc"), 4]).result()
    7
    """
    return _submit("cached", name, "", function, args, kwargs)


def submit_parts(
    name: str, function: Callable[..., T], parts: Sequence[range], /, *args: Any, **kwargs: Any
) -> list[Future[T]]:
    """Submit `function(part, *args, **kwargs)` for each part, such as a batch of imputations. These may go to Dask."""
    numbers = [f"[{part.start + 1}-{part.stop}]" * (len(parts) > 1) for part in parts]
    return [_submit("part", name, x, function, (part, *args), kwargs) for x, part in zip(numbers, parts, strict=True)]


def submit_uncached(name: str, function: Callable[..., T], /, *args: Any, **kwargs: Any) -> Future[T]:
    """Submit a step that runs every time, and whose result stays in memory. It may gather findings, or write files."""
    return _submit("uncached", name, "", function, args, kwargs)


def batches(count: int, size: int) -> list[range]:
    """Split the numbers from 0 to `count` - 1 into consecutive ranges of at most `size`."""
    return [range(first, min(first + size, count)) for first in range(0, count, size)]


@contextmanager
def running_with(runner: Runner) -> Iterator[None]:
    """Hand each step that is submitted in the block to this runner."""
    with _changed(runner=runner):
        yield


@contextmanager
def labelled(label: str) -> Iterator[None]:
    """Add a label, such as `(complete cases)`, to the name of each step that is submitted in the block."""
    with _changed(label=f" ({label})" * bool(label) + _context.get().label):
        yield


@contextmanager
def in_set(number: int) -> Iterator[None]:
    """Label the steps of one completed set, counted from 0. The first set's steps keep their plain names."""
    with labelled(f"set {number + 1}" if number else ""):
        yield


def each_set(chain: Callable[..., T], sets: Iterable[Any], /, *shared: Any) -> list[T]:
    """Call `chain(own, *shared)` for each completed set's `own` value, and label its steps as that set's."""
    found = []
    for number, own in enumerate(sets):
        with in_set(number):
            found.append(chain(own, *shared))
    return found


def submit_each(
    name: str, function: Callable[..., T], sets: Iterable[Sequence[Any]], /, **kwargs: Any
) -> list[Future[T]]:
    """Submit a step for each completed set. `sets` holds each one's positional arguments."""
    return each_set(lambda args: submit(name, function, *args, **kwargs), sets)


def pooled(name: str, pool: Callable[..., T], fits: Sequence[Future[T]], /, *args: Any) -> Future[T]:
    """Submit `pool(fits, *args)`, which joins the fits to the completed sets. A lone fit is returned as it is."""
    return fits[0] if len(fits) == 1 else submit(f"pooling:{name} (all sets)", pool, list(fits), *args)


@contextmanager
def fitting(model: str) -> Iterator[None]:
    """Name this model in any `ModelError` that is raised in the block, or by a step that is submitted in it.

    Ask for a future's result outside the block, or its error will name the model twice.
    """
    with _changed(model=model), _named_errors(model):
        yield
