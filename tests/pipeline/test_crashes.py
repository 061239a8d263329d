"""Kills, a full disk, damaged caches and runs at once. WAITMARK_KILLS sets how many moments are tried."""

import errno
import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest
from support import Shell

from waitmark.refresh import publishing

KILLS = int(os.environ.get("WAITMARK_KILLS", 3))


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    return Shell(tmp_path_factory.mktemp("undisturbed")).invented().run()


def tables(report):
    return {path.name: path.read_bytes() for path in (report / "tables").iterdir()}


def versions(shell):
    return [path for path in (shell.workspace / "reports").glob("*/*") if path.is_dir()]


def start(shell):
    """In a process of its own, against the tests' server."""
    from prefect.client.orchestration import get_client

    command = [Path(sys.executable).with_name("waitmark"), "run", shell.study, "--workspace", shell.workspace, "--json"]
    environment = os.environ | {"PREFECT_API_URL": str(get_client(sync_client=True).api_url)}
    return subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


@pytest.mark.parametrize("moment", range(KILLS))
def test_a_killed_run_is_finished_by_the_next(shell, undisturbed, moment):
    steps = len(undisturbed.json["computed"])
    with start(shell.invented()) as process:
        for _ in range(1 + round(moment * (steps - 1) / (KILLS - 1))):  # one line to begin, then one for each step
            process.stderr.readline()
        time.sleep(0.3 if moment == KILLS - 1 else 0.013 * (moment % 5))
        process.kill()
    assert all(tables(version) == tables(undisturbed.report) for version in versions(shell))
    assert tables(shell.run().report) == tables(undisturbed.report)
    assert not list(shell.workspace.rglob(".tmp-*"))


def test_two_runs_at_once_publish_one_version(shell, undisturbed):
    processes = [start(shell.invented()), start(shell)]
    assert sorted(json.loads(process.communicate()[0])["status"] for process in processes) == ["published", "unchanged"]
    assert [tables(version) for version in versions(shell)] == [tables(undisturbed.report)]


def test_a_full_disk_publishes_nothing(shell, undisturbed, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(publishing, "write_csv", full)
        reply = shell.invented().run()
    assert (reply.code, "disk is full" in reply.err, versions(shell)) == (2, True, [])
    assert tables(shell.run().report) == tables(undisturbed.report)


def test_damaged_cache_entries_are_recomputed(shell, undisturbed):
    shell.invented().run()
    shutil.rmtree(shell.workspace / "reports")
    private = shell.workspace / "private"
    for number, seal in enumerate(sorted((private / "_cache").glob("*.seal"))):
        path = seal.with_suffix(["", ".pickle", ".seal"][number % 3])
        path.write_bytes(path.read_bytes()[:-9] + b"corrupted")
    reply = shell.run()
    assert (reply.json["cached"], tables(reply.report)) == ([], tables(undisturbed.report))
    shutil.rmtree(shell.workspace / "reports")
    next((private / "_warehouse").glob("*.duckdb")).write_bytes(b"")
    assert shell.run().json["computed"] == ["ingest", "publishing"]


def test_a_newer_workspace_is_refused(shell):
    shell.invented().workspace.mkdir()
    (shell.workspace / "workspace.json").write_text('{"format": 2}')
    assert "newer format" in shell.run().err
