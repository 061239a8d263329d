"""Runs each step of an analysis as a cached Prefect task."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from functools import partial
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar

from prefect import State
from prefect.cache_policies import NO_CACHE

from waitmark.errors import FileBusy
from waitmark.storage.digests import code_digest, fingerprint
from waitmark.storage.private_files import private_folder
from waitmark.storage.workspace import Workspace
from waitmark.tasks.cache import CacheEntry
from waitmark.tasks.dask.worker import Pickled, result_of
from waitmark.tasks.progress import showing
from waitmark.tasks.step_task import Work, task_of

if TYPE_CHECKING:
    from waitmark.tasks.dask.cluster import Cluster

P = ParamSpec("P")
T = TypeVar("T")

RETRY_SECONDS = [2.0, 10.0, 30.0]


def _is_worth_retrying(task: object, task_run: object, state: State[Any]) -> bool:
    return isinstance(state.data, FileBusy)


def _key(name: str, step: Callable[..., object], args: object, kwargs: object) -> str:
    return fingerprint(name, step.__module__, step.__qualname__, code_digest(), args, kwargs)


class TaskRunner:
    """The `run` that a flow hands to an analysis. It runs each step as a Prefect task, or takes the cached result.

    A step's key in the cache covers its name, its arguments, and all of Waitmark's code and SQL. `computed` and
    `cached` list the steps so far, and `seconds` their times.
    """

    def __init__(self, workspace: Workspace) -> None:
        self.workspace = workspace
        self.computed: list[str] = []
        self.cached: list[str] = []
        self.seconds: dict[str, float] = {}
        self._cluster: Cluster | None = None

    @contextmanager
    def on_dask(self, address: str | None) -> Iterator[None]:
        """Make `map` use the Dask cluster at `address` for the length of the block. With no address it stays local."""
        if address is None:
            yield
            return
        from waitmark.tasks.dask.cluster import open_cluster

        try:
            with open_cluster(address) as self._cluster:
                yield
        finally:
            self._cluster = None

    def __call__(self, name: str, step: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> T:
        return self._cached(name, step, self._entry(_key(name, step, args, kwargs)), lambda: step(*args, **kwargs))

    def map(self, name: str, step: Callable[..., T], parts: Sequence[range], /, *args: Any, **kwargs: Any) -> list[T]:
        """Run the step once for each part, such as a batch of imputations, and return the results in order.

        Each part is cached under a key that depends neither on the other parts nor on where it runs, so an interrupted
        run keeps the parts that it finished.
        """
        named = {name if len(parts) == 1 else f"{name}[{part.start + 1}-{part.stop}]": part for part in parts}
        key = _key(name, step, args, kwargs)
        entries = {own: self._entry(fingerprint(key, part)) for own, part in named.items()}
        results: dict[str, T] = {}
        if self._cluster and (missing := {own: part for own, part in named.items() if not entries[own].is_intact()}):
            with closing(self._cluster.results(missing, Pickled((step, args, kwargs)))) as replies:
                since = time.perf_counter()
                for own, reply in replies:
                    results[own] = self._cached(own, step, entries[own], partial(result_of, reply))
                    self.seconds[own], since = round(time.perf_counter() - since, 3), time.perf_counter()
        for own, part in named.items():
            if own not in results:
                results[own] = self._cached(own, step, entries[own], partial(step, part, *args, **kwargs))
        return [results[own] for own in named]

    def always(self, name: str, step: Callable[P, None], /, *args: P.args, **kwargs: P.kwargs) -> None:
        """Run a step without the cache. This is for a step that is wanted for its effect, such as writing files."""
        self._run(name, step, lambda: step(*args, **kwargs), cache_policy=NO_CACHE, persist_result=False)

    def preparing(self, name: str, step: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> T:
        """Run work that comes before the steps as a task, so that it is retried if a file is busy.

        It is not cached, and is listed in neither `computed` nor `cached`.
        """
        result: list[T] = []
        self._task(
            name, step, lambda: result.append(step(*args, **kwargs)), cache_policy=NO_CACHE, persist_result=False
        )
        return result[0]

    def _entry(self, key: str) -> CacheEntry:
        return CacheEntry(private_folder(self.workspace.cache), key[:32])

    def _cached(self, name: str, step: Callable[..., Any], entry: CacheEntry, work: Callable[[], T]) -> T:
        key = entry.key
        fresh: list[T] = []

        def compute() -> str:
            fresh.append(work())
            entry.save(fresh[0])
            return key

        options = {"cache_key_fn": lambda *_: key, "persist_result": True, "result_storage": entry.folder}
        self._run(name, step, compute, refresh_cache=not entry.is_intact(), **options)
        if fresh:
            entry.record_checksums(fresh[0])
        return fresh.pop() if fresh else entry.load()

    def _task(self, name: str, step: Callable[..., Any], work: Callable[[], object], **options: Any) -> State[Any]:
        options |= {
            "retries": len(RETRY_SECONDS),
            "retry_delay_seconds": RETRY_SECONDS,
            "retry_condition_fn": _is_worth_retrying,
        }
        task = task_of(step).with_options(task_run_name=name, **options)
        state: State[Any] = task(Work(work, self.workspace.faults), return_state=True)
        state.result()
        return state

    def _run(self, name: str, step: Callable[..., Any], work: Callable[[], object], **options: Any) -> None:
        began = time.perf_counter()
        with showing(name) as shown:
            shown.is_cached = self._task(name, step, work, **options).name == "Cached"
        (self.cached if shown.is_cached else self.computed).append(name)
        self.seconds[name] = round(time.perf_counter() - began, 3)
