"""What a study's deployments are made from, for `waitmark serve` and for `deployments/prefect.yaml` alike."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from waitmark.errors import InputError
from waitmark.settings import ScheduleSettings
from waitmark.storage.workspace import Workspace
from waitmark.study import load_study


def describe(study: str, workspace: str) -> dict[str, Any]:
    """Also a build step of prefect.yaml. A study with no schedule gets an inactive one."""
    if not (study and workspace):
        raise InputError("Set WAITMARK_STUDY to the study file and WAITMARK_WORKSPACE to the workspace.")
    path = Path(study).resolve()
    settings = load_study(path)
    schedule = settings.schedule or ScheduleSettings(cron="0 0 1 * *")
    _require_valid(schedule, path.name)
    return {
        "name": settings.name,
        "study": str(path),
        "workspace": str(Workspace.open(workspace).root),
        "cron": schedule.cron,
        "timezone": schedule.timezone,
        "is_scheduled": settings.schedule is not None,
    }


def _require_valid(schedule: ScheduleSettings, source: str) -> None:
    from prefect._vendor.croniter.croniter import croniter  # the parser that the scheduler uses
    from prefect.client.schemas.schedules import CronSchedule

    try:
        ZoneInfo(schedule.timezone)
    except (KeyError, ValueError, OSError):
        raise InputError(
            f"{source}: schedule.timezone '{schedule.timezone}' is not a time zone. "
            "Use a name such as UTC or America/New_York."
        ) from None
    try:
        CronSchedule(cron=schedule.cron)
        croniter(schedule.cron, datetime.now(UTC)).get_next()  # type: ignore[no-untyped-call]
    except (ValueError, KeyError, IndexError, ZeroDivisionError):
        raise InputError(
            f"{source}: schedule.cron '{schedule.cron}' is not a cron line that ever falls due. "
            "Give minute, hour, day, month and weekday, as in '0 2 * * mon'."
        ) from None
