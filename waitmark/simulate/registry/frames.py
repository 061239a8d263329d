"""Identifiers, dates and table operations that the synthetic layouts share."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from waitmark.simulate.registry.organ import Columns, Organ

Tables = dict[str, pl.DataFrame]

FIRST_PX_ID, FIRST_PERS_ID, FIRST_TRR_ID = 1_000_001, 20_000_001, 40_000_001
SCORES, RISK_FACTORS = "las_saf1203", "lu_alloc1203"


def dates(organ: Organ, days: NDArray[Any]) -> pl.Series:
    """Days from the start of the listing period as dates. NaN is a missing date."""
    epoch = int(np.datetime64(organ.listed_from, "D").astype(np.int64))
    return (pl.Series(days, nan_to_null=True).cast(pl.Int32) + epoch).cast(pl.Date)


def written(columns: Columns) -> Columns:
    return {name: values for name, values in columns.items() if name.isupper()}


def changes(history: pl.DataFrame, values: Iterable[str]) -> pl.DataFrame:
    """The rows that differ from the one before. Each registration's rows must be together and in order."""
    return history.filter(pl.any_horizontal(pl.col(c).ne_missing(pl.col(c).shift()) for c in ("PX_ID", *values)))


def stem_of(tables: Tables, prefix: str) -> str:
    return next(stem for stem in tables if stem.startswith(prefix))
