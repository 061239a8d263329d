"""The `[scoring]` section."""

from typing import Annotated

from waitmark.settings.fields import Column, OrNone, Values
from waitmark.settings.section import Section


class ScoringSettings(Section):
    """Values that are used only when a list is scored, and never in a fit.

    The defaults replace a missing value. `hold` gives every candidate the same value of a column. `score` names the
    score in force, and `points` the column on whose scale the fitted scores are also given.
    """

    defaults: Values = {}
    post_transplant_defaults: Values = {}
    hold: Values = {}
    score: str | None = None
    points: Annotated[Column | None, OrNone] = None

    @property
    def held(self) -> dict[str, float | str]:
        """The values in `hold`, and the history terms of those columns had they never changed, such as a slope of 0."""
        numbers = {name: value for name, value in self.hold.items() if not isinstance(value, str)}
        slopes = {f"slope({name})": 0.0 for name in numbers}
        return {**self.hold, **slopes, **{f"share({name})": float(value != 0) for name, value in numbers.items()}}
