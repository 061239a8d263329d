"""One step as a Prefect task.

The task is the step's own function. Its arguments hold Prefect's futures, from which Prefect orders the tasks and draws
their edges. It returns a handle to a private file, so that Prefect never holds a patient's value.
"""

import inspect
import threading
import time
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field
from functools import partial, wraps
from typing import TYPE_CHECKING, Any

from prefect import State, get_run_logger, task
from prefect.cache_policies import NO_CACHE
from prefect.settings import get_current_settings
from prefect.states import Cancelled, Completed, Failed
from prefect.transactions import get_transaction

from waitmark.analyses.futures import Derived, Future, Known, first_error, map_futures, results
from waitmark.analyses.steps import Step
from waitmark.errors import Blocked, FileBusy, NotReady, WaitmarkError
from waitmark.settings import Study
from waitmark.storage.digests import code_digest, fingerprint
from waitmark.storage.faults import private_errors
from waitmark.storage.memory import release_memory
from waitmark.storage.private_files import private_folder
from waitmark.storage.workspace import Workspace
from waitmark.tasks.cache import CacheEntry, Handle, Stored, input_digests, is_worth_keeping
from waitmark.tasks.counts import counts_of, in_words
from waitmark.tasks.history import LastUse
from waitmark.tasks.interruption import Interruptible, Stopped
from waitmark.tasks.progress import say_cached, showing
from waitmark.tasks.step_log import log_finished, log_stopped

if TYPE_CHECKING:
    from waitmark.tasks.dask.cluster import Cluster

RETRY_SECONDS = [2.0, 10.0, 30.0]
_LONG_SECONDS = 1  # a step that takes longer may have freed enough memory to be worth handing back

# The step `gate` only runs the suites. The task that the UI shows as the gate admits the extract, and is never cached.
_SUITES = {"gate": "expectations", "gate:site": "expectations:site"}


@dataclass
class Shared:
    """What the steps of one flow run share. `study` is set once the flow has chosen a version."""

    workspace: Workspace
    unattended: bool
    verbose: bool
    study: Study | None = None
    cluster: "Cluster | None" = None
    places: threading.Semaphore = field(default_factory=threading.Semaphore)  # one for each step that may compute
    interruptible: Interruptible = field(default_factory=Interruptible)


class StepRun(Future[Any]):
    """A step that has been submitted to Prefect. `seconds` is set when it finishes, if `--json` is to list it."""

    def __init__(self, step: Step, shared: Shared) -> None:
        self.step, self._shared, self._logger = step, shared, get_run_logger()
        self.own_error: WaitmarkError | None = None
        self.seconds: float | None = None
        self.is_cached = self._is_stored = step.kind != "uncached"
        self._is_listed = self._is_stored or step.name == "publishing"
        self._title = _SUITES.get(step.name, step.name) if self._is_stored else step.name
        self._folder, self._has_ended = private_folder(shared.workspace.cache), threading.Event()
        self._entry: CacheEntry | None = None
        self._digests, self._counts = dict[str, str](), dict[str, int]()
        self._why, self._began, self._is_kept = "", 0.0, True

        @wraps(step.function)
        def work(*args: Any, **kwargs: Any) -> Any:
            return self._work(args, kwargs)

        caching: dict[str, Any] = {
            "cache_key_fn": self._cache_key,
            "persist_result": True,
            "result_storage": self._folder,
        }
        own = task(
            task_run_name=self._title,
            retries=len(RETRY_SECONDS),
            retry_delay_seconds=RETRY_SECONDS,
            retry_condition_fn=lambda *_: isinstance(self.own_error, FileBusy),
            **(caching if self._is_stored else {"cache_policy": NO_CACHE, "persist_result": False}),
        )
        self._future = own(work).submit(*map_futures(step.args, _for_prefect), **map_futures(step.kwargs, _for_prefect))
        self._future.add_done_callback(self._ended)

    # As a future

    @property
    def has_ended(self) -> bool:
        return self._has_ended.is_set()

    def wait(self) -> None:
        """Wait until the task has ended."""
        while not self._has_ended.wait(timeout=0.5):  # once Polars is loaded, Ctrl-C does not break an endless wait
            pass

    def error(self) -> WaitmarkError | None:
        self.wait()
        if self.own_error or self._future.state.is_completed():
            return self.own_error
        return first_error((self.step.args, self.step.kwargs)) or self._future.result()  # that raises Prefect's error

    def result(self) -> Any:
        if error := self.error():
            raise error
        return self.as_argument(self._future.result()).result()

    def as_argument(self, handle: Any = None) -> Any:
        """What a later task is given. Prefect replaces its own future in it by this task's handle."""
        handle = handle or self._future
        return Stored(self._folder, handle) if self._is_stored else handle

    # In the task's thread

    def _find_entry(self, arguments: dict[str, Any]) -> CacheEntry:
        """The cache's entry for this step's name and arguments, under all of Waitmark's code and SQL."""
        if self._entry is None:
            self._began, self._digests = time.perf_counter(), input_digests(arguments)
            key = fingerprint(self.step.name.partition("[")[0], self.step.function, code_digest(), self._digests)
            self._entry = CacheEntry(self._folder, key[:32])
        return self._entry

    def _cache_key(self, _: object, arguments: dict[str, Any]) -> str | None:
        with suppress(Exception):  # Prefect would log it. The task meets it again, and keeps it private
            if not (entry := self._find_entry(arguments)).is_intact():
                self._why = "its cache entry was damaged" * entry.checksums.exists()
                entry.record.unlink(missing_ok=True)
            return entry.key
        return None

    def _work(self, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        """Do the step. An error is returned as a state and not raised, since Prefect would log its traceback."""
        cluster = self._shared.cluster if self.step.kind == "part" else None
        self.own_error, self.is_cached = None, False
        try:
            with (cluster or self._shared).places, private_errors(self._shared.workspace.faults):
                return self._shared.interruptible.call(partial(self._compute, cluster, args, kwargs))
        except Stopped:
            state: State[Any] = Cancelled(message="The run stopped first.")
        except WaitmarkError as error:
            self.own_error = error
            message = str(error).replace("\n", " ")  # Prefect would log a line break as an escape
            state = Failed(name="Blocked" if isinstance(error, Blocked) else "Failed", message=message)
            if self._shared.unattended and isinstance(error, NotReady):
                state = Completed(name="Waiting", message=message)
        _store_nothing()
        return state

    def _compute(self, cluster: "Cluster | None", args: tuple[Any, ...], kwargs: dict[str, Any]) -> Handle | Known[Any]:
        step = self.step
        entry = self._is_stored and self._find_entry(inspect.signature(step.function).bind(*args, **kwargs).arguments)
        self._began = time.perf_counter()
        with showing(step.name, is_printed=self._shared.verbose) if self._is_listed else nullcontext():
            args, kwargs = step.call(results, (args, kwargs))
            function = partial(cluster.run, step.name, step.function) if cluster else step.function
            value = step.call(function, *args, **kwargs)
            self._counts, self._is_kept = counts_of(value, [*args, *kwargs.values()]), is_worth_keeping(value)
            if not self._is_kept:
                _store_nothing()
            return entry.save(value, self._counts) if entry else Known(value)

    def _ended(self, _: object) -> None:
        try:
            state = self._future.state
            if self.own_error:
                log_stopped(self._logger, self._title, state, self.own_error)
            elif state.is_completed():
                self._finished(round(time.perf_counter() - self._began, 3))
        finally:
            self._has_ended.set()

    def _finished(self, seconds: float) -> None:
        study, outcome = self._shared.study, "Never cached"
        if self._entry:
            handle: Handle = self._future.result()
            file = fingerprint(study and study.name, self.step.name)[:32]
            self._counts, last = handle.counts, LastUse(self._folder.with_name("_steps") / f"{file}.json")
            if self.is_cached:
                outcome = "Cached, as its inputs and code match an earlier run's"
                if self._shared.verbose:
                    say_cached(self.step.name)
            else:
                is_off = get_current_settings().tasks.disable_caching
                why = "Prefect's caching is switched off" if is_off else self._why or last.why_not_cached(self._digests)
                outcome = f"Computed, as {why}"
                self._entry.record_checksums(handle)
            last.note(self._digests, is_kept=self._is_kept)
        self.seconds = seconds if self._is_listed else None
        counts = in_words(self._counts, study.report.small_counts if study else 0)
        log_finished(self._logger, self._title, counts, seconds, outcome)
        if seconds > _LONG_SECONDS:
            release_memory()


def _for_prefect(future: Future[Any]) -> Any:
    if isinstance(future, Derived):
        return Derived(future.function, map_futures(future.arguments, _for_prefect))
    return future.as_argument() if isinstance(future, StepRun) else future


def _store_nothing() -> None:
    """Keep Prefect from storing the result of the task that is running."""
    if transaction := get_transaction():
        transaction.write_on_commit = False
