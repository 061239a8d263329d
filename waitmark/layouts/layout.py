"""What Waitmark knows about one way of laying out an extract."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from waitmark.intake.tables import TableSpec

PLAIN_TABLES = ("candidates", "history", "recipients")


@dataclass(frozen=True)
class Supplement:
    """An optional table, and the covariates that only it can give."""

    table: str
    description: str
    covariates: tuple[str, ...]


@dataclass(frozen=True)
class Values:
    """The coded columns and the measurements of one of a registry's tables, each with its file's own name for it."""

    coded: Mapping[str, str] = field(default_factory=dict)  # by the name of its list in `codes.py`
    measured: Mapping[str, str] = field(default_factory=dict)  # by the name of its limits in `measurements.py`


@dataclass(frozen=True)
class Layout:
    """One entry of the catalogue of layouts: its files, the queries that map them, its checks and its defaults.

    Attributes
    ----------
    tables
        What is expected of each file. Once read, a file is the SQL table `raw_<name>`.
    queries
        The tables to make from the raw ones and store, in order, each with its file in `sql/`.
    sources
        For each plain table, and each of a registry's views, the layout's table from which its rows come.
    views
        The views over the raw tables, each with its file in `sql/`. They are not stored.
    organ
        The organ of a registry layout, or None for the plain layout.
    supplements
        The optional tables that some covariates need.
    defaults
        The default settings, in which a formula is a list of terms.
    suites
        The layout's own suites of checks in `expectations/`, each with the table that it checks.
    column_names
        The files' names for the columns that those suites check, for use in messages.
    values
        The columns whose codes and ranges are checked, by the role of their table.
    races
        The class of each code for race.
    zero_if_not_applicable
        The covariates that are 0 at listing for those to whom they do not apply, such as the years on dialysis. A blank
        is then never 0, so such candidates neither lend a value nor show that the column was collected.
    """

    tables: tuple[TableSpec, ...]
    queries: Mapping[str, str]
    sources: Mapping[str, str]
    views: Mapping[str, str] = field(default_factory=dict)
    organ: str | None = None
    supplements: tuple[Supplement, ...] = ()
    defaults: Mapping[str, Any] = field(default_factory=dict)
    suites: Mapping[str, str] = field(default_factory=dict)
    column_names: Mapping[str, str] = field(default_factory=dict)
    values: Mapping[str, Values] = field(default_factory=dict)
    races: dict[str, str] = field(default_factory=dict)
    zero_if_not_applicable: tuple[str, ...] = ()

    @property
    def specs(self) -> dict[str, TableSpec]:
        return {spec.name: spec for spec in self.tables}
