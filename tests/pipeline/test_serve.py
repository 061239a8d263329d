"""`waitmark serve` and the temporary server, as real processes."""

import json
import os
import shutil
import signal
import socket
import sqlite3
import subprocess
import sys
import time
from contextlib import closing, contextmanager
from pathlib import Path

import httpx
import pytest
from prefect import get_client
from support import QUICK_STUDY, put

SOURCE = Path(__file__).parents[2]
MARK = "ZQX7"
STUDY = QUICK_STUDY.replace("mi-windows", "po") + "[extract]\nsettle_seconds = 0\n"
RECORDER = """
import os, sys

def record(event, arguments):
    if event == "socket.connect" and isinstance(arguments[1], tuple):
        with open(os.path.join(os.path.dirname(__file__), "connections"), "a") as file:
            print(arguments[1][0], file=file)

sys.addaudithook(record)
"""


def wait_for(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.5)
    return found


@pytest.fixture
def start(shell):
    """Starts commands on a copy of the package, and records the address of each connection that they open."""
    site, processes = shell.invented(STUDY).folder / "site", []
    shutil.copytree(SOURCE / "waitmark", site / "waitmark")
    for name in ("cli", "flows", "tasks", "sql", "expectations"):
        shutil.copytree(SOURCE / name, site / "waitmark" / name)
    (site / "sitecustomize.py").write_text(RECORDER)
    inherited = {k: v for k, v in os.environ.items() if not k.startswith(("PREFECT", "DO_NOT_TRACK", "GX_"))}

    def start(name, *arguments, **environment):
        command = [Path(sys.executable).with_name("waitmark"), name, shell.study, "--workspace", shell.workspace]
        environment |= {"PYTHONPATH": str(site)}
        with (shell.folder / "log").open("a") as log:
            options = {"env": inherited | environment, "cwd": shell.folder, "stdout": subprocess.PIPE, "stderr": log}
            processes.append(subprocess.Popen([*command, "--json", *map(str, arguments)], **options))
        return processes[-1]

    yield start
    for process in processes:
        with process:
            process.kill()


def reply(process):
    return json.loads(process.communicate(timeout=300)[0])


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def reserved_port(listening=False):
    with socket.socket() as holder:
        holder.bind(("127.0.0.1", 0))
        if listening:
            holder.listen()
        yield holder.getsockname()[1]


class Persistent(httpx.HTTPTransport):
    """The server answers 503 while SQLite is busy. Prefect's own client asks again too."""

    def handle_request(self, request):
        for _ in range(20):
            response = super().handle_request(request)
            if response.status_code != 503:
                break
            response.read()
            time.sleep(0.5)
        return response


def ended(api, state):
    return api.post("/flow_runs/filter", json={"flow_runs": {"state": {"name": {"any_": [state]}}}}).json()


def test_schedule_block_and_correction(shell, start):
    shell.study.write_text(STUDY + '[schedule]\ncron = "* * * * * */5"\ntimezone = "Europe/Oslo"\n')
    for name in ("candidates", "history", "recipients"):
        shell.edit(name, lambda rows: rows.assign(id=MARK + rows["id"]))
    shell.edit("candidates", lambda rows: rows.assign(twin=rows["old"]))
    good, latest = (shell.extract / "candidates.csv").read_text(), shell.workspace / "reports" / "quick" / "latest"
    server = start("serve", "--port", 0)
    served = json.loads(server.stdout.readline())
    password = Path(served["password"])
    assert served["address"].startswith("http://127.0.0.1:") and not password.stat().st_mode & 0o077
    with httpx.Client(base_url=served["address"] + "/api", timeout=60, transport=Persistent()) as api:
        assert api.post("/flow_runs/filter").status_code == 401
        api.auth = tuple(password.read_text().strip().split(":"))
        scheduled = wait_for(lambda: ended(api, "Running"))[0]
        deployment = api.get(f"/deployments/{scheduled['deployment_id']}").json()
        assert scheduled["auto_scheduled"] and deployment["schedules"][0]["schedule"]["timezone"] == "Europe/Oslo"
        api.delete(f"/deployments/{deployment['id']}/schedules/{deployment['schedules'][0]['id']}").raise_for_status()
        assert wait_for(lambda: ended(api, "Published"))[0]["name"].startswith("quick 2")
        first = latest.read_text()

        shell.edit("candidates", put("id", f"{MARK}2"))
        assert reply(start("run"))["status"] == "blocked"
        assert "candidates.csv" in ended(api, "Blocked")[0]["state"]["message"] and latest.read_text() == first

        (shell.extract / "candidates.csv").write_text(good + "\n")
        wait_for(lambda: len(ended(api, "Published")) == 2)
        assert [run["created_by"]["type"] for run in ended(api, "Published") if not run["auto_scheduled"]] == [
            "AUTOMATION"
        ]
        assert latest.read_text() != first and len(ended(api, "Accepted")) == 1
        keys = {artifact["key"] for artifact in api.post("/artifacts/filter").json()}
        assert keys >= {"quick-gate", "quick-cohort", "quick-estimates", "quick-report"}
    shell.study.write_text(STUDY.replace("marker + old", "marker + old + twin"))
    assert reply(start("run"))["exit_code"] == 4
    server.send_signal(signal.SIGTERM)
    assert server.wait(60) == 0 and not is_listening(httpx.URL(served["address"]).port)
    assert_recorded_without_ids(shell)


def assert_recorded_without_ids(shell):
    with closing(sqlite3.connect(shell.workspace / "prefect" / "prefect.db")) as database:
        events = {event for (event,) in database.execute("select event from events where event like 'waitmark.%'")}
    assert {event.rpartition(".")[2] for event in events} == {"published", "blocked", "accepted", "failed"}
    files = [path for path in shell.workspace.rglob("*") if path.is_file() and MARK.encode() in path.read_bytes()]
    assert {path.relative_to(shell.workspace).parts[0] for path in files} == {"private"}
    log = (shell.folder / "log").read_text()
    assert MARK not in log and "Traceback" not in log
    assert set((shell.folder / "site" / "connections").read_text().split()) == {"127.0.0.1"}


def test_a_killed_command_leaves_no_server(start):
    server = start("serve", "--port", 0)
    port = httpx.URL(json.loads(server.stdout.readline())["address"]).port
    assert "already being served" in reply(start("serve", "--port", 0))["error"]
    server.kill()
    server.communicate(timeout=60)  # returns when no descendant holds its output
    wait_for(lambda: not is_listening(port), 30)


def test_two_first_runs_ignore_the_working_folder(shell, start):
    with reserved_port() as port:
        (shell.folder / ".env").write_text(f"PREFECT_API_URL=http://127.0.0.1:{port}/api\n")
        (shell.folder / "prefect.toml").write_text('[server.database]\nconnection_url = "sqlite+aiosqlite:///other.db"')
        assert sorted(reply(run)["status"] for run in [start("run"), start("run")]) == ["published", "unchanged"]
    assert [path.name for path in shell.folder.rglob("*.db")] == ["prefect.db"]


@pytest.mark.parametrize(
    ("schedule", "message"),
    [
        ('cron = "nightly"', "schedule.cron"),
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


def test_an_unreachable_server_is_named_at_start(start):
    with reserved_port() as port:
        for process in [start(name, PREFECT_API_URL=f"http://127.0.0.1:{port}/api") for name in ("run", "serve")]:
            assert "Cannot reach a Prefect server" in reply(process)["error"] and process.returncode == 2


def test_a_run_uses_the_server_that_the_environment_names(shell, start):
    shell.edit("candidates", put("outcome", "lost"))
    assert reply(start("run", PREFECT_API_URL=str(get_client(sync_client=True).api_url)))["status"] == "blocked"
    assert not (shell.workspace / "prefect" / "prefect.db").exists()
