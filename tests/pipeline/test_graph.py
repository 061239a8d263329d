"""What Prefect's UI is told of a run: the edges of its graph, the states of its tasks, and its log."""

import json
import logging
import re
import shutil
import time
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest
from prefect.client.orchestration import get_client
from prefect.client.schemas.filters import FlowRunFilter, LogFilter
from prefect.flow_engine import run_flow
from support import QUICK_STUDY, Shell, put

from waitmark.errors import InputError
from waitmark.flows.ending import Stopped, result_from
from waitmark.flows.refresh import refresh
from waitmark.gate import validator
from waitmark.refresh import gating
from waitmark.refresh.result import RunResult
from waitmark.tasks.counts import counts_of, in_words

pytestmark = pytest.mark.usefixtures("blank_page")

STUDY = QUICK_STUDY + "[extract]\nsettle_seconds = 0\n"


@dataclass
class Story:
    result: RunResult
    states: list  # (task, state's name, whether it is red), in order
    parents: dict
    log: list

    def line(self, step):
        return [line for line in self.log if line.startswith(f"{step}: ")][-1]


def story(shell, unattended=False):
    """Refresh the study, and read back from the server what it was told."""
    state = refresh(str(shell.study), str(shell.workspace), unattended=unattended, return_state=True)
    run = {"any_": [state.state_details.flow_run_id]}
    with get_client(sync_client=True) as client:
        for _ in range(200):  # tasks and logs reach the server a moment after the run
            tasks = [x for x in client.read_task_runs(flow_run_filter=FlowRunFilter(id=run)) if x.state]
            logs = client.read_logs(LogFilter(flow_run_id=run))
            has_ended = any(log.message.startswith("Finished") and not log.task_run_id for log in logs)
            ended = {x.id for x in tasks if x.state.is_final() or x.state.name == "NotReady"}
            if has_ended and ended >= {x.id for x in tasks} | {x.task_run_id for x in logs} - {None}:
                break
            time.sleep(0.3)
    tasks.sort(key=lambda task: task.state.timestamp)
    names = {task.id: task.name for task in tasks}
    return Story(
        result_from(state),
        [(task.name, task.state.name, task.state.is_failed()) for task in tasks],
        {task.name: {names[x.id] for inputs in task.task_inputs.values() for x in inputs} for task in tasks},
        [log.message for log in logs],
    )


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    shell = Shell(tmp_path_factory.mktemp("first")).invented(STUDY)
    return shell, story(shell)


@pytest.fixture
def copy(first, tmp_path):
    """A copy of the first run's study, extract and workspace."""
    shutil.copytree(first[0].folder, tmp_path / "copy")
    return Shell(tmp_path / "copy")


def red(told):
    return [(name, state) for name, state, is_red in told.states if is_red]


def test_the_graph_joins_each_step_to_those_whose_results_it_uses(first):
    parents, tables = first[1].parents, {"tables:cohort", "tables:windows"}
    expected = {
        "choosing the release": set(),
        "ingest": {"choosing the release"},
        "expectations": {"ingest"},
        "verdict": {"ingest", "expectations", "tables:blanks"},
        "gate": {"verdict"},
        "tables:cohort": {"gate"},
        "tables:censoring": {"tables:cohort"},
        "tables:windows": {"tables:cohort", "tables:urgency"},
        "censoring": {"tables:cohort", "tables:censoring"},
        "weights": {"tables:cohort", "censoring"},
        "survival": {"tables:cohort", "weights"},
        "pseudo-observations:ipcw-po-windows": tables | {"weights"},
        "imputation:mi-windows": tables | {"tables:urgency", "censoring", "weights", "gee:ipcw-po-windows"},
        "gee:mi-windows": tables | {"imputation:mi-windows"},
        "pooling:mi-windows": {"gee:mi-windows"},
        "publishing": {"findings", "verdict:models"},
    }
    assert {name: parents[name] for name in expected} == expected
    assert set().union(*parents.values()) == set(parents) - {"publishing"}


def test_the_log_has_a_line_for_each_step(first):
    told = first[1]
    assert all(sum(line.startswith(f"{name}: ") for line in told.log) == 1 for name in told.parents)
    assert re.fullmatch(
        r"tables:cohort: \d+ candidates; [\d.]+ s\. Computed, as this is its first time\.",
        told.line("tables:cohort"),
    )
    assert "2 terms" in told.line("censoring")
    assert told.line("publishing").endswith("Never cached.")


def test_a_small_count_is_not_logged():
    said = [in_words(counts_of(np.zeros(size), []), 11) for size in (10, 11)]
    assert said == ["fewer than 11 values", "11 values"]


def test_a_copy_keeps_the_cache_and_the_graph_and_says_why_a_step_ran(first, copy):
    original, before = first
    copy.extract.rename(copy.folder / "renamed")
    copy.study.write_text(STUDY.replace("marker + old", "old + marker") + 'path = "renamed"\n')
    for path in (copy.workspace / "private" / "_cache").glob("*.pickle"):
        if b"waitmark.analyses.exits" in path.read_bytes():
            path.write_bytes(b"damaged")
        if b"waitmark.warehouse.blanks" in path.read_bytes():
            path.with_suffix(".seal").unlink()
    original.folder.rename(away := original.folder.with_name("away"))
    try:
        told = story(copy)
        assert not original.folder.exists()
    finally:
        away.rename(original.folder)
    assert told.result.status == "published"
    assert {"ingest", "gate", "censoring", "weights"} <= set(told.result.cached)
    assert json.loads((told.result.report / "manifest.json").read_text())["release"] == "renamed"
    assert told.parents == before.parents
    assert "Cached, as" in told.line("weights")
    assert "formula" in told.line("gee:ipcw-po-windows").partition("Computed, as its input")[2]
    assert told.line("tables:exits").endswith("its cache entry was damaged.")
    assert told.line("tables:blanks").endswith("its cache entry was pruned or removed.")


def test_a_blocked_gate_is_red_on_a_cached_verdict_too(copy):
    copy.edit("candidates", put("outcome", "lost", [3, 4]))
    for expectations in ("Completed", "Cached"):
        told = story(copy)
        assert told.states[-3][:2] == ("expectations", expectations)
        assert red(told) == [("gate", "Blocked")]
        cause, remedy = told.line("gate").splitlines()
        assert "'lost' (2 rows)" in cause
        assert str(told.result.gate_page) in remedy


@pytest.mark.parametrize(
    ("old", "new", "task", "state", "cause"),
    [
        ("marker + small", "marker + small + I(2 * small)", "censoring", "Failed", "collinear"),
        ("marker + old", "marker + absent", "expectations", "Failed", "not a column"),
        (
            "[extract]",
            '[validation]\nsplit = "period"\nlisted_from = 1900-01-01\n[extract]',
            "analysis",
            "Failed",
            "period",
        ),
        (
            "[censoring]",
            '[gate]\nblock = ["weights-dominated"]\n[censoring]\ndominated_share = 1e-4',
            "gate",
            "Blocked",
            "",
        ),
    ],
)
def test_the_step_that_fails_is_red_and_says_why_in_two_lines(copy, old, new, task, state, cause):
    copy.study.write_text(STUDY.replace(old, new))
    told = story(copy)
    assert (red(told), told.result.status) == ([(task, state)], state.lower())
    assert cause in told.line(task)
    assert len(told.line(task).splitlines()) == 2
    assert not any("Traceback" in line for line in told.log)


def test_a_deployed_run_that_stops_logs_no_traceback_unless_its_error_is_unexpected(shell, monkeypatch):
    logger, kept = logging.getLogger("prefect.flow_runs"), []
    monkeypatch.setattr(logger, "callHandlers", kept.append)
    for workspace, error, is_logged in ((shell.workspace, Stopped, False), (shell.study / "w", InputError, True)):
        shell.study.write_text("name = ")
        with pytest.raises(error):  # as Prefect's runner calls it
            run_flow(refresh, parameters={"study": str(shell.study), "workspace": str(workspace)}, error_logger=logger)
        assert any(record.exc_info for record in kept) == is_logged


def test_files_that_are_arriving_fail_only_an_attended_run(shell):
    shell.invented(STUDY + 'path = "releases"\n')
    (shutil.copytree(shell.extract, shell.folder / "releases" / "2024-01") / "history.csv.part").touch()
    assert story(shell, unattended=True).states == [("choosing the release", "Waiting", False)]
    assert red(story(shell)) == [("choosing the release", "Failed")]


def test_one_check_that_raises_blocks_even_if_the_data_also_fail_it(shell, monkeypatch):
    def on_an_absent_column(frame, suite):
        absent = [
            replace(x, kwargs=x.kwargs | {"column": "ZQX7"}) if x.meta["check"] == "within-follow-up" else x
            for x in suite
        ]
        return validator.validate(frame, absent)

    monkeypatch.setattr(gating, "validate", on_an_absent_column)
    shell.invented().edit("history", put("time", "2024-01-01", 1))  # by itself, only a warning
    reply = shell.check()
    assert [x["name"] for x in reply.json["checks"] if x["status"] != "passed"] == ["history.within-follow-up"]
    assert reply.code == 3
    assert re.search(r"could not be run, as Great Expectations raised \w+Error\.", reply.err)
    assert "ZQX7" not in reply.out + reply.err
    assert "ZQX7" in next((shell.workspace / "private" / "_faults").iterdir()).read_text()


def test_an_error_in_great_expectations_blocks_and_is_not_cached(copy, monkeypatch):
    def broken(*_):
        raise ImportError("ZQX7")

    copy.study.write_text(STUDY.replace("marker + old", "marker").replace("+ small", "+ small + I(2 * small)"))
    with monkeypatch.context() as patch:
        patch.setattr(validator, "_results", broken)
        told = story(copy)
    assert red(told) == [("gate", "Blocked")]
    assert "raised ImportError" in told.result.error
    assert "ZQX7" in Path(re.search(r"see (\S+),", told.result.error)[1]).read_text()
    assert "ZQX7" not in "".join([*told.log, told.result.error, told.result.gate_page.read_text()])
    again = story(copy)
    assert red(again) == [("censoring", "Failed")]  # past the gate, and then stopped early by its formula
    assert again.line("expectations").endswith("its checks could not be run last time.")
