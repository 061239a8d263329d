"""The `[scoring]` section."""

from waitmark.settings.fields import Values
from waitmark.settings.section import Section


class ScoringSettings(Section):
    """The values that stand for a missing one, or for everyone's, when a list is scored. They never enter a fit."""

    defaults: Values = {}
    post_transplant_defaults: Values = {}
    hold: Values = {}

    @property
    def held(self) -> dict[str, float | str]:
        """The values in `hold`, with the history terms of a column that has always had its held value."""
        numbers = {name: value for name, value in self.hold.items() if not isinstance(value, str)}
        slopes = {f"slope({name})": 0.0 for name in numbers}
        return {**self.hold, **slopes, **{f"share({name})": float(value != 0) for name, value in numbers.items()}}
