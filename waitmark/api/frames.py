"""Takes columns out of a caller's table, whatever their types, and refuses those that cannot be used."""

from collections.abc import Callable, Iterable, Sequence
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd
import polars as pl
from numpy.typing import ArrayLike

from waitmark.analyses.findings import Notice
from waitmark.errors import InputError
from waitmark.formulas.columns import column_position, complete_column
from waitmark.formulas.design import Encoding
from waitmark.formulas.levels import as_factor, as_numbers, level_number, row_positions
from waitmark.formulas.syntax import parse_formula
from waitmark.intake.cells import MISSING, as_floats
from waitmark.intake.frames import frame_columns
from waitmark.intake.ids import read_whole_ids
from waitmark.intake.tables import CellError
from waitmark.stats.arrays import Bools, Floats, Ints, floats, ints
from waitmark.wording import counted

_PLAIN_LEVELS = ("string", "integer", "floating", "boolean")


def as_pandas(rows: Any, formula: str, *others: str | Sequence[str] | None) -> pd.DataFrame:
    """The columns of a caller's table that a formula or `others` name, as numbers, dates or categories.

    The table must have rows. A duration becomes days. The result keeps the index of a pandas frame.
    """
    header, read = frame_columns(rows, "rows")
    parsed = parse_formula(formula)
    names = [*parsed.variables, *parsed.history_names]
    names += [name for given in others if given is not None for name in column_names(given)]
    positions = sorted({column_position(header, str(name)) for name in names})
    index = rows.index if isinstance(rows, pd.DataFrame) else pd.RangeIndex(len(read(0)) if header else 0)
    if not len(index):
        raise InputError("The data frame has no rows.")
    given = [values for _, values in rows.items()] if isinstance(rows, pd.DataFrame) else [None] * len(header)
    return pd.DataFrame({header[j]: _column(given[j], j, read).array for j in positions}, index=index, copy=False)


def column_names(given: str | Sequence[str]) -> list[str]:
    """One name or several, as a list."""
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def _column(given: pd.Series | None, position: int, read: Callable[[int], pl.Series]) -> pd.Series:
    if given is not None:  # these columns of a pandas frame need no conversion, and keep their own values as labels
        if isinstance(given.dtype, pd.CategoricalDtype) and given.cat.categories.inferred_type in _PLAIN_LEVELS:
            return as_factor(given)
        if isinstance(given.dtype, np.dtype) and (given.dtype.kind in "biu" or given.dtype == np.float64):
            return given
        if isinstance(given.dtype, pd.DatetimeTZDtype):
            return given
    values = read(position)
    if isinstance(values.dtype, pl.Enum):
        codes = values.to_physical().cast(pl.Int64).fill_null(-1).to_numpy()
        return as_factor(pd.Series(pd.Categorical.from_codes(codes, values.dtype.categories.to_list(), ordered=True)))
    if values.dtype in (pl.String, pl.Categorical, pl.Null, pl.Time):
        return as_factor(values.cast(pl.String).to_pandas())
    if values.dtype == pl.Binary:
        return values.to_pandas().astype("category")
    if values.dtype.is_nested():
        raise InputError(f"Column {values.name} holds lists or records. Give each value a column of its own.")
    if values.dtype == pl.Decimal and (whole := values.cast(pl.Int64, strict=False)).cast(values.dtype).equals(values):
        return whole.to_pandas()  # long ids stay exact
    if values.dtype.is_float() or values.dtype in (pl.Decimal, pl.Duration, pl.Int128):
        values = as_floats(values)
    return values.to_pandas()


def text_warnings(encoding: Encoding) -> tuple[Notice, ...]:
    """Warn of factors whose levels a study would have read otherwise: as numbers, as missing or as one level."""
    notices = []
    for name, levels in encoding.levels.items():
        texts = [level.lower() for level in levels if isinstance(level, str)]
        is_bare = name in parse_formula(encoding.formula).variables
        doubts = {
            "are numbers held as text": is_bare and texts and None not in map(level_number, texts),
            "differ only in case": len(set(texts)) < len(texts),
            "include a spelling of missing": not set(texts).isdisjoint(MISSING),
        }
        notices += [
            Notice("doubtful-levels", f"The levels of {name} {doubt}. Each was fitted as a level of its own.")
            for doubt, applies in doubts.items()
            if applies
        ]
    return tuple(notices)


def refuse(bad: Bools, subject: str, problem: str) -> None:
    """Raise an error that counts the bad rows and gives the first, if there are any."""
    if bad.any():
        where = f"{counted(int(bad.sum()), 'row')} (first is row {bad.argmax()}, counting from 0)"
        raise InputError(f"{subject}, {where}: {problem}.")


def numbers(rows: pd.DataFrame, name: str) -> Floats:
    """One column as finite numbers. Missing values, dates and text that is not a number are refused."""
    values = complete_column(rows, name)
    if values.dtype.kind == "M":
        raise InputError(f"Column {name} should hold numbers, and holds dates. Subtract the date on which time starts.")
    array = floats(as_numbers(values))
    refuse(np.isnan(array), f"Column {name}", "it should hold numbers")
    refuse(np.isinf(array), f"Column {name}", "not a finite number")
    return array


def days(times: ArrayLike) -> Floats:
    """The times at which a caller asks for a curve, as numbers. A duration becomes days."""
    given: Any = [times] if isinstance(times, timedelta) else times
    try:
        frame = pd.DataFrame({"times": np.atleast_1d(given)})
    except (TypeError, ValueError):
        raise InputError("times should be a list of numbers or durations.") from None
    if frame.empty:
        return np.empty(0)
    at = floats(as_numbers(as_pandas(frame, "times")["times"]))
    if np.isnan(at).any():
        raise InputError("times should be numbers or durations, with none missing.")
    return at


def groups(rows: pd.DataFrame, names: str | Sequence[str]) -> tuple[Ints, list[Any]]:
    """Each row's group, numbered in the order of the levels, and the groups' labels."""
    columns = [complete_column(rows, name) for name in column_names(names)]
    if len(columns) == 1:
        codes, labels = columns[0].factorize(sort=True)
        _require_whole_ids(labels, columns[0].name)
        return ints(codes), labels.tolist()
    own_codes, own_labels = zip(*(column.factorize(sort=True) for column in columns), strict=True)
    codes, combinations = pd.MultiIndex.from_arrays(own_codes).factorize(sort=True)
    return ints(codes), [tuple(own[at] for own, at in zip(own_labels, each, strict=True)) for each in combinations]


def _require_whole_ids(labels: pd.Index, name: str) -> None:
    """Refuse the labels of groups, such as a cluster's id, if rounding may have made one group of several."""
    values = np.asarray(labels)
    if pd.api.types.infer_dtype(values) in ("string", "floating"):
        try:
            read_whole_ids(pl.Series(values))
        except CellError as error:
            raise InputError(f"Column {name}: {error.cause}") from None


def fitted_groups(rows: pd.DataFrame, fitted: pd.DataFrame) -> Ints:
    """For each of `rows`, the position of the row of `fitted` that has the same values, or -1 if none has."""
    theirs, ours = [], []
    for name in fitted:
        codes, levels = fitted[name].factorize()
        ours.append(codes)
        theirs.append(row_positions(complete_column(rows, name), list(levels)))
    return ints(pd.MultiIndex.from_arrays(ours).get_indexer(pd.MultiIndex.from_arrays(theirs)))
