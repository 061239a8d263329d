"""The process behind `waitmark serve` that registers the deployments, starts their runs and watches held studies."""

import asyncio
import json
import os
import signal
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any
from uuid import UUID

import httpx
from prefect import get_client
from prefect.deployments.runner import RunnerDeployment
from prefect.events import DeploymentEventTrigger
from prefect.runner import Runner
from prefect.schedules import Cron
from prefect.types.entrypoint import EntrypointType

from waitmark.flows.events import ACCEPTED, STUDY_LABEL
from waitmark.flows.recheck import recheck
from waitmark.flows.refresh import refresh
from waitmark.flows.server.children import end_with_parent, kill_group
from waitmark.refresh.hold import Hold
from waitmark.storage.workspace import Workspace

POLL_SECONDS = 3


async def _register(runner: Runner, study: dict[str, Any]) -> UUID:
    """Register a study's `refresh` and `recheck` deployments, and return the id of the second."""
    paths = {"study": study["study"], "workspace": study["workspace"]}
    shared: dict[str, Any] = {"name": study["name"], "entrypoint_type": EntrypointType.MODULE_PATH, "paused": False}
    trigger = DeploymentEventTrigger.model_validate(
        {"name": f"Refresh {study['name']} when accepted", "expect": [ACCEPTED], "match": {STUDY_LABEL: study["study"]}}
    )
    schedules = [Cron(study["cron"], timezone=study["timezone"])] if study["is_scheduled"] else []
    await runner.aadd_deployment(
        RunnerDeployment.from_flow(
            refresh, parameters=paths | {"unattended": True}, schedules=schedules, triggers=[trigger], **shared
        )
    )
    return await runner.aadd_deployment(RunnerDeployment.from_flow(recheck, parameters=paths, **shared))


async def _watch(hold: Hold, deployment: UUID) -> None:
    """Start `recheck` once for each change to a held study's files, when two polls in a row find them the same."""
    previous = requested = None
    while True:
        await asyncio.sleep(POLL_SECONDS)
        with suppress(OSError, httpx.HTTPError):
            change = await asyncio.to_thread(hold.changed_digest)
            if change and change == previous and change != requested:
                async with get_client() as client:
                    await client.create_flow_run_from_deployment(deployment)
                requested = change
            previous = change


async def _serve(studies: list[dict[str, Any]], ready: int) -> None:
    runner = Runner("waitmark", query_seconds=POLL_SECONDS, prefetch_seconds=0, limit=1)
    watches = []
    for study in studies:
        hold = Hold(Workspace(Path(study["workspace"])), Path(study["study"]))
        watches.append(asyncio.create_task(_watch(hold, await _register(runner, study))))
    os.write(ready, b"\n")
    await runner.start()


def main(studies: str, ready: str) -> None:
    """Serve the studies, given as JSON, until stopped. A byte on the pipe `ready` says that they are registered."""
    end_with_parent(lambda: os.kill(os.getpid(), signal.SIGTERM))
    asyncio.run(_serve(json.loads(studies), int(ready)))
    kill_group()


if __name__ == "__main__":
    main(*sys.argv[1:])
