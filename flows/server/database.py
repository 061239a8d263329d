"""Makes a workspace's Prefect database, and keeps it up to date.

Prefect's migrations take six seconds on a new database. So a new one starts as `empty_database.sql`, which is what
they gave under the oldest Prefect that Waitmark allows, and Prefect upgrades it as it would any other of that age.
"""

import sqlite3
import zlib
from contextlib import closing, suppress
from importlib.metadata import version
from pathlib import Path

EMPTY_DATABASE = Path(__file__).with_name("empty_database.sql")


def create_database(path: Path) -> None:
    """Write an empty database at `path`, which does not exist yet."""
    with closing(sqlite3.connect(path)) as database:
        database.executescript(EMPTY_DATABASE.read_text(encoding="utf-8"))


async def migrate(path: Path) -> None:
    """Run Prefect's migrations on the database that its settings place at `path`, unless this version has done so.

    The note of the version is in the database's own header, so it stays true of a copy or a restored backup.
    """
    from prefect.server.database import provide_database_interface

    mark = zlib.crc32(version("prefect").encode()) >> 1
    if _answer(path, "PRAGMA user_version") != mark:
        await provide_database_interface().create_db()
        with suppress(sqlite3.OperationalError), closing(sqlite3.connect(path)) as database:  # another may be writing
            database.execute(f"PRAGMA user_version = {mark}")


def may_have_automations(path: Path) -> bool:
    """False only if there is no database at `path`, or it is known to hold no automation."""
    return path.exists() and _answer(path, "SELECT count(*) FROM automation") != 0


def _answer(path: Path, query: str) -> object:
    """The one value that a query gives, or None if it fails."""
    with (
        suppress(sqlite3.Error),
        closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=rw", timeout=0.1, uri=True)) as database,
    ):
        return database.execute(query).fetchone()[0]
    return None
