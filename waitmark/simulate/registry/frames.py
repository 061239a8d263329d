"""Identifiers, dates and table operations that the synthetic layouts share."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from waitmark.simulate.registry.organ import Columns, Organ, Tables

FIRST_PX_ID, FIRST_PERS_ID, FIRST_TRR_ID = 1_000_001, 20_000_001, 40_000_001


def dates(organ: Organ, days: NDArray[Any]) -> pl.Series:
    """Turn days from the start of the listing period into dates. NaN becomes a missing date."""
    epoch = int(np.datetime64(organ.listed_from, "D").astype(np.int64))
    return (pl.Series(days, nan_to_null=True).cast(pl.Int32) + epoch).cast(pl.Date)


def written(columns: Columns) -> Columns:
    """The columns that go into the registry's files, which are those with upper-case names."""
    return {name: values for name, values in columns.items() if name.isupper()}


def changes(history: pl.DataFrame, values: Iterable[str]) -> pl.DataFrame:
    """The rows that begin a registration's history, or in which one of `values` differs from the row before.

    Each registration's rows must be together and in order.
    """
    return history.filter(pl.any_horizontal(pl.col(c).ne_missing(pl.col(c).shift()) for c in ("PX_ID", *values)))


def stem_of(tables: Tables, prefix: str) -> str:
    """The name of the table that starts with this prefix, such as `cand_thor` for `cand_`."""
    return next(stem for stem in tables if stem.startswith(prefix))
