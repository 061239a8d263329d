"""The `[post_transplant]` section."""

import math
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from waitmark.formulas.syntax import parse_formula
from waitmark.settings.fields import (
    Cap,
    Column,
    Formula,
    Positive,
    UnsmoothedFormula,
)
from waitmark.settings.section import ModelSettings, Section

Limit = Annotated[float, Field(gt=0), BeforeValidator(lambda value: math.inf if value == "inf" else value)]


class SelectionSettings(Section):
    """The logistic model of which candidates become recipients.

    Selected means transplanted `within` this many days of listing. With `adapt_within`, that period is shortened or
    given up, with a warning, where the extract cannot support it.
    """

    formula: UnsmoothedFormula
    weight_cap: Cap | Literal["mse"] = math.inf
    selected: Column | None = None
    band_draws: Annotated[int, Field(ge=100, le=100_000)] = 500
    within: Limit = math.inf
    adapt_within: bool = False


class PostTransplantSettings(ModelSettings):
    """The models of survival after a transplant.

    `benefit` names the one whose days after a transplant go into benefit and the allocation score.

    This section lists no `columns` for the gate, since its covariates are checked when the recipients are read.
    """

    formula: Formula
    horizon: Positive = 365.0
    scale: Literal["log", "days", "logit"] = "log"
    selection: SelectionSettings | None = None
    benefit: Literal["restricted-mean", "cox", "selection-cox"] = "restricted-mean"

    @property
    def needs_listing(self) -> list[str]:
        return ["the selection model"] if self.selection else []

    @model_validator(mode="after")
    def _require_selection_for_weighted_benefit(self) -> Self:
        if self.benefit == "selection-cox" and not self.selection:
            raise ValueError('benefit = "selection-cox" needs a selection model. Add [post_transplant.selection]')
        return self

    @model_validator(mode="after")
    def _require_no_smooth_with_selection(self) -> Self:
        if self.selection and (smooths := parse_formula(self.formula).smooths):
            raise ValueError(
                f"the selection-weighted model cannot take {next(iter(smooths))}, since its tests of bias compare "
                "unpenalised coefficients. For a curve, write bs(x, df=4)"
            )
        return self
