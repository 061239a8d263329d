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
class Layout:
    """One entry of the catalogue of layouts: its files, the queries that map them, its checks and its defaults."""

    tables: tuple[TableSpec, ...]
    queries: Mapping[str, str]  # each stored table and its file in `sql/`, in order; they read the `raw_` tables
    sources: Mapping[str, str]  # the table whose rows each plain table's come from
    views: Mapping[str, str] = field(default_factory=dict)  # over the raw tables, and not stored
    organ: str | None = None
    supplements: tuple[Supplement, ...] = ()
    defaults: Mapping[str, Any] = field(default_factory=dict)  # settings; a formula is a list of terms
    suites: Mapping[str, str] = field(default_factory=dict)  # its own files in `expectations/`, and the table of each
    column_names: Mapping[str, str] = field(default_factory=dict)  # the files' names for the columns that those check

    @property
    def specs(self) -> dict[str, TableSpec]:
        return {spec.name: spec for spec in self.tables}
