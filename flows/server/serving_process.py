"""The process behind `waitmark serve` that registers the deployments, starts their runs and watches held studies."""

import asyncio
import json
import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any
from uuid import UUID

from prefect import get_client
from prefect.runner import Runner

from waitmark.flows.oversight import raise_alerts, record_deaths
from waitmark.flows.server.children import end_with_parent, kill_group
from waitmark.flows.server.registration import clear_up, register
from waitmark.refresh.hold import Hold
from waitmark.storage.records import Records
from waitmark.storage.workspace import Workspace

POLL_SECONDS = 3
_STOPPING = threading.Event()
ASK_AGAIN_SECONDS = 900


@dataclass
class Watch:
    """Starts `recheck` for each reason that a held study has, when two polls in a row find the same one.

    A reason that still stands long afterwards is asked for again, since that run may have been deleted or cancelled.
    """

    hold: Hold
    deployment: UUID
    previous: str | None = None
    requested: str | None = None
    requested_at: float = 0

    def __call__(self) -> None:
        notes = Records(self.hold.workspace).run_notes()
        is_running = any(note.study == str(self.hold.study) and note.is_alive for note in notes)
        reason = None if is_running else self.hold.due()
        is_awaited = reason == self.requested and time.monotonic() < self.requested_at + ASK_AGAIN_SECONDS
        if reason and reason == self.previous and not is_awaited:
            with get_client(sync_client=True) as client:
                client.create_flow_run_from_deployment(self.deployment)
            self.requested, self.requested_at = reason, time.monotonic()
        self.previous = reason


async def _repeat(duty: Callable[[], None], doing: str) -> None:
    """Call `duty` until serving stops. No error stops it, and one that repeats is logged once."""
    last_error = None
    while True:
        await asyncio.sleep(POLL_SECONDS)
        if _STOPPING.is_set():  # the runner is cancelling its run, and would overwrite the state Crashed
            return
        try:
            await asyncio.to_thread(duty)
            last_error = None
        except Exception as error:
            if type(error) is not last_error:
                print(f"{type(error).__name__} while {doing}. It will be tried again.", file=sys.stderr, flush=True)
            last_error = type(error)


async def _serve(studies: list[dict[str, Any]], ready: int, is_own_server: bool) -> None:
    runner = Runner("waitmark", query_seconds=POLL_SECONDS, prefetch_seconds=0, limit=1)
    workspace = Workspace(Path(studies[0]["workspace"]))
    duties: dict[str, Callable[[], None]] = {
        "looking for runs that died": partial(record_deaths, workspace),
        "looking for stalled and overdue studies": partial(raise_alerts, workspace),
    }
    for study in studies:
        duties[f"watching {study['name']}"] = Watch(
            Hold(workspace, Path(study["study"])), await register(runner, study, is_own_server=is_own_server)
        )
    await clear_up(workspace, studies, is_own_server=is_own_server)
    repeating = [asyncio.create_task(_repeat(duty, doing)) for doing, duty in duties.items()]
    os.write(ready, b"\n")
    await runner.start()
    for task in repeating:
        task.cancel()


def _stop() -> None:
    _STOPPING.set()
    os.kill(os.getpid(), signal.SIGTERM)


def main(studies: str, ready: str, server: str) -> None:
    """Serve the studies, given as JSON, until stopped. A byte on the pipe `ready` says that they are registered.

    `server` is `own` if Prefect's server is the workspace's, and otherwise `shared`.
    """
    end_with_parent(_stop)
    asyncio.run(_serve(json.loads(studies), int(ready), server == "own"))
    kill_group()


if __name__ == "__main__":
    main(*sys.argv[1:])
