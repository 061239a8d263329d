"""Makes a workspace's Prefect database. Prefect's migrations take seconds, so their result is kept for the next one.

The copy is taken before the server starts, so it records no run.
"""

import hashlib
import sqlite3
from contextlib import closing, suppress
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory

from waitmark.user_cache import cache_folder


async def create_database(path: Path) -> None:
    """Make the database that Prefect's settings place at `path`, which does not exist yet."""
    from prefect.server.database import provide_database_interface

    folder = cache_folder(f"prefect-{version('prefect')}-sqlite-{sqlite3.sqlite_version}")
    if folder and restore_copy(folder, path):
        return
    await provide_database_interface().create_db()
    if folder and path.exists():
        keep_copy(path, folder)


def keep_copy(path: Path, folder: Path) -> None:
    """Keep a copy of a database in `folder`, named after its contents. A copy that fails only costs time later."""
    with suppress(OSError, sqlite3.Error), TemporaryDirectory(dir=folder) as drafts:
        draft = Path(drafts) / "draft"
        with closing(sqlite3.connect(path)) as source, closing(sqlite3.connect(draft)) as copy:
            source.backup(copy)
        draft.replace(folder / _name(draft.read_bytes()))


def restore_copy(folder: Path, path: Path) -> bool:
    """Write an undamaged copy from `folder` to `path`, and return whether there was one."""
    for copy in folder.glob("*.db"):
        try:
            contents = copy.read_bytes()
        except OSError:
            continue
        if copy.name == _name(contents):
            path.write_bytes(contents)
            return True
    return False


def _name(contents: bytes) -> str:
    return f"{hashlib.sha256(contents).hexdigest()}.db"
