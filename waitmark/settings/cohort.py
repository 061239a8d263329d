"""The `[cohort]` section."""

from typing import Annotated, Literal

from pydantic import Field

from waitmark.settings.fields import Day, Values
from waitmark.settings.section import Section


class CohortSettings(Section):
    """Which candidates are analysed, from when, and what is done about a covariate that is unknown then."""

    listed_from: Day | None = None
    listed_to: Day | None = None
    min_age: Annotated[float, Field(ge=0, allow_inf_nan=False)] = 0.0
    missing: Literal["block", "exclude", "impute"] = "block"
    imputations: Annotated[int, Field(ge=2, le=100)] = 5
    defaults: Values = {}
    enter: Literal["listing", "first-measurement"] = "listing"

    @property
    def enters_late(self) -> bool:
        """Whether a candidate is at risk only from their first measurement."""
        return self.enter != "listing"

    @property
    def start(self) -> str:
        """The word for the moment from which a candidate is at risk, as in "the covariates at listing"."""
        return "entry" if self.enters_late else "listing"
