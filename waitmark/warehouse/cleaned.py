"""The plain tables as a site's own suites see them, and a database in which a suite's queries can only read them."""

from collections.abc import Mapping
from dataclasses import dataclass

import duckdb
import pandas as pd

from waitmark.layouts.catalogue import LAYOUTS
from waitmark.warehouse.database import COVARIATE_PREFIX, in_memory
from waitmark.warehouse.extract import Extract

# The stored name of each column that is no covariate.
_STORED = {
    "candidates": {"id": "id", "person": "person", "listed": "listed_day", "end": "end_day", "outcome": "outcome"},
    "history": {"id": "id", "time": "moment", "active": "x_active"},
    "recipients": {"id": "id", "transplanted": "transplant_day", "end": "end_day", "outcome": "outcome"},
}
_TIMES = ("listed", "end", "time", "transplanted")
_OPTIONAL = ("person", "active")


@dataclass(frozen=True)
class CleanedTable:
    """One of the tables `candidates`, `history` and `recipients`, after any cleaning.

    Attributes
    ----------
    file
        What messages call the table: its file, or its own name if its rows come from several.
    row_numbers
        The row of that file from which each row comes, or all missing if there is no one file.
    own_names
        The file's name for each column that the study renames.
    unreadable
        Why a column could not be read. Such a column is empty here, so a rule on it would hold whatever the file says.
    doubtful
        Why a column that seems meant as numbers was read as text.
    """

    name: str
    file: str
    rows: pd.DataFrame
    row_numbers: pd.Series
    own_names: Mapping[str, str]
    unreadable: Mapping[str, str]
    doubtful: Mapping[str, str]


def table_names(extract: Extract) -> list[str]:
    """The names of the cleaned tables that this extract has."""
    layout = LAYOUTS[extract.layout]
    return [name for name in _STORED if layout.sources[name] in extract.files or (layout.organ and name == "history")]


def cleaned_table(extract: Extract, name: str) -> CleanedTable:
    """Read one of the `table_names`, with its rows in the file's order, or for a registry's history in that of time."""
    layout, covariates = LAYOUTS[extract.layout], extract.columns[name]
    info = None if layout.organ and name == "history" else extract.files.get(layout.sources[name])
    absent = info.lacks(_OPTIONAL) if info and not layout.organ else []
    own = {column: stored for column, stored in _STORED[name].items() if column not in absent}
    columns = own | {column: COVARIATE_PREFIX + column for column in covariates if column not in own}
    times = own.keys() & _TIMES if extract.is_dated else ()
    with extract.open() as database:
        rows = database.frame("cleaned", table=name, columns=columns, times=times, has_row_numbers=info is not None)
    row_numbers = rows.pop("source_row").astype("Int64")
    problems = {column: x.problem for column, x in covariates.items() if x.problem and not x.is_empty}
    return CleanedTable(
        name,
        info.file if info else f"The cleaned {name}",
        rows.set_axis(list(columns), axis="columns"),
        row_numbers,
        info.own_names if info else {},
        {column: problem for column, problem in problems.items() if not covariates[column].may_be_factor},
        {column: problem for column, problem in problems.items() if covariates[column].may_be_factor},
    )


def sealed_database(tables: Mapping[str, pd.DataFrame]) -> duckdb.DuckDBPyConnection:
    """Open a database in memory that holds only these tables. It can reach no file, address or extension."""
    connection = in_memory()
    for name, rows in tables.items():
        connection.register(name, rows)
    connection.execute("SET enable_progress_bar = false; SET enable_external_access = false")
    return connection.execute("SET lock_configuration = true")
