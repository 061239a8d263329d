"""Steps that run at the same time, as Prefect tasks, give what they would have given in turn."""

import contextvars
import gc
import signal
import sys
import threading
import time
import weakref

import numpy as np
import pytest
from prefect import flow
from support import put

from waitmark.analyses.futures import derive
from waitmark.analyses.steps import fitting, submit, submit_uncached
from waitmark.errors import ModelError
from waitmark.storage.workspace import Workspace
from waitmark.tasks.progress import showing
from waitmark.tasks.runner import TaskRunner, thread_pool

pytestmark = pytest.mark.usefixtures("blank_page")

STUDY = """
edition = 2
cohort = { missing = "impute", imputations = 3 }
censoring.formula = "marker + old"
urgency = { formula = "marker + old", methods = ["mi-windows", "dr-windows", "ipcw-po"], windows = 2, imputations = 6 }
replay = { priority = "marker", access = "small", runs = 60 }
"""
WAIT = 20  # seconds, after which a test that should not have waited fails


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.setenv("WAITMARK_THREADS", "2")
    return TaskRunner(Workspace.open(tmp_path / "workspace"))


def in_a_flow(run, steps):
    """Call `steps` in a flow, where each step that it submits is a task."""
    found = []

    @flow(task_runner=thread_pool())
    def trial():
        with run.running():
            found.append(steps())

    trial()
    return found[0]


def test_steps_overlap_in_a_flow_up_to_the_limit_and_run_at_once_outside_it(run):
    meeting, at_work, most = threading.Barrier(2, timeout=WAIT), [], []

    def meet(number):
        at_work.append(number)
        meeting.wait()
        most.append(len(at_work))
        time.sleep(0.05)
        at_work.remove(number)
        return number

    assert in_a_flow(run, lambda: summed(meet, 6)) == 15
    assert max(most) == 2
    assert submit("here", threading.get_ident).result() == threading.get_ident()


def total(numbers):
    return sum(numbers)


def summed(step, count):
    return submit("sum", total, [submit_uncached(f"step {k}", step, k) for k in range(count)]).result()


def failing(message, after):
    time.sleep(after)
    raise ModelError(message)


def test_a_step_gets_the_error_of_its_first_input_and_other_steps_go_on(run):
    def steps():
        with fitting("slow model"):
            slow = submit("slow", failing, "late", 0.3)
        later = submit("later", total, [derive(abs, slow), submit("quick", failing, "early", 0)])
        return str(later.error()), submit("apart", total, [1, 2]).result()

    assert in_a_flow(run, steps) == steps() == ("The slow model failed: late", 3)
    assert run.names(cached=False) == ("apart",)


seen = []  # weak references to the table below


def table():
    seen.append(weakref.ref(values := np.arange(5)))
    return values


def test_a_result_is_in_memory_only_while_a_step_uses_it(run):
    def use(values):
        seen.append(weakref.ref(values))
        return int(values.sum())

    def steps():
        made = submit("table", table)
        first = submit_uncached("use", use, made).result()
        gc.collect()
        return first, [each() for each in seen], made.result().tolist()

    assert in_a_flow(run, steps) == (10, [None, None], [0, 1, 2, 3, 4])


def test_ctrl_c_stops_the_steps_under_way_and_starts_no_more(run):
    main, ends = threading.get_ident(), []
    meeting = threading.Barrier(2, lambda: signal.pthread_kill(main, signal.SIGINT), timeout=WAIT)

    def endless(_):
        is_first = False
        try:
            is_first = meeting.wait() == 0
            for _ in range(100 * WAIT):
                time.sleep(0.01)
            ends.append("finished")
        except BaseException as error:
            ends.append("interrupted")
            raise (SystemError if is_first else error) from None  # the first as from a kernel

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.siginterrupt(signal.SIGINT, False)  # as Polars leaves it
    try:
        with pytest.raises(KeyboardInterrupt):
            in_a_flow(run, lambda: summed(endless, 3))
    finally:
        signal.signal(signal.SIGINT, previous)
    assert ends == ["interrupted"] * 2
    assert not list(run.workspace.faults.glob("*"))
    assert not run.seconds and not list(run.workspace.cache.glob("*.seal"))


def test_steps_on_a_terminal_share_one_display_until_the_last_ends(capsys, monkeypatch):
    for name, value in {"FORCE_COLOR": "1", "TERM": "xterm"}.items():
        monkeypatch.setenv(name, value)
    hidden, shown, stderr, first = "\x1b[?25l", "\x1b[?25h", sys.stderr, showing("first")
    branch = contextvars.copy_context()
    branch.run(first.__enter__)
    with showing("second"):
        branch.run(first.__exit__, None, None, None)
        during = capsys.readouterr().err
    after = capsys.readouterr().err
    assert (during.count(hidden), during.count(shown), after.count(hidden), after.count(shown)) == (1, 0, 0, 1)
    assert "  first " in during and "  second " in after and sys.stderr is stderr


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
    assert {"accuracy.csv", "replay.csv", "weight_caps.csv", "imputed_windows.parquet"} <= set(published[0])
    assert published[0] == published[1]
    assert steps[0] == steps[1]
