"""What is kept to save time, DuckDB's engine and Prefect's empty database, carries nothing from one use to the next."""

import asyncio
import sqlite3
from contextlib import closing
from types import SimpleNamespace

import duckdb
import pandas as pd
import pytest

from waitmark.flows.server.empty_database import create_database
from waitmark.warehouse.database import open_file


def written(path, value):
    with open_file(path, write=True) as database:
        database.connection.execute(f"CREATE TABLE kept AS SELECT {value} AS x; CREATE TEMP TABLE scratch AS FROM kept")
        database.register("given", pd.DataFrame({"x": [value]}))
    return path


def tables(database):
    return database.select("SHOW ALL TABLES")["name"].tolist()


def test_each_file_sees_only_its_own_tables(tmp_path):
    first, second = written(tmp_path / "1.duckdb", 1), written(tmp_path / "2.duckdb", 2)
    assert sorted(tmp_path.iterdir()) == [first, second]
    with open_file(first) as one, open_file(second) as two:
        assert tables(one) == tables(two) == ["kept"]
        assert [each.select("FROM kept")["x"].item() for each in (one, two)] == [1, 2]
    second.replace(first)
    with pytest.raises(duckdb.Error, match="read-only"), open_file(first) as database:
        database.connection.execute("DROP TABLE kept")
    with open_file(first) as database:
        assert database.select("FROM kept")["x"].item() == 2


def test_each_file_spills_into_its_own_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("WAITMARK_MEMORY", "20MB")
    monkeypatch.setenv("WAITMARK_THREADS", "1")
    for name in ("first", "second"):
        (folder := tmp_path / name).mkdir()
        path = written(folder / "a.duckdb", 1)
        with open_file(path) as database:
            database.connection.execute("CREATE TEMP TABLE large AS SELECT hash(range) FROM range(3000000)")
            assert list(folder.glob(".tmp-*/*"))
        assert list(folder.iterdir()) == [path]


@pytest.fixture
def create(tmp_path, monkeypatch):
    """Makes a workspace's database, and returns its tables and whether the migrations, which are a stand-in, ran."""
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))

    def create(name):
        path, migrated = tmp_path / name, []

        async def migrate():
            migrated.append(True)
            with closing(sqlite3.connect(path)) as database:
                database.execute("CREATE TABLE empty (x)")

        interface = SimpleNamespace(create_db=migrate)
        monkeypatch.setattr("prefect.server.database.provide_database_interface", lambda: interface)
        asyncio.run(create_database(path))
        with closing(sqlite3.connect(path)) as database:
            names = [name for (name,) in database.execute("SELECT name FROM sqlite_master")]
            database.execute("CREATE TABLE used (x)")
        return names, bool(migrated)

    return create


def test_prefects_database_is_migrated_once_unless_its_copy_is_damaged(create, tmp_path):
    assert [create("a"), create("b")] == [(["empty"], True), (["empty"], False)]
    (copy,) = (tmp_path / "cache").rglob("*.db")
    copy.write_bytes(copy.read_bytes()[:-1])
    assert [create("c"), create("d")] == [(["empty"], True), (["empty"], False)]


def test_prefects_database_is_made_without_a_cache_folder(create, tmp_path):
    (tmp_path / "cache").touch()
    assert [create("a"), create("b")] == [(["empty"], True)] * 2
