"""What users stored with release 0.1.0 opens whole, and its studies give the numbers that they gave."""

import hashlib
import json
import os
import pkgutil
import shutil
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import pytest
from analysing import without_tasks
from compatibility import records
from compatibility.records import PUBLISHED, STORED, answer, breaks, lasting, load, read_table
from prefect.events.worker import EventsWorker
from prefect.flows import load_flow_from_entrypoint
from support import Shell, documented_keys

pytestmark = pytest.mark.usefixtures("blank_figures")

REPLIES = load("replies.json")
UNSCALED = ("censoring", "landmark", "selection")
STALE = {
    "_cache/0123abcd": b"{}",
    "_cache/0123abcd.pickle": b"cwaitmark.no_such_module\nCohort\n.",
    "_cache/0123abcd.seal": b'{"0123abcd.pickle": "0"}',
    "_warehouse/0123abcd.duckdb": b"",
}


def restore(shell):
    """The user's folder as the release left it, with cache entries that nothing can load any more."""
    shutil.copytree(STORED / "workspace", records.lay_out(shell).workspace)
    for name, content in STALE.items():
        path = shell.workspace / "private" / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content)
        os.utime(path, (0, 0))
    return shell


def latest(workspace, name):
    folder = workspace / "reports" / name
    return folder / (folder / "latest").read_text().strip()


def document(report, name):
    return json.loads((report / f"{name}.json").read_text(encoding="utf-8"))


def altered(workspace):
    """The files of the stored versions that are not as they were."""
    stored = STORED / "workspace"
    paths = [path.relative_to(stored) for path in stored.glob("*/*/*/**/*") if path.is_file()]
    assert paths
    return [path for path in paths if (workspace / path).read_bytes() != (stored / path).read_bytes()]


def deployed(flow, shell):
    """Run a flow as a stored deployment does, and give the name of its final state."""
    entry_point = f"waitmark.flows.{flow}:{flow}"
    paths = {"study": str(shell.folder / "stated.toml"), "workspace": str(shell.workspace)}
    stored = load("interface.json")["flows"][entry_point]["stored"]
    return load_flow_from_entrypoint(entry_point)(**stored | paths, return_state=True).name


@contextmanager
def listening():
    """Collects Waitmark's events as they are handed to Prefect."""
    events, send = [], EventsWorker.send

    def overhear(worker, event):
        events.extend([event] * event.event.startswith("waitmark."))
        return send(worker, event)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(EventsWorker, "send", overhear)
        yield events


def assert_announced(events, name, status, study):
    """In the form that stored triggers and alerts match."""
    [event] = [each for each in events if each.event == name]
    assert (event.resource.id, event.resource.name) == (f"waitmark.study.{study.stem}", study.stem)
    assert (event.resource["waitmark.study"], event.payload["status"]) == (str(study), status)
    assert set(event.payload) == documented_keys("a Prefect event") >= {"message"}


@dataclass
class Rerun:
    shell: Shell
    name: str
    old: Path
    new: Path
    events: list


@pytest.fixture(scope="module", params=PUBLISHED)
def rerun(request, tmp_path_factory):
    """One study runs from the command line, and the other as its deployment, whose tasks meet the stale cache."""
    name, shell = request.param, restore(Shell(tmp_path_factory.mktemp("rerun").resolve()))
    old = latest(shell.workspace, name)
    with (shell.extract / "history.csv").open("a") as file:
        file.write("\n")  # the same rows, but a new version even under the released code
    with listening() as events:
        if name == "stated":
            assert deployed("refresh", shell) == "Published"
        else:
            with without_tasks():
                reply = shell.run(shell.folder / f"{name}.toml")
            assert reply.code == 0, reply.err
            assert breaks(REPLIES[f"run {name}"], answer(reply)) == []
    return Rerun(shell, name, old, latest(shell.workspace, name), events)


def test_the_extract_is_the_one_that_the_release_read():
    digests = {path.name: hashlib.sha256(path.read_bytes()).hexdigest() for path in records.EXTRACT.iterdir()}
    assert digests == document(latest(STORED / "workspace", "stated"), "manifest")["files"]


def test_a_version_is_published_beside_the_stored_one(rerun):
    assert rerun.new != rerun.old
    assert altered(rerun.shell.workspace) == []
    assert {path.name for path in rerun.old.iterdir()} <= {path.name for path in rerun.new.iterdir()}
    index = (rerun.new.parent / "index.html").read_text(encoding="utf-8")
    assert rerun.old.name in index and rerun.new.name in index


def test_the_tables_hold_the_same_numbers(rerun):
    old, new = ({path.stem: read_table(path) for path in report.glob("tables/*")} for report in (rerun.old, rerun.new))
    for tables in (old, new):  # checks may be added, and these two tables may be reworded
        checks = tables["checks"]
        tables["checks"] = dict.fromkeys(checks) | dict(zip(checks["name"], checks["status"], strict=True))
        tables["files"]["read_as"] = len(tables["files"]["read_as"])
    assert breaks(old, new) == []


def test_the_private_files_hold_the_same_numbers(rerun):
    folder = rerun.shell.workspace / "private" / rerun.name / rerun.new.name
    assert breaks(load("private.json")[rerun.name], records.private_files(folder)) == []


def test_the_manifest_and_the_model_lose_nothing(rerun):
    old, new = (
        {
            "manifest": lasting(document(report, "manifest")),
            "model": document(report, "model") | {"format": "..."},
        }
        for report in (rerun.old, rerun.new)
    )
    old["manifest"]["version"] = old["model"]["version"] = rerun.new.name
    old["manifest"]["files"]["history.csv"] = new["manifest"]["files"]["history.csv"]
    assert breaks(old, new) == []


def test_the_new_version_is_compared_with_the_stored_one(rerun):
    manifest = document(rerun.new, "manifest")
    changes = manifest["changes"]
    assert (changes["before"], changes["after"]) == (rerun.old.name, rerun.new.name)
    assert changes["terms_removed"] == []
    assert [row for row in changes["settings"] if row["before"] is not None] == []
    assert {row["before"] == row["after"] for row in changes["cohort"]} == {True}
    assert len(changes["coefficients"]) == len(read_table(rerun.old / "tables" / "estimates.csv")["term"])
    assert max(abs(row["shift"]) for row in changes["coefficients"]) < 1e-6
    assert changes["ranking"]["correlation"] == pytest.approx(1)
    assert changes["ranking"]["shared"] == manifest["cohort"]["candidates"]
    assert {check["status"] for check in manifest["gate"] if check["name"].startswith("change.")} == {"passed"}
    compared = rerun.shell("compare", rerun.old, rerun.old.parent, "--json").json
    assert breaks(changes | {"coefficients": None}, compared | {"coefficients": None}) == []


def test_publishing_is_announced(rerun):
    assert_announced(rerun.events, "waitmark.report.published", "published", rerun.shell.folder / f"{rerun.name}.toml")


def test_a_second_run_changes_nothing(rerun):
    reply = rerun.shell.run(rerun.shell.folder / f"{rerun.name}.toml")
    assert (reply.json["status"], reply.report) == ("unchanged", rerun.new)


def test_the_flows_keep_their_states_and_events(shell):
    study = restore(shell).folder / "stated.toml"
    shell.edit("history", lambda rows: rows[::2])  # only the stored manifest can show that rows were lost
    with listening() as events:
        assert [deployed(flow, shell) for flow in ("recheck", "refresh")] == ["Idle", "Blocked"]
        shutil.copy(records.EXTRACT / "history.csv", shell.extract)
        assert deployed("recheck", shell) == "Accepted"
        (shell.extract / "history.csv.part").touch()
        assert deployed("refresh", shell) == "Waiting"
        shutil.rmtree(shell.extract)
        assert deployed("refresh", shell) == "Failed"
    assert_announced(events, "waitmark.extract.blocked", "blocked", study)
    assert_announced(events, "waitmark.extract.accepted", "accepted", study)
    assert_announced(events, "waitmark.refresh.failed", "failed", study)


@pytest.mark.parametrize(
    ("study", "plan"),
    [
        ("studies/defaults.toml", {"name": "defaults", "is_scheduled": False}),
        ("studies/stated.toml", {"name": "stated", "cron": "0 2 * * mon", "timezone": "America/New_York"}),
        ("studies/registry.toml", {"name": "registry 2.0", "cron": "0 2 * * mon 30", "is_scheduled": True}),
        ("stored/init.toml", {"is_scheduled": False, "timezone": "UTC"}),
    ],
    ids=["defaults", "stated", "registry", "init"],
)
def test_a_study_file_loads_in_the_build_step_of_a_deployment(study, plan, shell):
    paths = {"study": str((records.HERE / study).resolve()), "workspace": str(shell.workspace.resolve())}
    assert breaks(plan | paths, pkgutil.resolve_name("waitmark.flows.deployments.describe")(**paths)) == []


@pytest.mark.parametrize(
    "text",
    [
        *(f'extract.layout = "{name}"' for name in ("srtr-liver", "srtr-kidney", "star-lung", "star-liver")),
        'extract = { decimal = ",", date_order = "dmy", day_numbers = "excel" }',
        'extract.date_order = "mdy"',
        'extract = { layout = "srtr-lung", cleaning.death_date = "latest" }',
        'censoring = { formula = "x", events = "waiting" }',
        'urgency = { formula = "x", methods = ["po"], correlation = "unstructured" }',
        'landmark = { formula = "x", methods = ["unweighted"], first = 100 }',
        'validation.split = "none"',
    ],
)
def test_the_choices_that_no_stored_study_makes_still_load(text, shell):
    shell.study.write_text(text)
    assert pkgutil.resolve_name("waitmark.flows.deployments.describe")(str(shell.study), str(shell.workspace))


@pytest.mark.parametrize("output", records.SCORINGS)
def test_a_stored_model_gives_the_stored_scores(output, shell):
    reply = records.score(restore(shell), output)
    assert reply.code == 0, reply.err
    assert breaks(read_table(STORED / "scores" / output), read_table(shell.folder / output)) == []
    assert breaks(REPLIES[f"score {output}"], answer(reply)) == []


@pytest.mark.parametrize("command", [name for name in REPLIES if " " not in name])
def test_a_command_answers_as_it_did(command, shell):
    shutil.copytree(STORED / "workspace", records.lay_out(shell).workspace)
    reply = shell(*records.commands(shell)[command], "--json")
    old, new = load("replies.json")[command], answer(reply)
    if command == "compare":  # the other models are in log days in one study and in days in the other
        for found in (old["json"], new["json"]):
            found["coefficients"] = [row for row in found["coefficients"] if row["model"] in UNSCALED]
    assert breaks(old, new) == [], reply.err


def test_pruning_removes_the_stale_files_alone(shell, monkeypatch):
    workspace = restore(shell).workspace.rename(shell.folder / "waitmark-workspace")
    monkeypatch.chdir(shell.folder)
    assert shell("prune", "--older-than", 30, "--json").json["files"] == len(STALE)
    assert [name for name in STALE if (workspace / "private" / name).exists()] == []
    assert altered(workspace) == []
