"""Runs each step of an analysis as a cached Prefect task."""

import time
from collections.abc import Callable, Sequence
from typing import Any, ParamSpec, TypeVar

from prefect import Task
from prefect.cache_policies import NO_CACHE

from waitmark.faults import shielded
from waitmark.fingerprint import code_digest, fingerprint
from waitmark.private_files import private_folder
from waitmark.tasks.display import showing
from waitmark.tasks.store import Entry
from waitmark.workspace import Workspace

P = ParamSpec("P")
T = TypeVar("T")


class TaskRunner:
    """A step's key covers its name, its arguments, and all of Waitmark's code and SQL.

    The arguments are closed over, not passed, so that no patient's row goes through Prefect.
    """

    def __init__(self, workspace: Workspace) -> None:
        self.workspace = workspace
        self.computed: list[str] = []
        self.cached: list[str] = []
        self.seconds: dict[str, float] = {}

    def __call__(self, name: str, step: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> T:
        key = fingerprint(name, step.__module__, step.__qualname__, code_digest(), args, kwargs)[:32]
        entry = Entry(private_folder(self.workspace.cache), key)
        fresh: list[T] = []

        def compute() -> str:
            fresh.append(step(*args, **kwargs))
            entry.save(fresh[0])
            return key

        options = {"cache_key_fn": lambda *_: key, "persist_result": True, "result_storage": entry.folder}
        self._run(name, compute, refresh_cache=not entry.is_sound(), **options)
        if fresh:
            entry.close(fresh[0])
        return fresh.pop() if fresh else entry.load()

    def map(self, name: str, step: Callable[..., T], parts: Sequence[range], /, *args: Any, **kwargs: Any) -> list[T]:
        names = [name if len(parts) == 1 else f"{name}[{part.start + 1}-{part.stop}]" for part in parts]
        return [self(own, step, part, *args, **kwargs) for own, part in zip(names, parts, strict=True)]

    def always(self, name: str, step: Callable[P, None], /, *args: P.args, **kwargs: P.kwargs) -> None:
        """For a step that is wanted for its effect, and so is never cached."""
        self._run(name, lambda: step(*args, **kwargs), cache_policy=NO_CACHE, persist_result=False)

    def _run(self, name: str, work: Callable[[], object], **options: Any) -> None:
        def body() -> object:
            with shielded(self.workspace.faults):
                return work()

        began = time.perf_counter()
        with showing(name) as shown:
            state = Task(body, name=name, task_run_name=name, **options)(return_state=True)
            state.result()
            shown.is_cached = state.name == "Cached"
        (self.cached if shown.is_cached else self.computed).append(name)
        self.seconds[name] = round(time.perf_counter() - began, 3)
