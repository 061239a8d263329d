"""The `[post_transplant]` section."""

import math
from typing import Annotated, Literal

from pydantic import Field

from waitmark.settings.fields import (
    Cap,
    Column,
    Formula,
    Positive,
)
from waitmark.settings.section import ModelSettings, Section


class SelectionSettings(Section):
    """The logistic model of which candidates become recipients."""

    formula: Formula
    weight_cap: Cap | Literal["mse"] = math.inf
    selected: Column | None = None
    band_draws: Annotated[int, Field(ge=100, le=100_000)] = 500


class PostTransplantSettings(ModelSettings):
    """The models of survival after a transplant.

    This section lists no `columns` for the gate, since its covariates are checked when the recipients are read.
    """

    formula: Formula
    horizon: Positive = 365.0
    scale: Literal["log", "days", "logit"] = "log"
    selection: SelectionSettings | None = None
