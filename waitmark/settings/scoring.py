"""The `[scoring]` section."""

from waitmark.settings.fields import Values
from waitmark.settings.section import Section


class ScoringSettings(Section):
    """The values that stand for a missing one when a list is scored. They never enter a fit."""

    defaults: Values = {}
    post_transplant_defaults: Values = {}
