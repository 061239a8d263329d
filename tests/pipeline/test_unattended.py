"""The states, holds and retries of runs that nobody watches."""

import errno

import pytest
from support import QUICK_STUDY, put

from waitmark.flows import events
from waitmark.flows.artifacts import escaped
from waitmark.flows.recheck import recheck
from waitmark.flows.refresh import refresh
from waitmark.tasks import runner
from waitmark.warehouse import ingest

STUDY = QUICK_STUDY + "[extract]\nsettle_seconds = 0\n"


@pytest.fixture
def emitted(monkeypatch):
    names = []
    monkeypatch.setattr(events, "emit_event", lambda name, *_, **__: names.append(name.rpartition(".")[2]))
    return names


def state(flow, shell):
    options = {"unattended": True} if flow is refresh else {}
    return flow(str(shell.study), str(shell.workspace), return_state=True, **options).name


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

    def failing(*_):
        calls.append(1)
        raise OSError(number, "Cannot open")

    monkeypatch.setattr(runner, "RETRY_SECONDS", [0.01, 0.01])
    monkeypatch.setattr(ingest, "read_table", failing)
    assert (shell.invented().run().code, len(calls)) == (2, tries)


def test_a_users_text_makes_no_markup():
    assert not set(escaped("<img src=x> ![a](b) `c` *d* |\ne")) & set("<>![]`*|\n")
