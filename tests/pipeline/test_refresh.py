"""Caching, versions, failures and privacy of `waitmark run`."""

import json
import os
import shutil
import sqlite3
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest
from analysing import unwritten, without_tasks
from prefect import get_client
from support import FITS_ALONE, QUICK_STUDY, put

from waitmark.analyses import survival
from waitmark.storage.digests import code_digest

SOURCE = Path(__file__).parents[2]
MARK = "ZQX7"


def contents(folder):
    return {path: path.read_bytes() for path in sorted(folder.rglob("*")) if path.is_file()}


@unwritten()
def test_caching_and_versions(published, first_run):
    assert (first_run.json["status"], first_run.json["cached"]) == ("published", [])
    shell, first = published, published.run()
    assert (first.json["status"], first.json["computed"]) == ("unchanged", [])
    assert first.report == shell.workspace / "reports" / "quick" / first_run.report.name

    shell.study.write_text(FITS_ALONE.replace("windows = 3", "windows = 2"))
    fewer = shell.run()
    assert {"ingest", "gate", "censoring", "weights"} <= set(fewer.json["cached"])
    assert {"tables:windows", "imputation:mi-windows", "publishing"} <= set(fewer.json["computed"])
    assert (first.report.parent / "latest").read_text().strip() == fewer.report.name != first.report.name

    shell.study.write_text(FITS_ALONE.replace('"marker + small"', '"marker"'))
    assert "censoring" in shell.run().json["computed"]

    shell.study.write_text(QUICK_STUDY)
    assert shell.run().json["status"] == "unchanged"
    assert (first.report.parent / "latest").read_text().strip() == first.report.name
    assert list(contents(first.report).values()) == list(contents(first_run.report).values())


@unwritten()
def test_shuffled_rows_and_parquet_change_no_result(published, first_run):
    shell = published
    for name in ("candidates", "history", "recipients"):
        shell.edit(name, lambda rows: rows.sample(frac=1, random_state=1))
    pd.read_csv(shell.extract / "history.csv", parse_dates=["time"]).to_parquet(shell.extract / "history.parquet")
    (shell.extract / "history.csv").unlink()
    shutil.rmtree(shell.workspace / "private" / "_cache")
    second = shell.run()
    assert (second.json["status"], second.json["cached"]) == ("published", [])
    for path in (first_run.report / "tables").iterdir():
        if path.stem not in ("files", "checks"):  # these name the files
            assert (second.report / "tables" / path.name).read_bytes() == path.read_bytes()


def test_editing_code_or_sql_recomputes_on_the_server_that_the_environment_names(published):
    """Runs a copy of the package. An edit to a query changes the same digest as one to a module."""
    shell, package = published, published.folder / "site" / "waitmark"
    shutil.copytree(SOURCE / "waitmark", package)
    for name in ("cli", "flows", "tasks", "sql", "expectations"):
        shutil.copytree(SOURCE / name, package / name)
    environment = os.environ | {
        "PYTHONPATH": str(package.parent),
        "PREFECT_API_URL": str(get_client(sync_client=True).api_url),
        "NUMBA_DISABLE_JIT": "1",  # the copy would have to compile its kernels again
    }

    def output(*command):
        return subprocess.check_output(command, env=environment, cwd=shell.folder, text=True).strip()

    def digest():
        return output(sys.executable, "-c", "from waitmark.storage.digests import code_digest; print(code_digest())")

    def edit(name, comment):
        (package / name).write_text(comment + (package / name).read_text())

    assert digest() == code_digest()
    edit("stats/rank.py", "# edited\n")
    after_module = digest()
    edit("sql/timeline.sql", "-- edited\n")
    barest = 'name = "quick"\nvalidation.split = "none"\nurgency = { formula = "old", methods = ["po"], windows = 1 }'
    shell.study.write_text(barest)  # its ingest is the same
    program = Path(sys.executable).with_name("waitmark")
    reply = json.loads(output(program, "run", shell.study, "--workspace", shell.workspace, "--json"))
    assert (reply["status"], reply["cached"]) == ("published", [])
    assert not (shell.workspace / "prefect" / "prefect.db").exists()  # it used the server that PREFECT_API_URL names
    after_query = json.loads((Path(reply["report"]) / "manifest.json").read_text())["code"]
    assert len({code_digest(), after_module, after_query}) == 3


def test_a_blocked_run_leaves_the_last_report_alone(published, first_run):
    shell = published
    before = contents(shell.workspace / "reports")
    shell.edit("candidates", put("outcome", "lost", [3, 4]))
    blocked = shell.run()
    assert (blocked.code, blocked.json["status"], blocked.json["computed"]) == (3, "blocked", ["ingest", "gate"])
    assert "&#39;lost&#39; (2 rows)" in Path(blocked.json["gate_page"]).read_text()
    assert contents(shell.workspace / "reports") == before
    assert shell.invented().run().report.name == first_run.report.name


@pytest.mark.parametrize(
    ("change", "old", "new", "message"),
    [
        (lambda r: r.assign(twin=r["old"]), "marker + old", "marker + old + twin", "old and twin are collinear"),
        (lambda r: r.assign(tx=(r["outcome"] == "transplant") * 1), "marker + small", "marker + tx", "tx separates"),
        (lambda r: r.replace({"death": "removed"}), "", "", "no deaths"),
    ],
)
def test_a_failed_model_publishes_nothing(shell, change, old, new, message):
    shell.invented(QUICK_STUDY.replace(old, new)).edit("candidates", change)
    reply = shell.run()
    assert (reply.code, reply.json["status"], reply.json["report"]) == (4, "failed", None)
    assert reply.err.count(message) == 1
    assert not (shell.workspace / "reports").exists()


@without_tasks()
def test_labels_stay_text(shell):
    shell.invented(QUICK_STUDY.replace('"marker + old"', '"kind + `=1+1`"'))
    shell.edit(
        "candidates", lambda r: r.assign(kind=r["old"].map({"0": "$a", "1": "<script>$x$"}), **{"=1+1": r["small"]})
    )
    reply = shell.run()
    assert "<script" not in (reply.report / "report.html").read_text()
    assert {"kind[T.<script>$x$]", "'=1+1"} <= set(reply.table("estimates")["term"])


def test_ids_stay_in_the_private_folder(shell, prefect_folder, monkeypatch):
    shell.invented()
    for name in ("candidates", "history", "recipients"):
        shell.edit(name, lambda rows: rows.assign(id=MARK + rows["id"]))
    replies = [shell.run()]

    def leaking(*_):
        raise ValueError(f"could not convert '{MARK}1'")

    monkeypatch.setattr(survival, "kaplan_meier", leaking)
    shell.study.write_text(QUICK_STUDY.replace("marker + small", "marker"))
    replies.append(shell.run())
    shell.edit("candidates", put("id", f"{MARK}2"))
    replies.append(shell.run())
    assert [reply.code for reply in replies] == [0, 1, 3]
    assert not any(MARK in reply.out + reply.err for reply in replies)

    holders = [path for path, content in contents(shell.workspace).items() if MARK.encode() in content]
    assert {path.relative_to(shell.workspace).parts[0] for path in holders} == {"private"}
    private = shell.workspace / "private"
    assert not any(path.stat().st_mode & 0o077 for path in [private, *holders])
    for _ in range(100):  # logs reach the server a moment after the run
        with sqlite3.connect(prefect_folder / "prefect.db") as database:
            dump = "\n".join(database.iterdump())
        if dump.count("Unexpected ValueError") > 3:
            break
        time.sleep(0.2)
    assert "Unexpected ValueError" in dump
    assert MARK not in dump
