"""What every section of the study file has in common."""

from typing import ClassVar

from pydantic import BaseModel, ConfigDict


class Section(BaseModel):
    """One section of the study file. It cannot be changed, and refuses unknown keys and values of the wrong type."""

    model_config = ConfigDict(frozen=True, extra="forbid", strict=True)


class ModelSettings(Section):
    """A section that asks for a model. The model is fitted when the section is present."""

    suits_trials: ClassVar[bool] = False  # a report of such models alone speaks of a trial, and not of a waiting list

    @property
    def columns(self) -> tuple[str, ...]:
        """The waitlist covariates that the model uses. The gate checks them, and the cohort needs them at listing."""
        return ()

    @property
    def never_imputed(self) -> tuple[str, ...]:
        """Those of `columns` that define a published group or the outcome. A candidate who lacks one is excluded."""
        return ()

    @property
    def gives_score(self) -> bool:
        """Whether the model gives a score of urgency, which is judged, and by which a list can be ranked."""
        return False

    @property
    def needs_listing(self) -> list[str]:
        """What of this model needs everyone to be followed from listing, and so cannot take late entry."""
        return ["this model"]

    @property
    def weighted_methods(self) -> list[str]:
        """The chosen methods that use censoring weights, and so need a `[censoring]` section."""
        return []
