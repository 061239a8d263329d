"""What a command begins on another core gives the same answers, is never depended on, and ends with the command."""

import fcntl
import os
import pickle
import socket
import subprocess
import sys
import threading
from contextlib import contextmanager, suppress
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np
import pandas as pd
import psutil
import pytest
from pipeline.servers import wait_for

from waitmark.analyses.findings import Findings
from waitmark.flows.ahead import helpers
from waitmark.flows.ahead.guesses import is_flow_likely
from waitmark.gate import validation_run, validator
from waitmark.gate.suites import Expectation
from waitmark.gate.verdict import Raised
from waitmark.refresh.shortcut import has_new_data
from waitmark.refresh.version import Version
from waitmark.report import report_page
from waitmark.report.sections import waitlist
from waitmark.settings import Study
from waitmark.stats import kernel_cache
from waitmark.stats.curves import kaplan_meier
from waitmark.storage import standby
from waitmark.storage.records import Records
from waitmark.storage.workspace import Workspace

FRAME = pd.DataFrame({"id": ["a", "b", "b"], "days": [1.0, None, 3.0], "late": [False, False, False]})
HOLDS = [
    (True, "expect_column_values_to_not_be_null", {"column": "id"}),
    (False, "expect_column_values_to_not_be_null", {"column": "days"}),
    (False, "expect_column_values_to_be_unique", {"column": "id"}),
    (True, "expect_column_values_to_be_in_set", {"column": "late", "value_set": [False]}),
    (False, "expect_column_values_to_be_between", {"column": "days", "min_value": 2}),
    (True, "expect_table_row_count_to_be_between", {"min_value": 1}),
]
SUITE = [Expectation(kind, kwargs, {}) for _, kind, kwargs in HOLDS]
EXPECTED = [holds for holds, *_ in HOLDS]


def running(module):
    return [
        each for each in psutil.Process().children() if each.status() != "zombie" and module in " ".join(each.cmdline())
    ]


@pytest.fixture
def allowed(monkeypatch):
    monkeypatch.setattr(helpers, "_is_allowed", True)


def test_the_gates_process_answers_and_the_command_takes_over_if_it_dies(allowed, monkeypatch):
    made_here, results = [], validation_run._results
    monkeypatch.setattr(validation_run, "_results", lambda *given: made_here.append(True) or results(*given))
    absent = Expectation("expect_column_values_to_not_be_null", {"column": "absent"}, {})
    with helpers.gate_loading(), helpers.gate_loading():
        (process,) = running("gate_process")
        *answers, error = validator.validate(FRAME, [*SUITE, absent])
        assert answers == EXPECTED and isinstance(error, Raised) and not made_here
        with monkeypatch.context() as patched:
            patched.setattr(validator, "MOST_CELLS_SENT", FRAME.size - 1)
            assert validator.validate(FRAME, SUITE) == EXPECTED and len(made_here) == 1
        process.kill()
        assert [validator.validate(FRAME, SUITE) for _ in range(2)] == [EXPECTED] * 2 and len(made_here) == 3


def test_the_gates_process_ends_when_it_is_dismissed_and_the_command_carries_on(allowed):
    with helpers.gate_loading():
        standby.dismiss(validation_run.plain_answers)
        assert validator.validate(FRAME, SUITE) == EXPECTED
        wait_for(lambda: not running("gate_process"), 60)


def test_helpers_end_with_their_block_and_kernels_are_compiled_ahead_only_at_first(allowed, monkeypatch, tmp_path):
    monkeypatch.setattr(kernel_cache, "kernel_folder", lambda: tmp_path)
    (tmp_path / "stats").mkdir()
    with helpers.gate_loading(), helpers.kernels_compiling("lung"):
        assert len(running("flows.ahead")) == 2
    assert not running("flows.ahead")
    (tmp_path / "stats" / "a kernel").touch()
    with helpers.kernels_compiling("lung"):
        assert not running("flows.ahead")


def test_a_program_that_calls_a_command_gets_no_helper():
    with helpers.gate_loading():
        assert not running("flows.ahead")


@contextmanager
def thread_standing_by(*, is_ready=True):
    """A thread, named "other", answers for this module's functions as a helper's process would."""
    ours, theirs = socket.socketpair()

    def answer():
        with suppress(OSError, ZeroDivisionError), theirs:
            standby.answer_calls(theirs)

    other = threading.Thread(target=answer, name="other")
    with patch.dict(sys.modules, {__name__: SimpleNamespace(maker=maker)}), ours, standby.standing_by(__name__, ours):
        if is_ready:
            other.start()
        yield
    other.join() if is_ready else theirs.close()


TAKEN = threading.Event()


def maker(number):
    """The number, and whether the other thread was given it. That one fails on 0, and this one waits for it on 1."""
    if threading.current_thread().name == "other":
        TAKEN.set()
        return number * number // number, True
    assert number != 1 or TAKEN.wait(60)
    return number, False


def test_calls_are_shared_in_order_and_none_is_lost():
    TAKEN.clear()
    with thread_standing_by(is_ready=False):
        assert standby.share(maker, [(2,), (3,)]) == [(2, False), (3, False)]
    with thread_standing_by():
        assert [number for number, _ in standby.share(maker, [(1,), (2,), (3,)])] == [1, 2, 3] and TAKEN.is_set()
    TAKEN.clear()
    with thread_standing_by():
        assert standby.share(maker, [(1,), (0,)]) == [(1, False), (0, False)] and TAKEN.is_set()


def test_a_late_answer_is_not_taken_for_the_next_calls():
    load = pickle.load

    def interrupted(file):
        if threading.current_thread().name == "other":
            return load(file)
        raise KeyboardInterrupt

    with thread_standing_by():
        assert standby.call(maker, 2) == (2, True)
        with patch.object(pickle, "load", interrupted), pytest.raises(KeyboardInterrupt):
            standby.call(maker, 3)
        assert standby.call(maker, 4) == (4, False)


def test_the_figures_process_draws_what_the_command_would(allowed):
    sizes = pd.DataFrame({"time": [0.0, 9.0], "at_risk": [50, 30], "effective_size": [50.0, 20.0]})
    curves = {"km": kaplan_meier(np.arange(1.0, 21), np.arange(20) % 2 == 0)}
    call = (report_page._drawn, waitlist.figures, Study(), Findings(curves=curves, tables={"effective_size": sizes}))
    with helpers.figures_loading():
        (process,) = running("figure_process")
        there = standby._standing_by[report_page.__name__].call(*call)
    assert there == call[0](*call[1:]) and "<path" in str(there) and not process.is_running()


def test_a_deferred_module_is_loaded_when_it_is_used():
    script = """
import sys
from waitmark.flows.ahead.imports import defer
defer("json")
import json
assert "json.decoder" not in sys.modules
assert json.loads("[1]") == [1] and "json.decoder" in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_the_guesses_follow_the_study_file_and_the_data(published):
    study, root = published.folder / "study.toml", next(published.folder.glob("*/workspace.json")).parent
    workspace, version = Workspace(root), Version.of(study)
    assert is_flow_likely(study, workspace)  # the record names the file that this one was copied from
    with Records(workspace).editing(version.study.name) as record:
        record.study = str(study.resolve())
    assert not is_flow_likely(published.folder, workspace) and not has_new_data(workspace, version)
    assert not is_flow_likely(study.with_name("absent.toml"), workspace)
    os.utime(study, (record.ended + 1,) * 2)
    with next(published.folder.rglob("candidates.csv")).open("a") as file:
        file.write("\n")
    assert is_flow_likely(study, workspace) and has_new_data(workspace, Version.of(study))


def test_a_kernel_is_saved_under_the_lock(tmp_path, monkeypatch):
    from waitmark.stats import compiled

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
