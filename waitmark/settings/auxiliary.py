"""The `[auxiliary]` section."""

from typing import Annotated, ClassVar, Self

from pydantic import Field, model_validator

from waitmark.formulas.syntax import parse_formula
from waitmark.settings.fields import Column, Columns, DataSets, Listed, Share, UnsmoothedFormula, one_of
from waitmark.settings.methods import AUXILIARY_METHODS
from waitmark.settings.section import ModelSettings

MethodName = Annotated[str, one_of(AUXILIARY_METHODS)]


class AuxiliarySettings(ModelSettings):
    """The survival curve in which censored times are recovered from auxiliary variables, such as markers of disease."""

    suits_trials: ClassVar[bool] = True

    event: UnsmoothedFormula | None = None
    censoring: UnsmoothedFormula | None = None
    methods: Annotated[tuple[MethodName, ...], Listed, Field(min_length=1)] = ("kmib",)
    neighbours: Annotated[int, Field(ge=1)] = 10
    event_weight: Share = 0.8
    imputations: DataSets = 10
    match: Columns = ()
    by: Column | None = None
    refits: Annotated[int, Field(ge=1)] = 200

    @model_validator(mode="after")
    def _require_information(self) -> Self:
        if not (self.event or self.censoring or self.match):
            raise ValueError("name the auxiliary variables in event, censoring or match")
        if "wkm" in self.methods and not self.match:
            raise ValueError("wkm averages over strata, so it needs match")
        return self

    @property
    def columns(self) -> tuple[str, ...]:
        named = (column for text in (self.event, self.censoring) if text for column in parse_formula(text).columns)
        return (*named, *self.match, *filter(None, [self.by]))

    @property
    def never_imputed(self) -> tuple[str, ...]:
        return (*(self.match if "wkm" in self.methods else ()), *filter(None, [self.by]))
