"""The levels of a factor: their order, and which of them a value stands for, however it is stored."""

import math
import re
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from waitmark.wording import normal_name, normal_text

LABELLED = r"^([^:\s]{1,12})\s*:(?:\s.*|[^\d].*)$"  # a code with its label, as in `4: Deceased donor`
_NUMBER = re.compile(r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")


def level_name(value: object) -> str:
    """Write a value as the name of a level: `7`, never `7.0`."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return normal_text(str(value)).strip()


def level_number(value: object) -> float | None:
    """Return the finite number that a value or its text stands for, with true as 1, or None if there is none."""
    text = level_name(value).lower()
    number = float(text) if _NUMBER.fullmatch(text) else {"true": 1.0, "false": 0.0}.get(text)
    return number if number is not None and math.isfinite(number) else None


def sorted_levels(levels: Iterable[str]) -> list[str]:
    """Sort levels as text, but with the numbers in them compared as numbers.

    >>> sorted_levels(["week 10", "week 2", "baseline"]), sorted_levels(["10", "-1", "-2", "2.5"])
    (['baseline', 'week 2', 'week 10'], ['-2', '-1', '2.5', '10'])
    """
    names = sorted(levels)
    if all(map(_NUMBER.fullmatch, names)):
        return sorted(names, key=float)
    return sorted(names, key=lambda name: re.sub(r"([0-9]+)(\.[0-9]+)?", lambda n: n[1].zfill(40) + (n[2] or ""), name))


def as_factor(values: pd.Series) -> pd.Series:
    """Turn a column into categories, in which text that looks the same is one level, and blank text is missing.

    Categories keep the order that they declare. Other text is put in the order of `sorted_levels`.
    """
    factor = values.astype("category")
    given = factor.cat.categories
    if given.inferred_type != "string":
        return factor
    names = [level_name(level) for level in given]
    kept = [name for name in dict.fromkeys(names) if name]
    levels = kept if isinstance(values.dtype, pd.CategoricalDtype) else sorted_levels(kept)
    return recoded(factor, pd.Index(levels).get_indexer(names), levels, ordered=factor.cat.ordered)


def recoded(factor: pd.Series, positions: Sequence[int], levels: Sequence[Any], *, ordered: bool = False) -> pd.Series:
    """Move each category of a factor to its position among `levels`. A position of -1 makes it missing."""
    codes = np.array([*positions, -1], np.int64)[factor.cat.codes.to_numpy()]
    return pd.Series(pd.Categorical.from_codes(codes, pd.Index(list(levels)), ordered), factor.index, name=factor.name)


def _exact_number(value: object) -> object:
    """The value as a number, without rounding a long code to its neighbour."""
    text = level_name(value)
    return int(text) if re.fullmatch(r"[0-9]{1,100}", text) else level_number(value)


def _code(value: object) -> object:
    return match[1].lower() if (match := re.match(LABELLED, level_name(value))) else None


def _folded(value: object) -> str:
    return normal_name(level_name(value))


_Key = Callable[[Any], Hashable]
# How a value and a level are compared, the strictest way first.
_COMPARISONS: tuple[tuple[_Key, _Key], ...] = (
    (str, str),
    (level_name, level_name),
    (_folded, _folded),
    (_exact_number, _exact_number),
    (_code, _folded),
)


def level_positions(values: Iterable[Any], levels: Sequence[Any]) -> list[int]:
    """Find the level that each value stands for, and return its position, or -1 if none fits or several do.

    A value is looked for as it is, then without regard to padding and case, then as a number, then by its code.

    >>> level_positions([2.0, "1a ", "2: stable", True, "3"], ["1A", "2", "01"])
    [1, 0, 1, 2, -1]
    """
    given = list(values)
    positions = [-1] * len(given)
    for of_value, of_level in _COMPARISONS:
        if -1 not in positions:
            break
        known: dict[Hashable, int] = {}
        for position, key in enumerate(map(of_level, levels)):
            known[key] = -1 if key is None or key in known else position
        positions = [at if at >= 0 else known.get(of_value(x), -1) for at, x in zip(positions, given, strict=True)]
    return positions


def row_positions(values: pd.Series, levels: Sequence[Any]) -> Any:
    """Return `level_positions` for each row of a column, as an array."""
    codes, distinct = values.factorize()
    return np.array([*level_positions(distinct, levels), -1], np.int64)[codes]


def as_numbers(values: pd.Series) -> pd.Series:
    """Read a column of numbers, of text or of categories as numbers. What is not a number becomes NaN."""
    if values.dtype.kind in "biuf":
        return values.astype(np.float64)
    codes, distinct = values.factorize()
    return pd.Series(np.array([*map(level_number, distinct), None], np.float64)[codes], values.index, name=values.name)
