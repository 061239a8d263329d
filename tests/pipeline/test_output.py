"""What a run prints, and what Prefect's UI is told of its parameters."""

import re
import shutil
import socket
import subprocess
import time

import prefect.server.api.server
import pytest
from prefect.settings import PREFECT_API_URL, PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS, temporary_settings

from waitmark.errors import InputError
from waitmark.flows.recheck import recheck
from waitmark.flows.refresh import refresh
from waitmark.flows.server.connection import connected
from waitmark.storage.workspace import Workspace
from waitmark.tasks import progress

pytestmark = pytest.mark.usefixtures("blank_page")

STAGES = ["Reading the files", "Checking the data", "Forming the cohort", "Fitting the models", "Judging the models"]


def timed(reply):
    """The names on the lines that end a stage or a step."""
    return re.findall(r"^  (\S.*?) +(?:[\d.]+ s|cached)$", reply.err, re.MULTILINE)


def test_a_run_prints_its_stages_and_every_warning(first_run):
    assert timed(first_run) == [*STAGES, "Writing the report"]
    assert first_run.err.count("Warning (") == len(first_run.json["warnings"])


def test_verbose_lists_the_steps_and_a_run_ends_with_its_finding_and_path(published, first_run):
    shutil.rmtree(published.workspace / "reports")
    new, again = (published("run", published.study, "--workspace", published.workspace, "--verbose") for _ in range(2))
    assert sorted(timed(new)) == sorted(first_run.json["computed"]) and timed(again) == []
    page = published.workspace / "reports" / "quick" / first_run.report.name / "report.html"
    assert (new.out, again.out) == (f"published: {page}\n", f"unchanged: {page}\n")
    assert new.err.splitlines()[-2:] == again.err.splitlines()[-2:] == first_run.manifest["finding"]
    survival = first_run.table("survival_at_horizon").set_index("method")["survival"]["ipcw"]
    assert f"{survival:.0%} would be alive" in new.err


@pytest.mark.parametrize("is_terminal", [False, True])
def test_a_long_stage_says_how_far_it_is(capsys, monkeypatch, is_terminal):
    monkeypatch.setattr(progress, "_FIRST_LOGGED_SECONDS", 0.01)
    monkeypatch.setenv("TTY_COMPATIBLE", str(int(is_terminal)))
    monkeypatch.setenv("TERM", "xterm")
    said = ""
    with progress.showing_stage("Fitting", lambda: progress.Tally(submitted=7, ended=3, cached=2)):
        for _ in range(600):
            if "3 of 7 steps done" in (said := said + capsys.readouterr().err):
                break
            time.sleep(0.05)
    assert "3 of 7 steps done" in said and ("\x1b" in said) == is_terminal
    assert re.search(r"  Fitting +[\d.]+ s  2 of 7 steps cached\n", capsys.readouterr().err)


def test_the_run_dialog_explains_every_parameter():
    for flow in (refresh, recheck):
        assert [name for name, own in flow.parameters.properties.items() if not own.get("description")] == []


def test_a_server_that_prefect_gives_up_on_is_stopped_and_named(tmp_path, monkeypatch):
    server, started = prefect.server.api.server.SubprocessASGIServer, []

    def never_answering(_):
        started.append(subprocess.Popen(["sleep", "60"]))
        return started[-1]

    monkeypatch.setattr(server, "_instances", {})  # the other tests' server must stay as it is
    monkeypatch.setattr(server, "_run_uvicorn_command", never_answering)
    with socket.socket() as reserved:  # bound and not listening, so it refuses
        reserved.bind(("127.0.0.1", 0))
        monkeypatch.setattr(server, "find_available_port", lambda _: reserved.getsockname()[1])
        settings = {PREFECT_API_URL: None, PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS: 1}
        with (
            temporary_settings(settings),
            pytest.raises(InputError, match="did not start in time"),
            connected(Workspace.open(tmp_path)),
        ):
            pass
    assert [process.poll() is not None for process in started] == [True]
