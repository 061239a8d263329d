"""The `[schedule]` section."""

from waitmark.settings.section import Section


class ScheduleSettings(Section):
    """When `waitmark serve` refreshes the study."""

    cron: str
    timezone: str = "UTC"
