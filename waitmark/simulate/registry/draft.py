"""A synthetic release while defects are planted in it."""

import math

import numpy as np
import polars as pl

from waitmark.simulate.registry.frames import stem_of
from waitmark.simulate.registry.organ import Organ, Tables

DEFECT_SHARE = 0.005  # of the candidates, for each kind of defect
ID_SHIFT = 10_000_000  # from the identifiers of a row to those of its copy
DAYS_LISTED = (pl.col("CAN_REM_DT").fill_null(pl.col("CAN_ENDWLFU")) - pl.col("CAN_LISTING_DT")).dt.total_days()


def among(ids: pl.Series) -> pl.Expr:
    """An expression that is true in the rows of these registrations."""
    return pl.col("PX_ID").is_in(ids.implode())


class Draft:
    """The tables of a release while defects are planted in them. A table is named by its file's stem.

    Each registration is handed to one defect at most, so that defects do not compound.
    """

    def __init__(self, rng: np.random.Generator, organ: Organ, tables: Tables) -> None:
        self.rng, self.organ, self.tables = rng, organ, dict(tables)
        self.candidates, self.statuses, self.transplants = (stem_of(tables, p) for p in ("cand_", "stathist_", "tx_"))
        self.histories = {self.statuses: "CANHX_BEGIN_DT", **organ.supplement_dates}
        self._untouched = tables[self.candidates]
        self._quota = math.ceil(DEFECT_SHARE * self._untouched.height)

    def pick(self, eligible: pl.Expr) -> pl.DataFrame:
        """Choose at random some eligible registrations that have no defect yet, and return their candidate rows."""
        pool = self._untouched.filter(eligible)
        chosen = pool[np.sort(self.rng.permutation(pool.height)[: self._quota])]
        self._untouched = self._untouched.filter(~among(chosen["PX_ID"]))
        return chosen

    def rows(self, stem: str, chosen: pl.DataFrame) -> pl.DataFrame:
        """The rows that a table holds for the chosen registrations."""
        return self.tables[stem].filter(among(chosen["PX_ID"]))

    def add(self, stem: str, rows: pl.DataFrame) -> None:
        """Append rows to a table, with its own columns and types."""
        table = self.tables[stem]
        self.tables[stem] = pl.concat([table, rows.select(table.columns).cast(table.schema)], rechunk=False)

    def replace(self, stem: str, chosen: pl.DataFrame, rows: pl.DataFrame) -> None:
        """Put `rows` in place of all that the table holds for the chosen registrations."""
        self.tables[stem] = self.tables[stem].filter(~among(chosen["PX_ID"]))
        self.add(stem, rows)

    def update(self, stem: str, chosen: pl.DataFrame, **values: pl.Expr) -> None:
        """Set columns of a table to new values for the chosen registrations. A column that it lacks is ignored."""
        table, hit = self.tables[stem], among(chosen["PX_ID"])
        self.tables[stem] = table.with_columns(
            pl.when(hit).then(value).otherwise(name).cast(table.schema[name]).alias(name)
            for name, value in values.items()
            if name in table.columns
        )
