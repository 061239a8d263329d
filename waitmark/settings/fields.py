"""The kinds of value that several sections share."""

import math
from collections.abc import Collection
from datetime import date
from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, Field

from waitmark.formulas.syntax import parse_formula
from waitmark.wording import normal_name


def _checked_formula(text: str) -> str:
    if terms := parse_formula(text).history_names:
        raise ValueError(f"this model cannot take {terms[0]}. slope() and share() are for [urgency] and [landmark]")
    return text.strip()


def _without_smooths(text: str) -> str:
    if smooths := parse_formula(text).smooths:
        raise ValueError(f"this model cannot take {next(iter(smooths))}. For a curve, write bs(x, df=4)")
    return text


def _as_tuple(value: object) -> object:
    """Turn a list of names into a tuple without repeats. A single name counts as a list of one."""
    if isinstance(value, list | tuple) and all(isinstance(item, str) for item in value):
        return tuple(dict.fromkeys(value))
    return (value,) if isinstance(value, str) else value


def _as_date(value: object) -> object:
    return date.fromisoformat(value) if isinstance(value, str) else value


def one_of(names: Collection[str]) -> AfterValidator:
    """A validator that accepts only these names, such as the keys of a table of methods."""

    def check(name: str) -> str:
        if name not in names:
            *others, last = map(repr, names)
            raise ValueError(f"should be {', '.join(others)} or {last}")
        return name

    return AfterValidator(check)


Formula = Annotated[str, AfterValidator(_checked_formula)]
UnsmoothedFormula = Annotated[Formula, AfterValidator(_without_smooths)]
HistoryFormula = Annotated[str, AfterValidator(lambda text: parse_formula(text).text.strip())]
Column = Annotated[str, AfterValidator(normal_name)]
Listed = BeforeValidator(_as_tuple)
OrNone = BeforeValidator(lambda value: None if value == "none" else value)  # TOML has no way to say nothing
Columns = Annotated[tuple[Column, ...], Listed]
Day = Annotated[date, BeforeValidator(_as_date)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
Share = Annotated[float, Field(ge=0, le=1)]
Cap = Annotated[float, Field(ge=1), BeforeValidator(lambda value: math.inf if value == "inf" else value)]
DataSets = Annotated[int, Field(ge=2, le=10_000)]
Values = dict[Column, Annotated[float, Field(allow_inf_nan=False)] | str]  # one value for each of some columns
