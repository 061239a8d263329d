"""`waitmark serve` and the temporary server, as real processes."""

import os
import signal
import socket
import stat
from contextlib import contextmanager

import pytest
from pipeline.servers import STUDY, reply, starting

from waitmark.flows.server import log
from waitmark.storage.records import Records
from waitmark.storage.workspace import Workspace


@pytest.fixture
def start(shell):
    with starting(shell.invented(STUDY)) as start:
        yield start


@contextmanager
def reserved_port(listening=False):
    with socket.socket() as holder:
        holder.bind(("127.0.0.1", 0))
        if listening:
            holder.listen()
        yield holder.getsockname()[1]


def test_two_first_runs_publish_one_version_and_ignore_the_working_folder_and_the_sites_database(
    shell, start, first_run
):
    site = shell.invented().folder / "site.db"
    variables = {
        "PREFECT_SERVER_DATABASE_DRIVER": "sqlite+aiosqlite",
        "PREFECT_SERVER_DATABASE_NAME": str(site),
        "prefect_api_database_connection_url": f"sqlite+aiosqlite:///{site}",
    }
    with reserved_port() as port:
        (shell.folder / ".env").write_text(f"PREFECT_API_URL=http://127.0.0.1:{port}/api\n")
        (shell.folder / "prefect.toml").write_text('[server.database]\nconnection_url = "sqlite+aiosqlite:///other.db"')
        runs = [start("run", **variables) for _ in range(2)]
        assert sorted(reply(run)["status"] for run in runs) == ["published", "unchanged"]
    assert list(shell.folder.rglob("*.db")) == [shell.workspace / "prefect" / "prefect.db"]
    assert not (shell.workspace / "prefect" / "memo_store.toml").exists()  # `serve` has yet to register the blocks
    (version,) = (shell.workspace / "reports" / "quick").glob("*/")
    ours, alone = ({x.name: x.read_bytes() for x in own.glob("tables/*")} for own in (version, first_run.report))
    assert ours == alone != {}


@pytest.mark.parametrize(
    ("schedule", "message"),
    [
        ('cron = "nightly"', "schedule.cron"),
        ('timezone = "UTC"', "needs cron"),
        ('cron = "0 0 30 2 *"', "schedule.cron"),
        ('cron = "0 2 * * *"\ntimezone = "Mars/Olympus"', "schedule.timezone"),
        ('cron = "0 2 * * *"', "Cannot listen on port"),
    ],
)
def test_a_bad_schedule_or_port_is_named_at_start(shell, monkeypatch, schedule, message):
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    shell.invented(f"{STUDY}[schedule]\n{schedule}")
    with reserved_port(listening=True) as port:
        answer = shell("serve", shell.study, "--workspace", shell.workspace, "--port", port)
    assert (answer.code, answer.err.count("\n")) == (2, 1) and message in answer.err


def test_an_unwritable_workspace_is_named_at_start(shell):
    answer = shell("serve", shell.invented().study, "--workspace", shell.study / "workspace")
    assert answer.code == 2 and "Cannot write to the workspace" in answer.err


def test_an_unreachable_server_is_named_at_start(shell, start):
    with Records(Workspace.open(shell.workspace)).editing("quick"):  # the workspace knows the study
        pass
    with reserved_port() as port:
        for process in [start(name, PREFECT_API_URL=f"http://127.0.0.1:{port}/api") for name in ("run", "serve")]:
            assert "Cannot reach a Prefect server" in reply(process)["error"] and process.returncode == 2
    assert "failed. Cannot reach a Prefect server" in shell("status", "--workspace", shell.workspace).out


def test_the_log_rotates_and_stays_private(tmp_path, monkeypatch):
    monkeypatch.setattr(log, "MAX_BYTES", 100)
    with log.rotating_log(tmp_path / "serve.log") as sink:
        os.write(sink, b"".join(b"line %d, 100%% \xff\n" % number for number in range(40)))
    assert [stat.S_IMODE(path.stat().st_mode) for path in tmp_path.iterdir()] == [0o600] * 6
    assert (tmp_path / "serve.log").read_text().endswith(" line 39, 100% \ufffd\n")
