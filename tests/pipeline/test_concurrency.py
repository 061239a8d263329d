"""Branches that run at the same time give what they would have given in turn."""

import contextvars
import signal
import sys
import threading
import time
from functools import partial

import pytest
from prefect import flow
from support import put

from waitmark.analyses.concurrency import Memo, Turns, in_each_set, once, overlapping, together, turn
from waitmark.storage.workspace import Workspace
from waitmark.tasks.progress import showing
from waitmark.tasks.runner import TaskRunner

STUDY = """
edition = 2
cohort = { missing = "impute", imputations = 3 }
censoring.formula = "marker + old"
urgency = { formula = "marker + old", methods = ["mi-windows", "dr-windows", "ipcw-po"], windows = 2, imputations = 6 }
"""
WAIT = 20  # seconds, after which a test that should not have waited fails


def test_branches_overlap_only_where_a_flow_allows_it():
    assert together([threading.get_ident] * 2) == [threading.get_ident()] * 2
    meeting = threading.Barrier(3, timeout=WAIT)
    with overlapping(4):
        assert together(partial(lambda k: (meeting.wait(), k)[1], k) for k in range(3)) == [0, 1, 2]
        with turn():
            assert together([threading.get_ident] * 2) == [threading.get_ident()] * 2


def test_the_error_is_that_of_the_first_branch_in_order_and_later_branches_stop():
    failed, turns, steps = threading.Event(), Turns(3), []

    def slow():
        assert failed.wait(WAIT)
        with turns.next():
            raise KeyError

    def quick():
        failed.set()
        raise ValueError

    def endless():
        for _ in range(100 * WAIT):
            with turns.next():
                threading.Event().wait(0.01)
        steps.append("never stopped")

    with overlapping(4), pytest.raises(KeyError):
        together([slow, quick, lambda: together([endless, endless])])
    assert not steps


def test_what_branches_share_is_computed_once_and_separate_objects_do_not_wait_for_each_other():
    meeting, made, memo = threading.Barrier(2, timeout=WAIT), [], Memo()

    class Chain:
        @once
        def table(self):
            meeting.wait()
            made.append(self)
            return len(made)

    chains = [Chain(), Chain()]
    with overlapping(4):
        tables = together(partial(getattr, chain, "table") for chain in chains * 3)
        kept = together([partial(memo.of, "key", lambda: threading.Event().wait(0.05) or object())] * 4)
    assert len(made) == 2
    assert tables == tables[:2] * 3
    assert kept == [memo["key"]] * 4


def test_no_more_work_at_once_than_there_are_turns_and_the_first_waiting_branch_goes_next():
    turns, order = Turns(1), []

    def step(number):
        threading.Event().wait(0.02 * (4 - number))  # they ask in the opposite order
        with turns.next():
            order.append(number)

    def holder():
        with turns.next():
            held.set()
            for _ in range(100 * WAIT):
                if len(turns._waiting) < 4:
                    threading.Event().wait(0.01)
            assert not order

    held = threading.Event()
    with overlapping(4):
        together([holder, *(partial(lambda k: held.wait(WAIT) and step(k), k) for k in range(4))])
    assert order == [0, 1, 2, 3]


def test_the_first_set_finishes_before_the_others_begin():
    events = []

    def work(number):
        events.append(("begin", number))
        threading.Event().wait(0.02)
        events.append(("end", number))
        return number

    with overlapping(4):
        assert in_each_set(range(4), work) == [0, 1, 2, 3]
    assert events[:2] == [("begin", 0), ("end", 0)]


def test_ctrl_c_stops_the_steps_under_way_and_starts_no_more(tmp_path, monkeypatch):
    monkeypatch.setenv("WAITMARK_THREADS", "2")
    main, ends, run = threading.get_ident(), [], TaskRunner(Workspace.open(tmp_path / "workspace"))
    meeting = threading.Barrier(2, lambda: signal.pthread_kill(main, signal.SIGINT), timeout=WAIT)

    def endless(number):
        try:
            meeting.wait()
            for _ in range(100 * WAIT):
                time.sleep(0.01)
            ends.append("finished")
        except KeyboardInterrupt:
            ends.append("interrupted")
            raise (SystemError if number else KeyboardInterrupt) from None  # the first as from a kernel

    @flow
    def steps():
        with run.overlapping():
            together(partial(run, f"step {k}", endless, k) for k in range(3))

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.siginterrupt(signal.SIGINT, False)  # as Polars leaves it
    try:
        with pytest.raises(KeyboardInterrupt):
            steps()
    finally:
        signal.signal(signal.SIGINT, previous)
    assert ends == ["interrupted"] * 2
    assert not list(run.workspace.faults.glob("*"))
    assert not run.computed and not list(run.workspace.cache.glob("*.seal"))


def test_steps_on_a_terminal_share_one_display_until_the_last_ends(capsys, monkeypatch):
    for name, value in {"FORCE_COLOR": "1", "TERM": "xterm"}.items():
        monkeypatch.setenv(name, value)
    hidden, shown, stderr, first = "\x1b[?25l", "\x1b[?25h", sys.stderr, showing("first")
    branch = contextvars.copy_context()
    branch.run(first.__enter__)
    with showing("second") as second:
        branch.run(first.__exit__, None, None, None)
        second.is_cached, during = True, capsys.readouterr().err
    after = capsys.readouterr().err
    assert (during.count(hidden), during.count(shown), after.count(hidden), after.count(shown)) == (1, 0, 0, 1)
    assert "  first " in during and after.rstrip().endswith("cached") and sys.stderr is stderr


def test_a_run_publishes_the_same_bytes_on_one_thread_and_on_four(shell, monkeypatch):
    shell.invented(STUDY).edit("candidates", put("old", None, range(0, 500, 5)))
    published, steps = [], []
    for threads in "14":
        monkeypatch.setenv("WAITMARK_THREADS", threads)
        reply = shell("run", shell.study, "--json", "--workspace", shell.folder / threads)
        assert reply.code == 0, reply.err
        private = shell.folder / threads / "private"
        files = [reply.report / "model.json", *reply.report.glob("tables/*"), *private.glob("*/*/*.parquet")]
        published.append({path.name: path.read_bytes() for path in files} | {"warnings": reply.manifest["warnings"]})
        steps.append(reply.json["computed"])
    assert {"accuracy.csv", "weight_caps.csv", "imputed_windows.parquet"} <= set(published[0])
    assert published[0] == published[1]
    assert steps[0] != steps[1]
    assert sorted(steps[0]) == sorted(steps[1])
