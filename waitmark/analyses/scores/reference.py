"""The invented patient against whom a score is explained, and the range of each input in the data."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from waitmark.formulas.columns import find_column
from waitmark.formulas.design import Encoding
from waitmark.formulas.levels import level_name
from waitmark.formulas.syntax import parse_formula
from waitmark.stats.arrays import Floats, Ints, count_distinct, floats
from waitmark.stats.rounding import multiples, round_step
from waitmark.wording import normal_name

FEWEST = 11  # people at or beyond each end of a range, unless `report.small_counts` is more
_FEW_VALUES = 5  # a column of numbers with no more than these is taken for codes, which are not rounded


@dataclass(frozen=True)
class Reference:
    """`values` has a value for each input of a score: each column, and each history term such as `slope(meld)`.

    `ranges` has round lower and upper limits for each input that is a number, within which nearly all the data lay.
    Both are published. `is_typical` is false for the stand-in of a model that was stored without them. `flags` are
    the columns that held only 0 and 1.
    """

    values: dict[str, float | str]
    ranges: dict[str, tuple[float, float]] = field(default_factory=dict)
    is_typical: bool = True
    flags: tuple[str, ...] = ()

    @property
    def description(self) -> str:
        """How the values were chosen, as a sentence."""
        if self.is_typical:
            return "The reference patient is invented, with a rounded median of each number and each commonest level."
        return (
            "The model was stored with no reference patient. The stand-in, who is not typical, has each factor's first "
            "level, 0 for each number, and 1 for a number that a function is given."
        )


def stand_in(encoding: Encoding) -> Reference:
    """A reference patient who is made from the formula alone."""
    parsed, values = parse_formula(encoding.formula), dict[str, float | str]()
    for name in parsed.variables:
        levels = encoding.text_levels(name) or encoding.column_levels(name)
        first = levels[0] if levels else name in parsed.arithmetic
        values[normal_name(name)] = first if isinstance(first, str) else float(first)
    return Reference(values | dict.fromkeys(parsed.history_names, 0.0), is_typical=False)


def typical_patient(encoding: Encoding, rows: pd.DataFrame, person: Ints, threshold: int) -> Reference:
    """The reference patient of a fit to these rows. `person` says whose each row is.

    No value is one patient's: a number is rounded, and a level or code is one that at least `threshold` people have.
    """
    values, ranges, fewest = dict(stand_in(encoding).values), {}, max(threshold, FEWEST)
    parsed, flags = parse_formula(encoding.formula), []
    factors = {normal_name(name) for name in parsed.variables if encoding.column_levels(name)}
    for name in values:
        column = find_column(rows, name)
        codes, distinct = column.factorize(sort=True)
        is_number = column.dtype.kind in "biuf" and name not in factors
        if (
            column.dtype.kind in "biuf"
            and set(distinct[:3]) <= {0, 1}
            and name not in (*parsed.history_names, "waited")
        ):
            flags.append(name)
        if not is_number or len(distinct) <= _FEW_VALUES:
            commonest = int(np.bincount(codes).argmax())
            if count_distinct(person[codes == commonest]) >= fewest:
                own = distinct[commonest]
                values[name] = float(own) if column.dtype.kind in "biuf" else level_name(own)
        if is_number and (found := _round_numbers(floats(column), person, fewest)):
            ranges[name] = (found[0], found[2])
            values[name] = found[1] if len(distinct) > _FEW_VALUES else values[name]
    return Reference(values, ranges, flags=tuple(flags))


def _round_numbers(values: Floats, person: Ints, fewest: int) -> tuple[float, float, float] | None:
    """A lower limit, the median and an upper limit. The `fewest` people at each end do not move the limits."""
    by_person = pd.Series(values).groupby(person)
    if by_person.ngroups < 2 * fewest:
        return None
    low, high = np.sort(by_person.min())[fewest - 1], np.sort(by_person.max())[-fewest]
    least_step = 1.0 if (values % 1 == 0).all() else 0.0

    def rounded(value: float, way: Callable[[float], int]) -> float:
        size = (high - low) / 20 or abs(value) / 5 or 1.0
        step = max(
            round_step(min(size, value / 5) if min(low, value) > 0 else size), least_step
        )  # a positive column stays so
        return float(multiples(step, way(round(value / step, 6)))[0])

    lower, upper = rounded(low, math.floor), rounded(high, math.ceil)
    return lower, min(max(rounded(float(np.median(values)), round), lower), upper), upper
