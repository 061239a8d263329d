"""What is kept to save time, such as DuckDB's engine or Prefect's empty database, leaks nothing between uses."""

import asyncio
import sqlite3
import subprocess
import sys
from contextlib import closing
from importlib.metadata import version
from pathlib import Path
from types import SimpleNamespace

import duckdb
import jinja2
import pandas as pd
import pytest

from waitmark.flows.server import database as prefect_database
from waitmark.report.compiled_templates import compiled_templates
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


def test_the_empty_database_is_what_prefects_migrations_give():
    kept = prefect_database.EMPTY_DATABASE.read_text()
    oldest = kept.split()[6]
    assert f'"prefect>={oldest},' in (Path(__file__).parents[2] / "pyproject.toml").read_text()
    if version("prefect") != oldest:
        pytest.skip("A later Prefect has further migrations, which it runs on this database.")
    made = subprocess.check_output([sys.executable, Path(__file__).with_name("dump_empty_database.py")], text=True)

    def statements(script):  # a table that was rebuilt has its constraints in any order
        return sorted(sorted(line.strip(" \t,") for line in each.splitlines()) for each in script.split(";\n"))

    assert statements(made) == statements(kept)


def test_each_version_of_prefect_migrates_a_database_once(tmp_path, monkeypatch):
    path, migrations = tmp_path / "prefect.db", []

    async def create_db():
        migrations.append(prefect_database.version("prefect"))

    monkeypatch.setattr(
        "prefect.server.database.provide_database_interface", lambda: SimpleNamespace(create_db=create_db)
    )
    prefect_database.create_database(path)
    for installed in ("3.9.8", "3.9.8", "3.10.0", "3.10.0"):
        monkeypatch.setattr(prefect_database, "version", lambda _, installed=installed: installed)
        asyncio.run(prefect_database.migrate(path))
    assert migrations == ["3.9.8", "3.10.0"]


def test_automations_are_ruled_out_only_by_a_database_that_has_none(tmp_path):
    path = tmp_path / "a #folder?" / "prefect.db"
    path.parent.mkdir()
    assert not prefect_database.may_have_automations(path)
    prefect_database.create_database(path)
    assert not prefect_database.may_have_automations(path)
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("INSERT INTO automation (name, description, trigger, actions) VALUES ('a', '', '{}', '[]')")
    assert prefect_database.may_have_automations(path)
    path.write_text("damaged")
    assert prefect_database.may_have_automations(path)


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
