"""Describes a study to Prefect, which needs that to deploy its flows: to run them on a schedule or on an event.

Both `waitmark serve` and `deployments/prefect.yaml` make their deployments from this description.
"""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from waitmark.errors import InputError
from waitmark.settings import ScheduleSettings
from waitmark.storage.workspace import Workspace
from waitmark.study import load_study


def describe(study: str, workspace: str) -> dict[str, Any]:
    """Read a study's name and schedule, and check that the schedule is valid.

    `waitmark serve` calls this, and it is also a build step of `deployments/prefect.yaml`.

    Parameters
    ----------
    study : str
        The path of the study file.
    workspace : str
        The path of the workspace.

    Returns
    -------
    dict
        The study's `name`, the absolute paths `study` and `workspace`, the schedule's `cron` and `timezone`, and
        `is_scheduled`. A study with no schedule gets a monthly one as a placeholder, and `is_scheduled` is then False
        so that it stays inactive.
    """
    if not (study and workspace):
        raise InputError("Set WAITMARK_STUDY to the study file and WAITMARK_WORKSPACE to the workspace.")
    path = Path(study).resolve()
    settings = load_study(path)
    is_scheduled = settings.schedule is not None and settings.schedule.cron is not None
    schedule = settings.schedule if settings.schedule and is_scheduled else ScheduleSettings(cron="0 0 1 * *")
    _require_valid(schedule, path.name)
    return {
        "name": settings.name,
        "study": str(path),
        "workspace": str(Workspace.open(workspace).root),
        "cron": schedule.cron,
        "timezone": schedule.timezone,
        "is_scheduled": is_scheduled,
    }


def require_unclaimed(name: str, workspace: str) -> dict[str, Any]:
    """Raise `InputError` if Prefect's server already refreshes a study of this name for another workspace.

    Prefect knows a deployment by its name alone, and would replace the other's. Like `describe`, this is also a build
    step, which has to return a dictionary.

    Parameters
    ----------
    name : str
        The study's name.
    workspace : str
        The absolute path of the workspace that is to refresh it.
    """
    from prefect import get_client
    from prefect.exceptions import ObjectNotFound

    with suppress(ObjectNotFound), get_client(sync_client=True) as client:
        if (other := client.read_deployment_by_name(f"refresh/{name}").parameters.get("workspace")) != workspace:
            raise InputError(
                f"The Prefect server already has the deployment refresh/{name}, for "
                f"{f'the workspace {other}' if other else 'another program'}. Give this study another name or, if "
                "that deployment is no longer wanted, delete it in Prefect's UI."
            )
    return {}


def _require_valid(schedule: ScheduleSettings, source: str) -> None:
    from prefect.server.schemas.schedules import CronSchedule  # the one that the scheduler uses

    try:
        ZoneInfo(schedule.timezone)
    except (KeyError, ValueError, OSError):
        raise InputError(
            f"{source}: schedule.timezone '{schedule.timezone}' is not a time zone. "
            "Use a name such as UTC or America/New_York."
        ) from None
    try:
        with ThreadPoolExecutor(1) as thread:  # the caller's thread may have an event loop of its own
            thread.submit(asyncio.run, CronSchedule(cron=schedule.cron or "").get_dates(n=1)).result()
    except (ValueError, KeyError, IndexError, ZeroDivisionError):
        raise InputError(
            f"{source}: schedule.cron '{schedule.cron}' is not a cron line that ever falls due. "
            "Give minute, hour, day, month and weekday, as in '0 2 * * mon'."
        ) from None
