"""The `[censoring]` section."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from waitmark.formulas.syntax import parse_formula
from waitmark.settings.fields import Cap, Columns, Formula, Listed, Share
from waitmark.settings.section import Section


class CensoringSettings(Section):
    """The models of who leaves the list alive, from which the weights are made."""

    formula: Formula
    events: Annotated[tuple[Literal["transplant", "removed", "waiting"], ...], Listed, Field(min_length=1)] = (
        "transplant",
    )
    removal: Formula | None = None
    weight_cap: Cap = 20.0
    strata: Columns = ()
    dominated_share: Share = 0.1

    @model_validator(mode="after")
    def _model_removal_once(self) -> Self:
        if self.removal and "removed" in self.events:
            raise ValueError("removal is a model of its own, so it would be counted twice. Take removed out of events")
        return self

    @property
    def modelled_exits(self) -> tuple[str, ...]:
        """The outcomes that have a censoring or removal model, and that the weights therefore make up for."""
        return (*self.events, "removed") if self.removal else self.events

    @property
    def columns(self) -> tuple[str, ...]:
        """The covariates that the formulas and the strata use."""
        named = (column for text in (self.formula, self.removal) if text for column in parse_formula(text).columns)
        return (*named, *self.strata)
