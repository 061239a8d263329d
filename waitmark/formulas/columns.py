"""Takes a formula's columns out of a frame, as numbers or categories. New rows are coded as the fitted ones were."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from waitmark.errors import InputError
from waitmark.formulas.levels import as_factor, as_numbers, level_name, level_positions, recoded
from waitmark.formulas.measurements import MEASUREMENTS, holds_measurements
from waitmark.formulas.syntax import ParsedFormula
from waitmark.stats.arrays import Ints, ints
from waitmark.wording import counted, listing, normal_name, suggestion

_LONG = 20_000  # the fewest rows in which it pays to look for repeats


def column_position(header: Sequence[Any], name: str) -> int:
    """Find the column of this name, or failing that the one whose name differs only in case or padding."""
    matches = [j for j, column in enumerate(header) if column == name]
    matches = matches or [j for j, column in enumerate(header) if normal_name(str(column)) == normal_name(str(name))]
    if len(matches) > 1:
        raise InputError(f"Several columns are named {name}. Rename or drop all but one.")
    if not matches:
        raise InputError(f"There is no column named {name}.{suggestion(str(name), map(str, header))}")
    return matches[0]


def find_column(frame: pd.DataFrame, name: str) -> Any:
    """Return the column that `column_position` finds."""
    if name in frame.columns and frame.columns.is_unique:
        return frame[name]
    return frame.iloc[:, column_position(list(frame.columns), name)]


def complete_column(frame: pd.DataFrame, name: str) -> Any:
    """Return the column of this name with a fresh index, raising `InputError` if any value is missing."""
    values = find_column(frame, name).reset_index(drop=True)
    if values.hasnans:
        missing = values.isna().to_numpy()
        raise InputError(
            f"Column {name} is missing in {counted(int(missing.sum()), 'row')} (first at position {missing.argmax()}). "
            "Fill in the values, or drop those rows."
        )
    return values


def _covariate(frame: pd.DataFrame, name: str) -> pd.Series:
    values = complete_column(frame, name)
    if values.dtype.kind in "mM":
        raise InputError(f"Column {name} holds dates. Turn it into a number of days.")
    return values.infer_objects() if values.dtype == object else values


def fitting_column(frame: pd.DataFrame, name: str, parsed: ParsedFormula) -> pd.Series:
    """Return one of a formula's columns as numbers or categories, and check that it suits its use.

    A factor of codes counts as its numbers if the formula does nothing but compute with it.
    """
    values = _covariate(frame, name)
    if values.dtype.kind in "biuf":
        if name in parsed.compared_with_text:
            raise InputError(f"Column {name} holds numbers, but the formula compares it with text. Drop the quotes.")
        return values.astype(np.float64)
    if name in parsed.arithmetic:
        numbers = as_numbers(values)
        if numbers.hasnans:
            raise InputError(f"Column {name} holds text, but the formula uses it as a number.")
        if name in parsed.as_they_are:
            raise InputError(
                f"Column {name} is a factor, but the formula also uses it as a number. Compare it with a level in "
                f"quotes, as in {name} == '2', or store it as numbers."
            )
        return numbers
    factor = _without_unused(as_factor(values))
    is_meant = factor.cat.ordered or normal_name(name) in parsed.named_factors
    if not is_meant and holds_measurements(factor.cat.categories):
        raise InputError(f"Column {name} holds {MEASUREMENTS} If the column is a factor, write C() around it.")
    return factor.cat.rename_categories(level_name) if name in parsed.compared_with_text else factor


def _without_unused(factor: pd.Series) -> pd.Series:
    counts = np.bincount(factor.cat.codes.to_numpy() + 1, minlength=len(factor.cat.categories) + 1)[1:]
    return factor if counts.all() else factor.cat.remove_unused_categories()


def new_numbers(frame: pd.DataFrame, name: str) -> pd.Series:
    """Return a column of new rows that the model was fitted on as numbers."""
    numbers = as_numbers(_covariate(frame, name))
    if numbers.hasnans:
        rows = counted(int(numbers.isna().sum()), "row")
        raise InputError(f"Column {name} holds text in {rows}, but the model was fitted on numbers.")
    return numbers


def new_levels(frame: pd.DataFrame, name: str, levels: Sequence[Any], *, allow_unseen: bool) -> pd.Series:
    """Return a column of new rows as categories, each spelled as the one of the fitted `levels` that it stands for.

    Any other value is refused, or with `allow_unseen` becomes a further level.
    """
    factor = _without_unused(as_factor(_covariate(frame, name)))
    given = list(factor.cat.categories)
    names = [
        levels[at] if at >= 0 else level_name(x) for at, x in zip(level_positions(given, levels), given, strict=True)
    ]
    every = list(dict.fromkeys([*levels, *names]))
    values = recoded(factor, pd.Index(every).get_indexer(names), every)
    if not allow_unseen and (unseen := int((~values.isin(levels)).sum())):
        raise InputError(
            f"Column {name}: {counted(unseen, 'row')} with a level that the model was not fitted on. "
            f"It knows {listing(map(str, levels))}. Recode them, or refit."
        )
    return values


def without_repeats(data: pd.DataFrame) -> tuple[pd.DataFrame, Ints | None]:
    """The first of each run of equal rows, and the runs' lengths; or the whole frame and None if that saves little.

    A candidate's windows or intervals often hold the same values, so a long list's terms need computing only once.
    """
    if len(data) < _LONG:
        return data, None
    is_new = np.zeros(len(data), bool)
    is_new[0] = True
    for _, column in data.items():
        values = (column.cat.codes if isinstance(column.dtype, pd.CategoricalDtype) else column).to_numpy()
        is_new[1:] |= values[1:] != values[:-1]
        if 2 * np.count_nonzero(is_new) > len(data):
            return data, None
    first = np.flatnonzero(is_new)
    return data.take(first).reset_index(drop=True), ints(np.diff(first, append=len(data)))
