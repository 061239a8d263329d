"""The `[schedule]` section."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from waitmark.settings.section import Section


class ScheduleSettings(Section):
    """When `waitmark serve` refreshes the study, and after how many days a silence raises an alert."""

    cron: str | None = None
    timezone: str = "UTC"
    max_age: Annotated[float, Field(gt=0)] = 100  # SRTR and OPTN release every quarter
    max_wait: Annotated[float, Field(ge=0, allow_inf_nan=False)] = 1

    @model_validator(mode="after")
    def _require_a_purpose(self) -> Self:
        if self.cron is None and not self.model_fields_set & {"max_age", "max_wait"}:
            raise ValueError("needs cron, such as '0 2 * * mon'")
        return self
