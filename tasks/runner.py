"""Runs each step of an analysis as a cached Prefect task, with its edges in the graph and its line in the log."""

import threading
import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, NoReturn, ParamSpec, TypeVar

from formulaic.errors import DataMismatchWarning
from prefect import State
from prefect.cache_policies import NO_CACHE
from prefect.settings import get_current_settings
from prefect.task_runners import ThreadPoolTaskRunner

from waitmark.analyses.concurrency import exclusive, is_in_branch, overlapping, together, turn
from waitmark.errors import FileBusy, WaitmarkError
from waitmark.settings import Study
from waitmark.storage.digests import code_digest, fingerprint
from waitmark.storage.faults import private_errors
from waitmark.storage.limits import step_threads
from waitmark.storage.memory import release_memory
from waitmark.storage.private_files import private_folder
from waitmark.storage.workspace import Workspace
from waitmark.tasks.cache import CacheEntry, is_worth_keeping
from waitmark.tasks.counts import counts_of
from waitmark.tasks.dask.worker import Pickled, result_of
from waitmark.tasks.derived_inputs import with_derived
from waitmark.tasks.history import Digests, LastUse, named_arguments
from waitmark.tasks.interruption import Interruptible
from waitmark.tasks.lineage import Lineage, Node
from waitmark.tasks.progress import showing
from waitmark.tasks.step_log import log_finished, log_stopped
from waitmark.tasks.step_task import Blocked, StepTask, Work, store_nothing, task_of

if TYPE_CHECKING:
    from waitmark.tasks.dask.cluster import Cluster

P = ParamSpec("P")
T = TypeVar("T")

RETRY_SECONDS = [2.0, 10.0, 30.0]
_LONG_SECONDS = 1  # a step that takes longer may have freed enough memory to be worth handing back

# The step `gate` only runs the suites. The task that the UI shows as the gate gives the verdict, and is never cached.
_SHOWN_AS = {"gate": "expectations"}


@dataclass(frozen=True)
class _Call:
    """One call of a cached step: its arguments by name, their digests, and the entry that they key."""

    name: str
    step: Callable[..., Any]
    arguments: dict[str, Any]
    digests: dict[str, str]
    entry: CacheEntry


def _raise(error: WaitmarkError) -> NoReturn:
    raise error


class TaskRunner:
    """The `run` that a flow hands to an analysis. It runs each step as a Prefect task, or takes the cached result.

    A step's key in the cache covers its name, its arguments, and all of Waitmark's code and SQL. `computed` and
    `cached` list the steps so far, and `seconds` their times. `study` is set once the flow has chosen a version.
    If `is_unattended`, a step whose files are still arriving ends as Waiting.
    """

    def __init__(self, workspace: Workspace) -> None:
        self.workspace = workspace
        self.computed: list[str] = []
        self.cached: list[str] = []
        self.seconds: dict[str, float] = {}
        self.study: Study | None = None
        self.is_unattended = False
        self._cluster: Cluster | None = None
        self._lineage = Lineage()
        self._calls = Counter[str]()
        self._shown_errors: list[WaitmarkError] = []
        self._pool: ThreadPoolTaskRunner[Any] | None = None
        self._pooled = Interruptible()
        self._records, self._on_cluster = threading.Lock(), threading.Lock()
        self._digests = Digests()

    @contextmanager
    def overlapping(self) -> Iterator[None]:
        """Let independent steps run side by side for the length of the block, in Prefect's pool of threads."""
        threads, self._pooled = step_threads(), Interruptible()
        # A library may restore the filters of warnings while another thread relies on them. This one is in all that
        # it can restore, since the warning quotes values.
        quiet = warnings.catch_warnings(action="ignore", category=DataMismatchWarning)
        with quiet, ThreadPoolTaskRunner(max_workers=threads) as self._pool, overlapping(threads):
            try:
                yield
            finally:  # steps are still under way only after Ctrl-C or SIGTERM, and the pool would wait for them
                self._pooled.interrupt()
                self._pool = None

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
        arguments = named_arguments(step, args, kwargs)
        return self._cached(
            self._call(name, step, arguments, self._digests.of(arguments)), lambda: step(*args, **kwargs)
        )

    def map(self, name: str, step: Callable[..., T], parts: Sequence[range], /, *args: Any, **kwargs: Any) -> list[T]:
        """Run the step once for each part, such as a batch of imputations, and return the results in order.

        Each part is cached under a key that depends neither on the other parts nor on where it runs, so an interrupted
        run keeps the parts that it finished.
        """
        named = {name if len(parts) == 1 else f"{name}[{part.start + 1}-{part.stop}]": part for part in parts}
        arguments = named_arguments(step, (None, *args), kwargs)
        shared, first = self._digests.of(arguments), next(iter(arguments))
        calls = {
            own: self._call(own, step, arguments, shared | {first: fingerprint(part)}) for own, part in named.items()
        }
        results: dict[str, T] = {}
        if self._cluster and (missing := {own: x for own, x in named.items() if not calls[own].entry.is_intact()}):
            with self._on_cluster, closing(self._cluster.results(missing, Pickled((step, args, kwargs)))) as replies:
                since = time.perf_counter()
                for own, reply in replies:
                    results[own] = self._cached(calls[own], partial(result_of, reply), since)
                    since = time.perf_counter()
        here = {own: partial(step, part, *args, **kwargs) for own, part in named.items() if own not in results}
        results |= zip(here, together(partial(self._cached, calls[own], here[own]) for own in here), strict=True)
        return [results[own] for own in named]

    def always(self, name: str, step: Callable[P, None], /, *args: P.args, **kwargs: P.kwargs) -> None:
        """Run a step without the cache, after all the others. This is for a step that writes files."""
        began = time.perf_counter()
        with showing(name):
            self._uncached(name, task_of(step), lambda: step(*args, **kwargs))
        self.computed.append(name)
        self.seconds[name] = round(time.perf_counter() - began, 3)

    def preparing(self, name: str, step: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> T:
        """Run work that comes before the steps as a task, so that it is retried if a file is busy.

        It is not cached, and is listed in neither `computed` nor `cached`. If it is given `unattended=True`, the whole
        run counts as unattended.
        """
        self.is_unattended |= bool(kwargs.get("unattended"))
        result: list[T] = []
        self._uncached(name, task_of(step), lambda: result.append(step(*args, **kwargs)))
        return result[0]

    def deciding(self, task: StepTask, counts: str, objection: str | None) -> None:
        """Show a decision on all the steps so far as a task, which ends as Blocked if there is an `objection`.

        Later steps wait for it. It is listed in neither `computed` nor `cached`.
        """
        with suppress(Blocked):
            self._uncached(task.name, task, lambda: objection and _raise(Blocked(objection)), counts)

    @contextmanager
    def failing_as(self, task: StepTask) -> Iterator[None]:
        """Show an error that the block raises between its steps as a failure of this task, so that one step is red."""
        try:
            with private_errors(self.workspace.faults):
                yield
        except WaitmarkError as error:
            cause: BaseException | None = error
            while cause is not None and not any(cause is shown for shown in self._shown_errors):
                cause = cause.__context__
            if cause is None and not isinstance(error, FileBusy):
                self._uncached(task.name, task, partial(_raise, error))
            raise

    def _call(self, name: str, step: Callable[..., Any], arguments: dict[str, Any], digests: dict[str, str]) -> _Call:
        key = fingerprint(name.partition("[")[0], step.__module__, step.__qualname__, code_digest(), digests)
        return _Call(name, step, arguments, digests, CacheEntry(private_folder(self.workspace.cache), key[:32]))

    def _cached(self, call: _Call, work: Callable[[], T], began: float | None = None) -> T:
        # A second branch that needs the same step waits, and then finds it cached.
        with exclusive(call.entry), turn():
            return self._from_entry(call, work, began)

    def _from_entry(self, call: _Call, work: Callable[[], T], began: float | None) -> T:
        name, entry, lineage, began = call.name, call.entry, self._lineage, began or time.perf_counter()
        fresh: list[T] = []

        def compute() -> str:
            with showing(name):
                fresh.append(work())
                if is_worth_keeping(fresh[0]):
                    entry.save(fresh[0])
                else:
                    store_nothing()
            return entry.key

        is_intact = entry.is_intact()
        is_damaged = not is_intact and entry.checksums.exists()
        with self._records:
            last, traced = self._last_use(name), lineage.sources(call.arguments)
            parents = lineage.parents(with_derived(name, call.step, call.arguments, traced, lineage.nodes, self.study))
        options = {"cache_key_fn": lambda *_: entry.key, "persist_result": True, "result_storage": entry.folder}
        title, task = _SHOWN_AS.get(name, name), task_of(call.step)
        state = self._task(title, task, compute, parents, refresh_cache=not is_intact, **options)
        if is_cached := not fresh:
            with showing(name) as shown:
                shown.is_cached = True
        seconds = round(time.perf_counter() - began, 3)
        result: T = entry.load() if is_cached else fresh.pop()
        if not is_cached and is_worth_keeping(result):
            entry.record_checksums(result)
        why = "its cache entry was damaged" if is_damaged else last.why_not_cached(call.digests)
        if get_current_settings().tasks.disable_caching:
            why = "Prefect's caching is switched off"
        counts = counts_of(result, [*call.arguments.values()], self.study.report.small_counts if self.study else 0)
        outcome = "Cached, as its inputs and code match an earlier run's" if is_cached else f"Computed, as {why}"
        log_finished(title, counts, seconds, outcome)
        last.note(call.digests, is_kept=is_worth_keeping(result))
        with self._records:
            (self.cached if is_cached else self.computed).append(name)
            self.seconds[name] = seconds
            lineage.add(name, state, parents, call.arguments, result)
        if seconds > _LONG_SECONDS:
            release_memory()
        return result

    def _last_use(self, name: str) -> LastUse:
        self._calls[name] += 1  # a run can have two steps of one name
        file = fingerprint(self.study and self.study.name, name, self._calls[name])[:32]
        return LastUse(self.workspace.cache.with_name("_steps") / f"{file}.json")

    def _uncached(self, name: str, task: StepTask, work: Callable[[], object], counts: str = "") -> None:
        """Run a task that follows every step so far, and that every later step follows."""
        began, parents = time.perf_counter(), self._lineage.parents(self._lineage.nodes)
        state = self._task(name, task, work, parents, cache_policy=NO_CACHE, persist_result=False)
        self._lineage.require(self._lineage.add(name, state, parents, None, None))
        log_finished(name, counts, time.perf_counter() - began, "Never cached")

    def _task(
        self, name: str, task: StepTask, call: Callable[[], object], parents: Iterable[Node], **options: Any
    ) -> State[Any]:
        """Run a task to its end. One that has others beside it goes to the pool of threads."""
        pool, call = (self._pool, partial(self._pooled.call, call)) if is_in_branch() else (None, call)
        work = Work(call, self.workspace.faults, may_wait=self.is_unattended)
        options |= {
            "retries": len(RETRY_SECONDS),
            "retry_delay_seconds": RETRY_SECONDS,
            "retry_condition_fn": lambda *_: isinstance(work.error, FileBusy),
        }
        task = task.with_options(task_run_name=name, **options)
        earlier: list[Any] = [node.state for node in parents]
        if pool:
            future = pool.submit(task, {"work": work}, wait_for=earlier)
            future.wait()
            state: State[Any] = future.state
        else:
            state = task(work, return_state=True, wait_for=earlier)
        if work.error:
            self._shown_errors.append(work.error)
            log_stopped(name, state, work.error)
            raise work.error
        state.result()  # raises whatever went wrong in Prefect itself
        return state
