"""Runs the files in `sql/` against DuckDB. Names and values reach a query only through the quoting filters here."""

import math
import re
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from datetime import date
from functools import cache
from importlib import resources
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import duckdb
import jinja2
import pandas as pd

from waitmark.formulas.levels import sorted_levels
from waitmark.intake.dates import day_of
from waitmark.stats.arrays import Floats, Ints
from waitmark.storage.limits import duckdb_limits, out_of_memory
from waitmark.storage.memory import release_memory

COVARIATE_PREFIX = "x_"
_OFFLINE = {"autoinstall_known_extensions": False, "autoload_known_extensions": False}
_NO_MEMORY = re.compile("Out of Memory Error|(could not allocate|failed to pin) block|failed to allocate data")

# Starting DuckDB takes longer than most queries on a small file, so the last engine is kept. The key is its limits.
_spare_engines: dict[str, duckdb.DuckDBPyConnection] = {}
_SMALL_FILE_BYTES = 32_000_000
_BATCH_ROWS = 65_536
# An engine uses every core and may fill its memory limit, so only one thread at a time may have a file open.
_file_lock = threading.RLock()


def quote_name(name: str) -> str:
    """Quote the name of a table or column for SQL."""
    return '"' + name.replace('"', '""') + '"'


def quote_value(value: object) -> str:
    """Write a Python value as an SQL literal. A list or tuple becomes a list for `IN`, even if it is empty."""
    match value:
        case None:
            return "NULL"
        case bool() | int():
            return str(value).lower()
        case float():
            return f"'{float(value)!r}'::DOUBLE" if not math.isnan(value) else "NULL"
        case date():  # the warehouse holds a date as days since 1970
            return quote_value(day_of(value))
        case list() | tuple():
            return f"({', '.join(map(quote_value, value)) or 'SELECT NULL WHERE false'})"
    return "'" + str(value).replace("'", "''") + "'"


@cache
def _queries() -> jinja2.Environment:
    loader = jinja2.FileSystemLoader(str(resources.files("waitmark.sql")))
    environment = jinja2.Environment(loader=loader, undefined=jinja2.StrictUndefined, autoescape=False)
    environment.filters.update(name=quote_name, value=quote_value, covariate=lambda x: quote_name(COVARIATE_PREFIX + x))
    return environment


def render(query: str, **context: Any) -> str:
    """Fill in the Jinja template `sql/<query>.sql` with `context`, and return the SQL."""
    return _queries().get_template(f"{query}.sql").render(**context)


def require_sorted(query: str, first: Ints, second: Floats | Ints) -> None:
    """Check that a query's rows are in order of two keys, where it relies on DuckDB to keep an earlier sort's order."""
    if not ((first[1:] > first[:-1]) | ((first[1:] == first[:-1]) & (second[1:] > second[:-1]))).all():
        raise RuntimeError(f"DuckDB {duckdb.__version__} did not keep the order of the rows in sql/{query}.sql.")


def with_ordered_levels(factor: pd.Series, declared: Sequence[str]) -> pd.Series:
    """Put a factor's levels in order. Any that are `declared` come first, and make it ordered. The rest are sorted."""
    others = sorted_levels(set(factor.cat.categories).difference(declared))
    return factor.cat.set_categories([*declared, *others], ordered=bool(declared))


@contextmanager
def _within_memory() -> Iterator[None]:
    """Turn DuckDB's lack of memory into an error that names the setting to change.

    DuckDB raises several types of error for this, so it is recognised by its message.
    """
    try:
        yield
    except (duckdb.Error, OSError) as error:
        if _NO_MEMORY.search(str(error)):
            raise out_of_memory() from None
        raise


class Database:
    """A DuckDB connection that runs the files in `sql/` by name.

    `shared` holds the values that every query may use, such as the extract's clock. `levels` holds the order that some
    factors declare for their levels.
    """

    def __init__(self, connection: duckdb.DuckDBPyConnection, **shared: Any) -> None:
        self.connection, self.shared = connection, shared
        self.levels: Mapping[str, Sequence[str]] = {}

    def _sql(self, query: str, context: Mapping[str, Any]) -> str:
        return render(query, **self.shared, **context)

    def frame(self, query: str, **context: Any) -> pd.DataFrame:
        """Run `sql/<query>.sql` with these values, and return its result as a data frame."""
        return self.select(self._sql(query, context))

    @_within_memory()
    def select(self, sql: str) -> pd.DataFrame:
        """Run SQL text and return a data frame, in which text covariates are categories."""
        table = self.connection.sql(sql).to_arrow_table(_BATCH_ROWS)
        levels = [f.name for f in table.schema if f.name.startswith(COVARIATE_PREFIX) and "string" in str(f.type)]
        frame = table.to_pandas(categories=levels, split_blocks=True, self_destruct=True)
        for name in levels:
            frame[name] = with_ordered_levels(frame[name], self.levels.get(name.removeprefix(COVARIATE_PREFIX), ()))
        return frame

    @_within_memory()
    def create(self, table: str, query: str, *, keep: bool = False, **context: Any) -> None:
        """Make a table from `sql/<query>.sql`. It lasts as long as this connection, or with `keep` is stored."""
        kind = "TABLE" if keep else "TEMP TABLE"
        self.connection.execute(f"CREATE OR REPLACE {kind} {quote_name(table)} AS\n{self._sql(query, context)}")

    @_within_memory()
    def execute(self, sql: str) -> list[tuple[Any, ...]]:
        """Run SQL text, and return the few rows of its result."""
        return self.connection.execute(sql).fetchall()

    def view(self, name: str, query: str, **context: Any) -> None:
        """Make a view from `sql/<query>.sql`, which lasts as long as this connection."""
        self.connection.execute(f"CREATE OR REPLACE TEMP VIEW {quote_name(name)} AS\n{self._sql(query, context)}")

    def register(self, table: str, frame: Any) -> None:
        """Let queries read a data frame under this table name."""
        self.connection.register(table, frame)

    def column_types(self, table: str) -> dict[str, str]:
        return {row[0]: row[1] for row in self.connection.execute(f"DESCRIBE {quote_name(table)}").fetchall()}


def in_memory() -> duckdb.DuckDBPyConnection:
    """Open a database that is held wholly in memory.

    It never spills to disk, since that would write patients' rows into the working folder.
    """
    config: dict[str, Any] = {**_OFFLINE, "temp_directory": "", **duckdb_limits()}
    return duckdb.connect(config=config)


def stored_tables(connection: duckdb.DuckDBPyConnection) -> dict[str, Any]:
    """Copy the lasting tables out of a database in memory, in a form that can be pickled."""
    with connection.cursor() as cursor:
        names = cursor.sql("SELECT table_name FROM duckdb_tables() WHERE NOT temporary").fetchall()
        return {name: cursor.sql(f"FROM {quote_name(name)}").to_arrow_table() for (name,) in names}


@_within_memory()
def restored(tables: Mapping[str, Any]) -> duckdb.DuckDBPyConnection:
    """Open a database in memory that holds the result of `stored_tables`."""
    connection = in_memory()
    for name, table in tables.items():
        connection.from_arrow(table).create(quote_name(name))
    return connection


@contextmanager
def _engine(path: Path, spill: str) -> Iterator[duckdb.DuckDBPyConnection]:
    """Yield an empty DuckDB engine for the file at `path`. It spills large sorts to the folder `spill`.

    It is kept for reuse only if no error occurred and the file is small, so that a large list's memory is freed.
    """
    limits, spare = repr(duckdb_limits()), None
    engine = _spare_engines.pop(limits, None) or in_memory()
    try:
        engine.execute(f"SET temp_directory = {quote_value(spill)}")
        yield engine
        with suppress(duckdb.NotImplementedException, OSError):  # an engine that has spilled cannot leave its folder
            if path.stat().st_size < _SMALL_FILE_BYTES:
                engine.execute("SET temp_directory = ''")
                spare = _spare_engines.setdefault(limits, engine)
    finally:
        if spare is not engine:
            engine.close()
            release_memory()


@contextmanager
def open_file(path: Path, *, write: bool = False, **shared: Any) -> Iterator[Database]:
    """Open a DuckDB file, read-only unless `write` is set.

    Sorts too large for memory spill beside the file, so that patients' rows stay in the private folder. Another
    thread that opens a file waits until this one is closed.
    """
    with (
        _file_lock,
        _within_memory(),
        TemporaryDirectory(prefix=".tmp-", dir=path.parent) as spill,
        _engine(path, spill) as engine,
    ):
        engine.execute(f"ATTACH {quote_value(path)} AS warehouse {'' if write else '(READ_ONLY)'}")
        with engine.cursor() as connection:  # its temporary tables and registered frames end with it
            connection.execute("USE warehouse; SET enable_progress_bar = false")
            yield Database(connection, **shared)
            if write:
                connection.execute("CHECKPOINT")
        engine.execute("DETACH warehouse")
