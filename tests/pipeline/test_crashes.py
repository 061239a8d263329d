"""Kills, a full disk and damaged caches. WAITMARK_KILLS sets how many moments are tried."""

import errno
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from waitmark.refresh import publishing
from waitmark.storage.locking import locked

pytestmark = pytest.mark.usefixtures("blank_page")

KILLS = int(os.environ.get("WAITMARK_KILLS", 3))


def tables(report):
    return {path.name: path.read_bytes() for path in (report / "tables").iterdir()}


def versions(shell):
    return [path for path in (shell.workspace / "reports").glob("*/*") if path.is_dir()]


def start(shell):
    """In a process of its own, against the tests' server."""
    from prefect.client.orchestration import get_client

    command = [Path(sys.executable).with_name("waitmark"), "run", shell.study, "--workspace", shell.workspace]
    command += ["--json", "--verbose"]
    environment = os.environ | {"PREFECT_API_URL": str(get_client(sync_client=True).api_url)}
    return subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


@pytest.mark.parametrize("moment", range(KILLS))
def test_a_killed_run_is_finished_by_the_next(shell, first_run, moment):
    steps = len(first_run.json["computed"])
    with start(shell.invented()) as process:
        for _ in range(1 + round(moment * (steps - 1) / (KILLS - 1))):  # one line to begin, then one for each step
            process.stderr.readline()
        time.sleep(0.3 if moment == KILLS - 1 else 0.013 * (moment % 5))
        process.kill()
    assert all(tables(version) == tables(first_run.report) for version in versions(shell))
    assert tables(shell.run().report) == tables(first_run.report)
    assert not list(shell.workspace.rglob(".tmp-*"))


def test_a_full_disk_publishes_nothing(published, first_run, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    shell = published
    for folder in ("reports", "private/quick"):
        shutil.rmtree(shell.workspace / folder)
    with monkeypatch.context() as patch:
        patch.setattr(publishing, "write_csv", full)
        reply = shell.run()
    assert (reply.code, "disk is full" in reply.err, versions(shell)) == (2, True, [])
    assert tables(shell.run().report) == tables(first_run.report)


def test_damaged_cache_entries_are_recomputed(published, first_run):
    shell = published
    shutil.rmtree(shell.workspace / "reports")
    private = shell.workspace / "private"
    for number, seal in enumerate(sorted((private / "_cache").glob("*.seal"))):
        path = seal.with_suffix(["", ".pickle", ".seal"][number % 3])
        path.write_bytes(path.read_bytes()[:-9] + b"corrupted")
    reply = shell.run()
    assert (reply.json["cached"], tables(reply.report)) == ([], tables(first_run.report))
    shutil.rmtree(shell.workspace / "reports")
    next((private / "_warehouse").glob("*.duckdb")).write_bytes(b"")
    assert shell.run().json["computed"] == ["ingest", "publishing"]


def test_a_newer_workspace_is_refused(shell):
    shell.invented().workspace.mkdir()
    (shell.workspace / "workspace.json").write_text('{"format": 2}')
    assert "newer format" in shell.run().err


def test_ctrl_c_ends_a_wait_for_the_workspace(tmp_path):
    script = (
        "import signal, sys, pathlib; signal.signal(signal.SIGINT, signal.default_int_handler); import polars\n"
        "from waitmark.storage.locking import locked\n"
        "with locked(pathlib.Path(sys.argv[1]), None, None): pass"
    )
    command = [sys.executable, "-c", script, tmp_path / "lock"]
    with locked(tmp_path / "lock", "testing", None):
        process = subprocess.Popen(command, stderr=subprocess.PIPE, text=True)
        assert "Waiting for the workspace" in process.stderr.readline()
        time.sleep(0.5)
        process.send_signal(signal.SIGINT)
        assert "KeyboardInterrupt" in process.communicate(timeout=10)[1]
