"""The `[landmark]` section."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from waitmark.formulas.syntax import parse_formula
from waitmark.settings.fields import Cap, Columns, Day, HistoryFormula, Listed, OrNone, Positive, one_of
from waitmark.settings.methods import LANDMARK_METHODS
from waitmark.settings.section import ModelSettings

MAX_CROSS_SECTIONS = 10_000
LANDMARK = "landmark"  # the method's name in scoring and validation

MethodName = Annotated[str, one_of(LANDMARK_METHODS)]
Horizon = Annotated[Positive | None, OrNone]


class LandmarkSettings(ModelSettings):
    """The Cox model of death among those who wait on the same day."""

    formula: HistoryFormula
    horizon: Horizon = None
    first: Day | Annotated[float, Field(allow_inf_nan=False)] | None = None
    spacing: Positive = 30.0
    count: Annotated[int, Field(ge=1, le=MAX_CROSS_SECTIONS)] | None = None
    strata: Columns = ()
    weight_cap: Cap = 10.0
    methods: Annotated[tuple[MethodName, ...], Listed, Field(min_length=1)] = tuple(LANDMARK_METHODS)
    variance: Literal["sandwich", "full"] = "sandwich"

    @model_validator(mode="after")
    def _require_no_smooth_with_full_variance(self) -> Self:
        if self.variance == "full" and (smooths := parse_formula(self.formula).smooths):
            raise ValueError(f'the full variance cannot take {next(iter(smooths))}. Set variance = "sandwich"')
        return self

    @property
    def columns(self) -> tuple[str, ...]:
        return (*parse_formula(self.formula).columns, *self.strata)

    @property
    def never_imputed(self) -> tuple[str, ...]:
        return self.strata

    @property
    def main_method(self) -> str:
        """The method that stands for the model where only one is shown: `weight-b` if it is fitted, or the first."""
        return "weight-b" if "weight-b" in self.methods else self.methods[0]

    @property
    def gives_score(self) -> bool:
        return self.horizon is not None

    @property
    def needs_listing(self) -> list[str]:
        terms = parse_formula(self.formula).history_names
        return terms + [method for method in self.methods if LANDMARK_METHODS[method].weight == "c"]

    @property
    def weighted_methods(self) -> list[str]:
        return [method for method in self.methods if LANDMARK_METHODS[method].weight]
