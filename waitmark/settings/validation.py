"""The `[validation]` section."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from waitmark.formulas.syntax import as_one_term, parse_formula
from waitmark.settings.fields import Column, Columns, Day
from waitmark.settings.landmark import LANDMARK
from waitmark.settings.methods import URGENCY_METHODS
from waitmark.settings.section import Section


def _checked_expression(text: str) -> str:
    formula = parse_formula(as_one_term(text))
    if formula.history_terms or [len(term) for term in formula.terms] != [0, 1]:
        raise ValueError("should be arithmetic on the extract's columns, such as '2 * log(bili) - albumin'")
    return text.strip()


def _none_or_several(groups: int) -> int:
    if groups == 1:
        raise ValueError("should be 0 for no validation.csv or calibration.csv, or at least 2")
    return groups


def _unused_name(name: str) -> str:
    if name in (*URGENCY_METHODS, LANDMARK):
        raise ValueError("is the name of a method. Give the score another")
    return name


Expression = Annotated[str, AfterValidator(_checked_expression)]
ScoreName = Annotated[str, Field(min_length=1, max_length=40), AfterValidator(_unused_name)]


class ValidationSettings(Section):
    """How the urgency methods are judged on candidates who were held out of the fit."""

    split: Literal["person", "period", "none"] = "person"
    folds: Annotated[int, Field(ge=2, le=20)] = 2
    listed_from: Day | None = None
    groups: Annotated[int, Field(ge=0, le=20), AfterValidator(_none_or_several)] = 5
    score: Column | None = None
    higher_is_sicker: bool = True
    by: Columns | None = None
    scores: dict[ScoreName, Expression] = {}
