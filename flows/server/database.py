"""Makes a workspace's Prefect database, and keeps it up to date."""

import sqlite3
import zlib
from contextlib import closing, suppress
from importlib.metadata import version
from pathlib import Path

from waitmark.storage.private_files import replacing
from waitmark.user_cache import cache_folder


async def create_database(path: Path) -> None:
    """Make an empty database at `path`, where Prefect's settings place it.

    Prefect's migrations take six seconds on a new database. So the first that they make is kept in the user's cache,
    before anything is recorded in it, and later ones are copies of that.
    """
    folder = cache_folder("prefect")
    empty = folder and folder / f"empty-{version('prefect')}.db"
    if empty and (_answer(empty, "PRAGMA quick_check"), _answer(empty, "PRAGMA user_version")) == ("ok", _mark()):
        _copy(empty, path)
        return
    await migrate(path)
    if empty:
        with suppress(OSError, sqlite3.Error), replacing(empty) as draft:
            _copy(path, draft)


def _copy(source: Path, target: Path) -> None:
    with closing(sqlite3.connect(source)) as database:
        database.execute("VACUUM INTO ?", [str(target)])


def _mark() -> int:
    return zlib.crc32(version("prefect").encode()) >> 1


async def migrate(path: Path) -> None:
    """Run Prefect's migrations on the database that its settings place at `path`, unless this version has done so.

    The note of the version is in the database's own header, so it stays true of a copy or a restored backup.
    """
    from prefect.server.database import provide_database_interface

    if _answer(path, "PRAGMA user_version") != _mark():
        await provide_database_interface().create_db()
        with suppress(sqlite3.OperationalError), closing(sqlite3.connect(path)) as database:  # another may be writing
            database.execute(f"PRAGMA user_version = {_mark()}")


def _answer(path: Path, query: str) -> object:
    """The one value that a query gives, or None if it fails."""
    with (
        suppress(sqlite3.Error),
        closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=rw", timeout=0.1, uri=True)) as database,
    ):
        return database.execute(query).fetchone()[0]
    return None
