"""Runs each step of an analysis as a cached Prefect task."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from functools import partial
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar

from prefect import State, Task
from prefect.cache_policies import NO_CACHE

from waitmark.faults import PassingFault, shielded
from waitmark.fingerprint import code_digest, fingerprint
from waitmark.private_files import private_folder
from waitmark.tasks.display import showing
from waitmark.tasks.meter import Meter
from waitmark.tasks.parcels import Parcel, result_of
from waitmark.tasks.store import Entry
from waitmark.workspace import Workspace

if TYPE_CHECKING:
    from waitmark.tasks.cluster import Cluster

P = ParamSpec("P")
T = TypeVar("T")

RETRY_SECONDS = [2.0, 10.0, 30.0]


def _may_pass(task: object, task_run: object, state: State[Any]) -> bool:
    return isinstance(state.data, PassingFault)


def _key(name: str, step: Callable[..., object], args: object, kwargs: object) -> str:
    return fingerprint(name, step.__module__, step.__qualname__, code_digest(), args, kwargs)


class TaskRunner:
    """A step's key covers its name, its arguments, and all of Waitmark's code and SQL.

    The arguments are closed over, not passed, so that no patient's row goes through Prefect.
    """

    def __init__(self, workspace: Workspace) -> None:
        self.workspace = workspace
        self.computed: list[str] = []
        self.cached: list[str] = []
        self.seconds: dict[str, float] = {}
        self._cluster: Cluster | None = None

    @contextmanager
    def on_dask(self, address: str | None) -> Iterator[None]:
        """Within this, `map` uses the cluster at `address`. With no address it stays local."""
        if address is None:
            yield
            return
        from waitmark.tasks.cluster import open_cluster

        try:
            with open_cluster(address) as self._cluster:
                yield
        finally:
            self._cluster = None

    def __call__(self, name: str, step: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> T:
        return self._cached(name, self._entry(_key(name, step, args, kwargs)), lambda: step(*args, **kwargs))

    def map(self, name: str, step: Callable[..., T], parts: Sequence[range], /, *args: Any, **kwargs: Any) -> list[T]:
        """A part's key depends neither on the other parts nor on where it runs."""
        named = {name if len(parts) == 1 else f"{name}[{part.start + 1}-{part.stop}]": part for part in parts}
        key = _key(name, step, args, kwargs)
        entries = {own: self._entry(fingerprint(key, part)) for own, part in named.items()}
        results: dict[str, T] = {}
        if self._cluster and (missing := {own: part for own, part in named.items() if not entries[own].is_sound()}):
            with closing(self._cluster.results(missing, Parcel((step, args, kwargs)))) as replies:
                since = time.perf_counter()
                for own, reply in replies:
                    results[own] = self._cached(own, entries[own], partial(result_of, reply))
                    self.seconds[own], since = round(time.perf_counter() - since, 3), time.perf_counter()
        for own, part in named.items():
            if own not in results:
                results[own] = self._cached(own, entries[own], partial(step, part, *args, **kwargs))
        return [results[own] for own in named]

    def always(self, name: str, step: Callable[P, None], /, *args: P.args, **kwargs: P.kwargs) -> None:
        """For a step that is wanted for its effect, and so is never cached."""
        self._run(name, lambda: step(*args, **kwargs), cache_policy=NO_CACHE, persist_result=False)

    def retrying(self, name: str, step: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> T:
        """For work that precedes the steps: it is a task, but neither cached nor counted."""
        result: list[T] = []
        self._task(name, lambda: result.append(step(*args, **kwargs)), cache_policy=NO_CACHE, persist_result=False)
        return result[0]

    def _entry(self, key: str) -> Entry:
        return Entry(private_folder(self.workspace.cache), key[:32])

    def _cached(self, name: str, entry: Entry, work: Callable[[], T]) -> T:
        key = entry.key
        fresh: list[T] = []

        def compute() -> str:
            fresh.append(work())
            entry.save(fresh[0])
            return key

        options = {"cache_key_fn": lambda *_: key, "persist_result": True, "result_storage": entry.folder}
        self._run(name, compute, refresh_cache=not entry.is_sound(), **options)
        if fresh:
            entry.close(fresh[0])
        return fresh.pop() if fresh else entry.load()

    def _task(self, name: str, work: Callable[[], object], **options: Any) -> State[Any]:
        def body() -> object:
            with shielded(self.workspace.faults):
                return work()

        options |= {
            "retries": len(RETRY_SECONDS),
            "retry_delay_seconds": RETRY_SECONDS,
            "retry_condition_fn": _may_pass,
        }
        state: State[Any] = Task(body, name=name, task_run_name=name, **options)(return_state=True)
        state.result()
        return state

    def _run(self, name: str, work: Callable[[], object], **options: Any) -> None:
        began, meter = time.perf_counter(), Meter()
        with showing(name, meter.advance) as shown:
            shown.is_cached = self._task(name, work, **options).name == "Cached"
        meter.finish()
        (self.cached if shown.is_cached else self.computed).append(name)
        self.seconds[name] = round(time.perf_counter() - began, 3)
