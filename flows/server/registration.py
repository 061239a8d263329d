"""Makes Prefect's deployments match the studies that `waitmark serve` was given, and clears up after the last one."""

import sys
from collections.abc import Awaitable, Callable
from functools import partial
from typing import Any, TypeVar
from uuid import UUID

from prefect import get_client
from prefect.client.orchestration import PrefectClient
from prefect.client.schemas.filters import FlowFilter, FlowFilterName, FlowRunFilter
from prefect.client.schemas.objects import FlowRun
from prefect.deployments.runner import RunnerDeployment
from prefect.events import DeploymentEventTrigger
from prefect.runner import Runner
from prefect.schedules import Cron
from prefect.types.entrypoint import EntrypointType

from waitmark.flows import dialogs
from waitmark.flows.events import ACCEPTED, STUDY_LABEL
from waitmark.flows.oversight import note_death
from waitmark.flows.recheck import recheck
from waitmark.flows.refresh import refresh
from waitmark.flows.server.launch import page_address
from waitmark.storage.records import Records
from waitmark.storage.workspace import Workspace

_OUR_FLOWS = FlowFilter(name=FlowFilterName(any_=[refresh.name, recheck.name]))
T = TypeVar("T")


async def register(runner: Runner, study: dict[str, Any], *, is_own_server: bool) -> UUID:
    """Register a study's `refresh` and `recheck` deployments, and return the id of the second."""
    paths = {"study": study["study"], "workspace": study["workspace"]}
    shared: dict[str, Any] = {"name": study["name"], "entrypoint_type": EntrypointType.MODULE_PATH, "paused": False}
    trigger = DeploymentEventTrigger.model_validate(
        {"name": f"Refresh {study['name']} when accepted", "expect": [ACCEPTED], "match": {STUDY_LABEL: study["study"]}}
    )
    schedules = [Cron(study["cron"], timezone=study["timezone"])] if study["is_scheduled"] else []
    index = page_address(f"reports/{study['name']}/index.html")
    pages = f"\n[This study's reports]({index}) are served here once one is published. {dialogs.SIGNING_IN}"
    await runner.aadd_deployment(
        RunnerDeployment.from_flow(
            refresh,
            description=dialogs.REFRESH + pages * is_own_server,
            parameters=paths | {"unattended": True},
            schedules=schedules,
            triggers=[trigger],
            **shared,
        )
    )
    return await runner.aadd_deployment(RunnerDeployment.from_flow(recheck, parameters=paths, **shared))


async def clear_up(workspace: Workspace, studies: list[dict[str, Any]], *, is_own_server: bool) -> None:
    """Remove the deployments of studies that are no longer served, and find the runs that were left unfinished.

    The workspace's own server holds nothing else, even if the workspace has moved. On a shared server, only what names
    this workspace is touched, and never what a worker runs or another `waitmark serve` serves.
    """
    records, wanted = Records(workspace), {study["name"]: study for study in studies}

    def is_ours(parameters: dict[str, Any]) -> bool:
        return is_own_server or parameters.get("workspace") == str(workspace.root)

    def is_dropped(name: str) -> bool:
        return name not in wanted and not records.is_served(name)

    async with get_client() as client:
        dropped = {name for name in records.names() if records.read(name).serving in ("serving", "stopped")}
        served: dict[UUID | None, dict[str, Any]] = {}
        for deployment in await _every(partial(client.read_deployments, flow_filter=_OUR_FLOWS)):
            if deployment.work_pool_name or not is_ours(deployment.parameters):
                continue
            if deployment.name in wanted:
                served[deployment.id] = wanted[deployment.name]
            elif is_dropped(deployment.name):
                await client.delete_resource_owned_automations(f"prefect.deployment.{deployment.id}")
                await client.delete_deployment(deployment.id)
                dropped.add(deployment.name)
        for name in sorted(filter(is_dropped, dropped)):
            with records.editing(name) as record:
                record.serving = "dropped"
            print(f"{name}: no longer served, so its deployments and schedule are removed.", file=sys.stderr)
        for run in await _runs(client, "SCHEDULED"):
            study = served.get(run.deployment_id)
            if study and any(run.parameters.get(path) != study[path] for path in ("study", "workspace")):
                await client.delete_flow_run(run.id)  # it would run on files that have since moved
        for run in await _runs(client, "PENDING", "RUNNING", "CANCELLING"):
            if is_ours(run.parameters) and (run.deployment_id in served or not run.deployment_id):
                run.parameters |= served.get(run.deployment_id, {}) | {"workspace": str(workspace.root)}
                note_death(None, run)  # a run that is alive has its own note, which this leaves alone


async def _runs(client: PrefectClient, *states: str) -> list[FlowRun]:
    chosen = FlowRunFilter.model_validate({"state": {"type": {"any_": states}}})
    return await _every(partial(client.read_flow_runs, flow_filter=_OUR_FLOWS, flow_run_filter=chosen))


async def _every(read: Callable[..., Awaitable[list[T]]]) -> list[T]:
    """Everything that one of the client's `read_` calls finds. The server gives it a page at a time."""
    found: list[T] = []
    while page := await read(offset=len(found)):
        found += page
    return found
