"""Takes columns out of a caller's data frame, and refuses those that cannot be used."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from waitmark.errors import InputError
from waitmark.formulas.design import complete_column
from waitmark.stats.arrays import Bools, Floats, Ints, floats, ints
from waitmark.wording import counted


def as_pandas(rows: Any) -> pd.DataFrame:
    """The caller's pandas or polars frame, as pandas. It must have rows."""
    if type(rows).__module__.startswith("polars") and hasattr(rows, "to_pandas"):
        rows = rows.to_pandas()
    if not isinstance(rows, pd.DataFrame):
        raise InputError("The rows should be a pandas or polars data frame.")
    if not len(rows):
        raise InputError("The data frame has no rows.")
    return rows


def refuse(bad: Bools, subject: str, problem: str) -> None:
    """Raise an error that counts the bad rows and gives the first, if there are any."""
    if bad.any():
        where = f"{counted(int(bad.sum()), 'row')} (first is row {bad.argmax()}, counting from 0)"
        raise InputError(f"{subject}, {where}: {problem}.")


def numbers(rows: pd.DataFrame, name: str, *, allow_infinite: bool = False) -> Floats:
    """One column as numbers. Text and missing values are refused."""
    values = complete_column(rows, name).infer_objects()
    if values.dtype.kind not in "biuf":
        raise InputError(f"Column {name} should hold numbers.")
    array = floats(values.to_numpy(np.float64))
    if not allow_infinite:
        refuse(~np.isfinite(array), f"Column {name}", "not a finite number")
    return array


def groups(rows: pd.DataFrame, names: str | Sequence[str]) -> tuple[Ints, list[Any]]:
    """Each row's group, numbered in sorted order, and the groups' labels."""
    columns = [complete_column(rows, name) for name in ([names] if isinstance(names, str) else names)]
    keys = columns[0] if len(columns) == 1 else pd.MultiIndex.from_arrays(columns)
    codes, labels = keys.factorize(sort=True)
    return ints(codes), list(labels)
