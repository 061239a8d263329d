"""What is kept to save time, such as DuckDB's engine or Prefect's empty database, leaks nothing between uses."""

import asyncio
import fcntl
import os
import sqlite3
from contextlib import closing
from types import SimpleNamespace

import duckdb
import jinja2
import pandas as pd
import pytest

from waitmark.flows.server import database as prefect_database
from waitmark.report.compiled_templates import compiled_templates
from waitmark.stats import compiled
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
def migrations(tmp_path, monkeypatch):
    """The files that Prefect was asked to migrate, with a stand-in that writes to the last path in `into`."""
    calls = SimpleNamespace(into=[], versions=[])

    async def create_db():
        calls.versions.append(prefect_database.version("prefect"))
        with closing(sqlite3.connect(calls.into[-1])) as database:
            database.execute("CREATE TABLE IF NOT EXISTS automation (name)")

    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(
        "prefect.server.database.provide_database_interface", lambda: SimpleNamespace(create_db=create_db)
    )
    return calls


def created(path, migrations):
    migrations.into.append(path)
    asyncio.run(prefect_database.create_database(path))
    return path


def add_automation(path):
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("INSERT INTO automation VALUES ('a')")


def automations(path):
    with closing(sqlite3.connect(path)) as database:
        return database.execute("SELECT * FROM automation").fetchall()


def test_a_new_database_is_a_copy_of_the_empty_one_unless_that_is_damaged(tmp_path, migrations):
    add_automation(created(tmp_path / "first.db", migrations))
    assert not automations(created(tmp_path / "second.db", migrations))
    assert len(migrations.versions) == 1
    (empty,) = (tmp_path / "cache").rglob("*.db")
    empty.write_text("damaged")
    for name in ("third.db", "fourth.db"):
        assert not automations(created(tmp_path / name, migrations))
        assert len(migrations.versions) == 2


def test_each_version_of_prefect_migrates_a_database_once(tmp_path, migrations, monkeypatch):
    migrations.into.append(path := tmp_path / "prefect.db")
    for installed in ("3.9.8", "3.9.8", "3.10.0", "3.10.0"):
        monkeypatch.setattr(prefect_database, "version", lambda _, installed=installed: installed)
        asyncio.run(prefect_database.migrate(path))
    assert migrations.versions == ["3.9.8", "3.10.0"]


def test_a_compiled_template_is_reused_unless_it_is_damaged_or_cannot_be_kept(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))

    def page():
        loader, compiled = jinja2.DictLoader({"page": "<p>{{ text }}"}), []
        environment = jinja2.Environment(loader=loader, bytecode_cache=compiled_templates())
        compile_source = environment.compile
        environment.compile = lambda *given: compiled.append(True) or compile_source(*given)
        return environment.get_template("page").render(text="a patient"), bool(compiled)

    assert [page(), page()] == [("<p>a patient", True), ("<p>a patient", False)]
    (kept,) = tmp_path.rglob("*.cache")
    assert b"a patient" not in kept.read_bytes()
    kept.write_bytes(kept.read_bytes()[:20])
    assert [page(), page()] == [("<p>a patient", True), ("<p>a patient", False)]
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(kept))
    assert [page(), page()] == [("<p>a patient", True)] * 2


def test_a_kernel_is_saved_under_the_lock(tmp_path, monkeypatch):
    monkeypatch.setattr(compiled, "kernel_folder", lambda: tmp_path)
    held, replace = [], os.replace

    def is_held():
        with (tmp_path / "saving.lock").open("a") as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                return True
        return False

    monkeypatch.setattr(os, "replace", lambda *paths: held.append(is_held()) or replace(*paths))
    assert compiled.kernel(lambda x: x + 1)(1) == 2
    assert held == [True, True] and not is_held()
