"""What Waitmark knows about one way of laying out an extract."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from waitmark.intake.tables import TableSpec
from waitmark.organs.organ import Organ, Values

PLAIN_TABLES = ("candidates", "history", "recipients")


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
    suites
        The layout's own suites of checks in `expectations/`, each with its query and the table that it checks.
    column_names
        The files' names for the columns that those suites check, for use in messages.
    values
        The columns whose codes and ranges are checked, by the role of their table.
    races
        The class of each code for race.
    """

    tables: tuple[TableSpec, ...]
    queries: Mapping[str, str]
    sources: Mapping[str, str]
    views: Mapping[str, str] = field(default_factory=dict)
    organ: Organ | None = None
    suites: Mapping[str, tuple[str, str]] = field(default_factory=dict)
    column_names: Mapping[str, str] = field(default_factory=dict)
    values: Mapping[str, Values] = field(default_factory=dict)
    races: dict[str, str] = field(default_factory=dict)

    @property
    def defaults(self) -> Mapping[str, Any]:
        """The default settings of edition 1, in which a formula is a list of terms."""
        return self.organ.defaults if self.organ else {}

    @property
    def zero_if_not_applicable(self) -> tuple[str, ...]:
        return self.organ.zero_if_not_applicable if self.organ else ()

    @property
    def specs(self) -> dict[str, TableSpec]:
        return {spec.name: spec for spec in self.tables}
