"""The `[urgency]` section."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from waitmark.formulas.syntax import parse_formula
from waitmark.settings.fields import Column, Columns, DataSets, HistoryFormula, Listed, Positive, Share, one_of
from waitmark.settings.methods import URGENCY_METHODS
from waitmark.settings.section import ModelSettings

MAX_WINDOWS = 1000
DEFAULT_METHODS = ("ipcw-po", "mi", "mi-windows", "dr-windows")

MethodName = Annotated[str, one_of(URGENCY_METHODS)]


def _window_count(value: object) -> object:
    if value != "auto" and not (type(value) is int and 1 <= value <= MAX_WINDOWS):
        raise ValueError(f'should be "auto" or a whole number from 1 to {MAX_WINDOWS}')
    return value


def _enough_resamples(count: int) -> int:
    if 0 < count < 10:
        raise ValueError("should be 0 for none, or at least 10")
    return count


class UrgencySettings(ModelSettings):
    """The model of the days that a candidate would live without a transplant."""

    formula: HistoryFormula
    horizon: Positive = 365.0
    spacing: Positive = 182.5
    windows: Annotated[Literal["auto"] | int, BeforeValidator(_window_count)] = "auto"
    methods: Annotated[tuple[MethodName, ...], Listed, Field(min_length=1)] = DEFAULT_METHODS
    primary: MethodName = "mi-windows"
    correlation: Literal["independence", "exchangeable", "ar1", "unstructured"] = "independence"
    scale: Literal["log", "days", "logit"] = "log"
    imputations: DataSets = 10
    donors: Annotated[int, Field(ge=1)] = 20
    match: Columns = ()
    urgency_weight: Share = 0.8
    caliper: Positive | None = None
    within: dict[Column, Annotated[float, Field(ge=0, allow_inf_nan=False)]] = {}
    pooling: Literal["rubin", "li"] = "rubin"
    working: HistoryFormula | None = None
    chained_donors: Annotated[int, Field(ge=1)] = 5
    bootstrap: Annotated[int, Field(ge=0, le=100_000), AfterValidator(_enough_resamples)] = 0

    @model_validator(mode="after")
    def _choose_methods(self) -> Self:
        """The first window has no history, so a history term leaves out the default methods that use no other."""
        if "methods" not in self.model_fields_set and parse_formula(self.formula).history_terms:
            able = (x for x in self.methods if URGENCY_METHODS[x].uses_all_windows or x == self.primary)
            object.__setattr__(self, "methods", tuple(able))
        return self

    @model_validator(mode="after")
    def _choose_primary(self) -> Self:
        if self.primary not in self.methods:
            if "primary" in self.model_fields_set:
                raise ValueError(f"primary is {self.primary}, which methods does not list. Add it, or choose another")
            object.__setattr__(self, "primary", self.methods[0])
        return self

    @model_validator(mode="after")
    def _require_independence(self) -> Self:
        if self.correlation != "independence" and (smooths := parse_formula(self.formula).smooths):
            raise ValueError(
                f"the {self.correlation} correlation cannot take {next(iter(smooths))}. Remove correlation"
            )
        if self.scale == "logit" and self.correlation != "independence":
            raise ValueError(
                'the logit scale, the default from edition 2, takes correlation = "independence" alone. '
                'Remove correlation, or set scale = "log"'
            )
        return self

    @property
    def formulas(self) -> list[str]:
        """Every formula that is computed on the urgency tables."""
        return [text for text in (self.formula, self.working) if text]

    @property
    def columns(self) -> tuple[str, ...]:
        named = (column for text in self.formulas for column in parse_formula(text).columns)
        return (*named, *self.match, *self.within)

    @property
    def history_terms(self) -> list[tuple[str, str]]:
        """The summaries of a column's course that the formulas read, such as `("slope", "meld")`."""
        return sorted({term for text in self.formulas for term in parse_formula(text).history_terms})

    @property
    def history_names(self) -> list[str]:
        """The same, as the columns that hold them are named."""
        return [f"{kind}({column})" for kind, column in self.history_terms]

    @property
    def first_window_methods(self) -> list[str]:
        """The chosen methods that use the first window alone."""
        return [method for method in self.methods if not URGENCY_METHODS[method].uses_all_windows]

    @property
    def gives_score(self) -> bool:
        return True

    @property
    def needs_listing(self) -> list[str]:
        # Imputation takes as a donor anyone who was followed for longer, whether or not they had entered.
        return self.history_names + [method for method in self.methods if URGENCY_METHODS[method].imputes]

    @property
    def weighted_methods(self) -> list[str]:
        return [method for method in self.methods if URGENCY_METHODS[method].is_weighted]
