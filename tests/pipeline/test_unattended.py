"""The states, holds and retries of runs that nobody watches."""

import errno
import json
import shutil
import time
from contextlib import nullcontext
from types import SimpleNamespace
from unittest.mock import MagicMock
from uuid import uuid4

import pytest
from analysing import without_tasks
from support import FITS_ALONE, put

from waitmark.flows import events
from waitmark.flows.artifacts import escaped
from waitmark.flows.oversight import record_deaths
from waitmark.flows.recheck import recheck
from waitmark.flows.refresh import refresh
from waitmark.flows.server import serving_process
from waitmark.gate import validator
from waitmark.refresh import hold
from waitmark.refresh.result import RunResult
from waitmark.refresh.shortcut import look_ahead, result_without_flow
from waitmark.storage.digests import fingerprint
from waitmark.storage.records import Records
from waitmark.storage.workspace import Workspace
from waitmark.tasks import step_run
from waitmark.warehouse import ingest

pytestmark = pytest.mark.usefixtures("blank_page")

STUDY = FITS_ALONE + "[extract]\nsettle_seconds = 0\n"


@pytest.fixture
def emitted(monkeypatch):
    names = []
    monkeypatch.setattr(events, "emit_event", lambda name, *_, **__: names.append(name.rpartition(".")[2]))
    return names


def state(flow, shell):
    options = {"unattended": True} if flow is refresh else {}
    return flow(str(shell.study), str(shell.workspace), return_state=True, **options).name


def status(shell):
    reply = shell("status", "--workspace", shell.workspace, "--json")
    (study,) = reply.json["studies"]
    return reply.code, study["hold"] and study["hold"]["status"], [alert["code"] for alert in study["alerts"]]


def later(monkeypatch, days):
    now = time.time()
    for module in ("hold", "status"):
        monkeypatch.setattr(f"waitmark.refresh.{module}.time", SimpleNamespace(time=lambda: now + days * 86_400))


@without_tasks()
def test_latest_goes_back_only_when_asked(shell, emitted, monkeypatch):
    def latest():
        return Workspace(shell.workspace).latest("quick")

    shell.invented(STUDY.replace("mi-windows", "po") + "[schedule]\nmax_age = 40\n")
    january, february, march = (shell.folder / "releases" / f"2026-0{month}" for month in (1, 2, 3))
    shell.study.write_text(shell.study.read_text().replace("[extract]", '[extract]\npath = "releases"'))
    shutil.copytree(shell.extract, january)
    first = shell.run().report.name
    shell.edit("candidates", put("old", "0", rows=slice(0, 3)))
    shutil.copytree(shell.extract, february)
    march.mkdir()
    second = shell.run()
    assert second.json["skipped"] == [{"release": "2026-03", "reason": "it has no file for candidates"}]
    assert all("Release 2026-03 was skipped" in each for each in (second.err, shell.check().err))
    assert "Release 2026-03 was skipped" in shell("status", "--workspace", shell.workspace).out
    assert status(shell) == (0, "waiting", [])

    (february / "notes.tmp").touch()
    refused = shell.run()
    assert refused.code == 2 and "--go-back" in refused.err and "notes.tmp" in refused.err
    assert (state(refresh, shell), latest()) == ("Waiting", second.report.name)
    with monkeypatch.context() as patch:
        later(patch, 2)
        assert status(shell) == (5, "waiting", ["stalled"])
        later(patch, 41)
        assert [state(recheck, shell) for _ in range(2)] == ["Idle", "Idle"]
        assert status(shell) == (5, "waiting", ["stalled", "overdue"])
    assert emitted == ["published", "published", "failed", "stalled", "overdue"]

    shutil.rmtree(february)  # a release that has vanished is no reason either, nor are its files under a later date
    assert (state(refresh, shell), latest()) == ("Waiting", second.report.name)
    shutil.copytree(january, march, dirs_exist_ok=True)
    assert (state(refresh, shell), latest()) == ("Waiting", second.report.name)
    back = shell("run", shell.study, "--workspace", shell.workspace, "--go-back")
    assert (back.code, latest(), status(shell)) == (0, first, (0, None, [])) and "latest-moved" in back.err
    assert f">{first}</a> <strong>latest" in (second.report.parent / "index.html").read_text()

    shutil.copytree(shell.extract, february)  # March is in force, though its version was first made from January
    (march / "notes.tmp").touch()
    assert (state(refresh, shell), latest()) == ("Waiting", first)
    (second.report.parent / first / "manifest.json").unlink()  # nor does it lose its place with its manifest
    assert (state(refresh, shell), latest()) == ("Waiting", first)


def test_files_that_arrive_during_the_wait_for_the_lock_are_not_passed_over(published):
    held = hold.Hold(Workspace(published.workspace), published.study)
    digest, version = held.files_digest(), look_ahead(published.study)
    assert result_without_flow(held, version, digest, go_back=False).status == "unchanged"
    published.edit("candidates", put("outcome", "lost"))
    assert result_without_flow(held, version, digest, go_back=False) is None


def test_a_run_that_ended_as_serve_started_has_not_crashed(shell, emitted):
    workspace = Workspace.open(shell.invented(STUDY).workspace)
    ended = recheck(str(shell.study), str(shell.workspace), return_state=True)
    Records(workspace).note_death(str(ended.state_details.flow_run_id), "quick", str(shell.study))
    record_deaths(workspace)
    assert (emitted, Records(workspace).names()) == ([], [])


def test_a_recheck_that_never_ran_is_asked_for_again(shell, monkeypatch):
    held, client = hold.Hold(Workspace.open(shell.invented(STUDY).workspace), shell.study), MagicMock()
    held.record(RunResult("blocked"), "the digest of earlier files")
    monkeypatch.setattr(serving_process, "get_client", lambda **_: nullcontext(client))
    watch, asked = serving_process.Watch(held, uuid4()), []
    for seconds in (0, 3, 6, 1000, 1003):
        monkeypatch.setattr(serving_process, "time", SimpleNamespace(monotonic=lambda now=seconds: now))
        watch()
        asked.append(client.create_flow_run_from_deployment.call_count)
    assert asked == [0, 1, 1, 2, 2]


def test_a_study_that_keeps_dying_is_tried_a_few_times(shell, emitted, monkeypatch):
    workspace = Workspace.open(shell.invented(STUDY).workspace)
    held, is_due = hold.Hold(workspace, shell.study), []
    for number in range(5):
        for _ in range(2):  # by the run and by the hook
            Records(workspace).note_death(f"run-{number}", "quick", str(shell.study))
            assert status(shell) == (5, "crashed", ["crashed"])
            record_deaths(workspace)
        with monkeypatch.context() as patch:
            at_once = bool(held.due())
            later(patch, 1)
            is_due.append((at_once, bool(held.due())))
    assert is_due == [(True, True), *[(False, True)] * 3, (False, False)] and emitted == ["crashed"] * 5
    shell.study.write_text(STUDY + "\n")
    assert held.due()
    with Records(workspace).editing("quick") as record:
        record.serving = "dropped"
    Records(workspace).note_death("run-5", "quick", str(shell.study))
    record_deaths(workspace)
    assert held.due()  # the new files get their own tries
    assert status(shell) == (0, "crashed", [])  # and a crash brings no dropped study back


def test_a_check_that_could_not_run_and_a_lost_refresh_are_tried_again(shell, emitted, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(validator, "_results", lambda *_: 1 / 0)
        assert state(refresh, shell.invented(STUDY)) == "Blocked"
    assert [state(recheck, shell) for _ in range(2)] == ["Accepted", "Idle"]
    later(monkeypatch, 0.01)
    assert (state(recheck, shell), status(shell)) == ("Accepted", (0, "accepted", []))
    later(monkeypatch, 2)
    assert status(shell) == (5, "accepted", ["stalled"])


def test_a_hold_left_by_the_first_release_is_taken_up(shell, emitted):
    holds = Workspace.open(shell.invented(STUDY).workspace).holds
    holds.mkdir()
    (holds / f"{fingerprint(shell.study)[:16]}.json").write_text(json.dumps({"look": "0"}))
    (shell.extract / "history.csv.part").touch()
    assert [state(recheck, shell) for _ in range(2)] == ["Waiting", "Idle"]


def test_status_names_what_is_absent_or_damaged(shell):
    assert shell("status", "--workspace", shell.workspace).code == 2 and not shell.workspace.exists()
    workspace = Workspace.open(shell.workspace)
    assert shell("status", "--workspace", shell.workspace).code == 5
    workspace.mark_latest("quick", "absent")
    assert status(shell) == (5, None, ["damaged"])
    shell.study.write_text('name = "quick"\n[urgency]\nformula = "age"\nmethods = ["po"]')
    assert shell.run().code == 2  # there is no extract, which is found before Prefect starts
    assert status(shell) == (5, "failed", ["damaged", "failed"])
    (shell.workspace / "status" / "quick.json").write_text("[")
    assert "quick.json is damaged" in shell("status", "--workspace", shell.workspace).out


def test_each_state_of_the_files_is_tried_once(shell, emitted):
    dominated = STUDY.replace("[censoring]", "[censoring]\ndominated_share = 0.0001")
    shell.invented(dominated + '[gate]\nblock = ["weights-dominated"]\n')
    partial = shell.extract / "history.csv.part"
    partial.touch()
    assert [state(flow, shell) for flow in (recheck, refresh, recheck)] == ["Idle", "Waiting", "Idle"]
    partial.unlink()
    assert [state(flow, shell) for flow in (recheck, refresh, recheck)] == ["Accepted", "Blocked", "Idle"]
    shell.edit("candidates", put("outcome", "lost"))
    assert [state(recheck, shell) for _ in range(2)] == ["Blocked", "Idle"]
    shell.invented(STUDY)
    assert [state(flow, shell) for flow in (recheck, refresh, refresh)] == ["Accepted", "Published", "Unchanged"]
    shell.study.write_text("name = ")
    assert [state(flow, shell) for flow in (recheck, refresh)] == ["Idle", "Failed"]
    assert emitted == ["accepted", "blocked", "blocked", "accepted", "published", "failed"]


@pytest.mark.parametrize(("number", "tries"), [(errno.EBUSY, 3), (errno.ENOENT, 1)])
def test_only_a_passing_fault_is_retried(shell, monkeypatch, number, tries):
    calls = []

    def failing(*_, **__):
        calls.append(1)
        raise OSError(number, "Cannot open")

    monkeypatch.setattr(step_run, "RETRY_SECONDS", [0.01, 0.01])
    monkeypatch.setattr(ingest, "read_raw", failing)
    assert (shell.invented().run().code, len(calls)) == (2, tries)


def test_a_users_text_makes_no_markup():
    assert not set(escaped("<img src=x> ![a](b) `c` *d* |\ne")) & set("<>![]`*|\n")
