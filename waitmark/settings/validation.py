"""The `[validation]` section."""

from typing import Annotated, Literal

from pydantic import Field

from waitmark.settings.fields import Column, Day
from waitmark.settings.section import Section


class ValidationSettings(Section):
    """How the urgency methods are judged on candidates who were held out of the fit."""

    split: Literal["person", "period", "none"] = "person"
    folds: Annotated[int, Field(ge=2, le=20)] = 2
    listed_from: Day | None = None
    groups: Annotated[int, Field(ge=2, le=20)] = 5
    score: Column | None = None
    higher_is_sicker: bool = True
