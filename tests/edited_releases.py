"""Synthetic releases of 300 candidates that a test edits, and then reads."""

from functools import cache

import polars as pl

from waitmark.analyses.default_terms import supported_study
from waitmark.gate.checks import run_gate
from waitmark.simulate.registry.release import synthesize
from waitmark.simulate.registry.star import star_tables
from waitmark.simulate.registry.writing import write_tables
from waitmark.study import load_study
from waitmark.warehouse.ingest import ingest_in_memory


@cache
def _tables(layout):
    source, organ = layout.split("-")
    release = synthesize(organ, 300, 1)
    return release.srtr if source == "srtr" else star_tables(release)


class Edited:
    """A release in one layout. `main`, `statuses` and `risks` name its tables, and `id` its column of ids."""

    def __init__(self, shell, layout):
        self.shell, self.layout, self.tables = shell, layout, dict(_tables(layout))
        self.is_star = layout.startswith("star")
        self.id, self.main = "WL_ID_CODE" if self.is_star else "PX_ID", next(iter(self.tables))
        self.statuses = next(name for name in self.tables if "stathist" in name or "WLHISTORY" in name)
        self.risks = "THORACIC_LAS_HISTORY_DATA" if self.is_star else "lu_alloc1203"

    def named(self, srtr, star):
        return star if self.is_star else srtr

    def first(self, *conditions):
        """The id of the first registration that meets the conditions."""
        return self.tables[self.main].filter(*conditions)[self.id][0]

    def put(self, table, where, **values):
        """Set columns, which may be new, in the rows of one registration or those that meet a condition."""
        where = where if isinstance(where, pl.Expr) else pl.col(self.id) == where
        rows = self.tables[table]
        self.tables[table] = rows.with_columns(
            pl.when(where)
            .then(value if isinstance(value, pl.Expr) else pl.lit(value))
            .otherwise(name if name in rows.columns else None)
            .alias(name)
            for name, value in values.items()
        )

    def put_row(self, table, row, **values):
        self.put(table, pl.int_range(pl.len()) == row, **values)

    def read(self, settings="", form="parquet"):
        write_tables(self.tables, self.shell.extract, form=form)
        self.shell.study.write_text(f'[extract]\nlayout = "{self.layout}"\n{settings}')
        self.study = load_study(self.shell.study)
        self.extract = ingest_in_memory(self.study.extract)
        return self

    def table(self, name):
        """One of the plain tables, with whole-number ids and its covariates under their own names."""
        with self.extract.open() as database:
            rows = database.connection.sql(f"SELECT * EXCLUDE (source_row) FROM plain_{name} ORDER BY ALL").pl()
        return rows.with_columns(pl.col("id").cast(int)).rename(lambda column: column.removeprefix("x_"))

    def candidate(self, who):
        return self.table("candidates").row(by_predicate=pl.col("id") == who, named=True)

    def history(self, who, column):
        return self.table("history").filter(id=who)[column].drop_nulls().to_list()

    def count(self, words):
        return sum(rule.count for rule in self.extract.cleaning if words in rule.reason)

    def verdict(self):
        study = supported_study(self.study, self.extract).study
        return run_gate(self.extract, study.columns, study.cohort, None)
