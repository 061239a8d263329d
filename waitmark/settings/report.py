"""The `[report]` section."""

from typing import Annotated

from pydantic import Field

from waitmark.settings.fields import Column
from waitmark.settings.section import Section


class ReportSettings(Section):
    """What the report hides, what it warns of, how it groups candidates, and what it calls things."""

    small_counts: Annotated[int, Field(ge=0)] = 11
    by: Column | None = None
    labels: dict[str, str] = {}
    notice: str | None = None
    warn_of_comparisons: bool = True
    warn_of_period: bool = True
