"""The `[quality]` section."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from waitmark.formulas.syntax import parse_formula
from waitmark.settings.fields import Column, Columns, DataSets, Listed, Positive, Share, UnsmoothedFormula
from waitmark.settings.section import ModelSettings
from waitmark.wording import normal_name


class QualitySettings(ModelSettings):
    """The model of quality-adjusted survival time."""

    suits_trials: ClassVar[bool] = True

    formula: UnsmoothedFormula
    horizon: Positive = 365.0
    utility: Column | None = None
    state: Column | None = None
    utilities: dict[Column, Share] = {}
    methods: Annotated[tuple[Literal["po", "mi"], ...], Listed, Field(min_length=1)] = ("po", "mi")
    by: Column | None = None
    scale: Literal["log", "days"] = "log"
    imputations: DataSets = 10
    donors: Annotated[int, Field(ge=1)] = 20
    match: Columns | None = None
    sensitivity: Column | None = None

    @staticmethod
    def state_name(state: object) -> str:
        """A health state's name in the form used for matching, in which case does not count and 1.0 is "1"."""
        try:
            return f"{float(state if isinstance(state, int) else str(state)) + 0.0:.15g}"
        except (ValueError, OverflowError):
            return normal_name(str(state))

    @model_validator(mode="before")
    @classmethod
    def _name_states(cls, given: object) -> object:
        if not isinstance(given, dict):
            return given
        named = dict(given)
        if isinstance(utilities := given.get("utilities"), dict):
            named["utilities"] = {cls.state_name(state): utility for state, utility in utilities.items()}
            if len(named["utilities"]) < len(utilities):
                raise ValueError("utilities lists a state twice, since case and spaces do not count. Keep one")
        if isinstance(given.get("sensitivity"), str | int | float):
            named["sensitivity"] = cls.state_name(given["sensitivity"])
        return named

    @model_validator(mode="after")
    def _require_one_source(self) -> Self:
        if (self.utility is None) == (self.state is None) or (self.state is None) != (not self.utilities):
            raise ValueError("give either utility (a column), or state (a column) with a table of utilities")
        if self.sensitivity is not None and self.sensitivity not in self.utilities:
            raise ValueError("sensitivity should name one of the states in utilities")
        return self

    @property
    def health_column(self) -> str:
        """The column that holds the state or the utility."""
        return self.state or self.utility or ""

    @property
    def columns(self) -> tuple[str, ...]:
        return (
            *parse_formula(self.formula).columns,
            *(self.match or ()),
            *filter(None, [self.utility, self.state, self.by]),
        )

    @property
    def never_imputed(self) -> tuple[str, ...]:
        return tuple(filter(None, [self.utility, self.state, self.by]))
