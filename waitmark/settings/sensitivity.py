"""The `[sensitivity]` section."""

from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, Field

from waitmark.settings.fields import Cap
from waitmark.settings.section import Section

LEAST_EXCESS, MOST_EXCESS = 0.01, 100.0

ExcessRisk = Annotated[float, Field(ge=LEAST_EXCESS, le=MOST_EXCESS)]

_AS_TUPLE = BeforeValidator(lambda value: tuple(value) if isinstance(value, list) else value)
_IN_ORDER = AfterValidator(lambda values: tuple(sorted(set(values))))


class SensitivitySettings(Section):
    """The values at which the urgency model is refitted, to show how far its results depend on its assumptions."""

    excess_risks: Annotated[tuple[ExcessRisk, ...], _AS_TUPLE, Field(max_length=20), _IN_ORDER] = ()
    weight_caps: Annotated[tuple[Cap, ...], _AS_TUPLE, Field(max_length=20), _IN_ORDER] = (5.0, 10.0, 100.0)
