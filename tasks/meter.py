"""Shows a long task's progress in Prefect's UI."""

import time
from contextlib import suppress
from typing import cast
from uuid import UUID

import httpx
from prefect.artifacts import create_progress_artifact, update_progress_artifact
from prefect.context import TaskRunContext

_QUIET_SECONDS = 5


class Meter:
    """A task that ends within seconds gets no bar."""

    def __init__(self) -> None:
        self._spoke = time.monotonic()
        self._bar: UUID | None = None

    def advance(self, done: int, total: int) -> None:
        if time.monotonic() - self._spoke > _QUIET_SECONDS and TaskRunContext.get():
            self._spoke = time.monotonic()
            self._show(100 * min(done / total, 1))

    def finish(self) -> None:
        if self._bar:
            self._show(100)

    def _show(self, percent: float) -> None:
        with suppress(httpx.HTTPError):
            if self._bar:
                update_progress_artifact(self._bar, percent)
            else:
                self._bar = cast(UUID, create_progress_artifact(percent))
