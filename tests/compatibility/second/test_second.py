"""What users stored with commit 8d16a38 opens whole, and its studies and programs give the numbers that they gave."""

import json
import shutil
from itertools import compress
from pathlib import Path

import pytest
from analysing import undrawn
from compatibility.records import EXTRACT, breaks, plain, private_files, read_table
from compatibility.second import program, records
from compatibility.second.records import STORED, answer, load, tables
from support import Shell, documented_columns, documented_keys

pytestmark = pytest.mark.usefixtures("steps_at_once")

REPLIES = load("replies.json")


def restore(shell):
    """The user's folder as the release left it."""
    for folder in ("workspace", "exports"):
        shutil.copytree(STORED / folder, shell.folder / folder)
    return records.lay_out(shell)


def stored(name):
    folder = STORED / "workspace" / "reports" / name
    return folder / (folder / "latest").read_text().strip()


def model(folder):
    return json.loads((folder / "model.json").read_text(encoding="utf-8")) | {"version": "..."}


def without_landmark(table):
    is_kept = [method != "landmark" for method in table["method"]]
    return {name: list(compress(cells, is_kept)) for name, cells in table.items()}


def uncorrected(found):
    """The breaks, less the corrections that docs/running/upgrading.md lists."""
    corrections = ("was 'passed', and is 'cleaned'", "/json/warnings/not-validated is lost")
    return [line for line in found if not line.endswith(corrections)]


@pytest.fixture(scope="module")
def user(tmp_path_factory):
    """A restored folder for the tests that publish nothing."""
    return restore(Shell(tmp_path_factory.mktemp("second").resolve()))


@pytest.mark.parametrize("part", load("program.json"))
def test_the_program_gives_the_values_that_it_gave(part):
    assert breaks(load("program.json")[part], plain(getattr(program, part)(EXTRACT))) == []


@pytest.mark.parametrize("name", records.PUBLISHED)
def test_a_study_gives_the_same_version_again(name, shell):
    with undrawn():
        old, reply = stored(name), restore(shell).run(shell.folder / f"{name}.toml")
    assert reply.code == 0, reply.err
    assert reply.report.name != old.name
    assert set(reply.json) == documented_keys("run")
    assert uncorrected(breaks(REPLIES[f"run {name}"], answer(reply))) == []
    expected, found = tables(old), tables(reply.report)
    if name == "liver":  # its landmark score, whose refits separated, is now judged too
        found |= {x: without_landmark(found[x]) for x in ("accuracy", "group_gaps", "group_calibration")}
        del expected["group_gaps"]["candidates"]  # some are now hidden, as the two scores' counts differ by a few
    if name == "kidney":  # its two transplants while inactive were not counted, and now have a row
        assert reply.manifest["weights"]["made_active"] == 2
        row = [text.startswith("transplanted while inactive") for text in found["cohort_flow"]["reason"]].index(True)
        found["cohort_flow"] = {x: cells[:row] + cells[row + 1 :] for x, cells in found["cohort_flow"].items()}
    if name == "stated":  # two errors at the lower cap depended on the processor, in their sixth decimal
        for column in ("se", "lower", "upper"):
            assert found["weight_caps"][column][2:4] == pytest.approx(expected["weight_caps"][column][2:4], abs=1e-5)
            expected["weight_caps"][column][2:4] = found["weight_caps"][column][2:4]
    assert uncorrected(breaks(expected, found)) == []
    assert breaks(model(old), model(reply.report)) == []
    private = load("private.json")[name] | {"fit_support.parquet": {}}  # its numbers are in text, which is not rounded
    assert breaks(private, private_files(Path(reply.json["private"]))) == []
    assert reply.manifest["changes"]["before"] == old.name
    assert [row for row in reply.manifest["changes"]["settings"] if row["before"] is not None] == []


@pytest.mark.parametrize("name", records.EXPORTED)
def test_a_stored_version_gives_the_stored_export(name, user):
    old, new = STORED / "exports" / name, user.folder / f"again-{name}"
    reply = records.export(user, name, new)
    assert breaks(REPLIES[f"export {name}"], answer(reply)) == [], reply.err
    assert breaks(tables(old), tables(new)) == []
    assert breaks(model(old), model(new)) == []
    assert set(reply.json) == documented_keys("export")
    assert set(read_table(new / "withheld.csv")) == documented_columns("withheld")


@pytest.mark.parametrize("name", records.VALIDATIONS)
def test_a_stored_model_is_judged_as_it_was(name, user):
    reply = records.validate(user, name)
    assert breaks(REPLIES[f"validate {name}"], answer(reply)) == [], reply.err
    found = tables(user.folder / f"validated-{name}")
    assert breaks(tables(STORED / "validated" / name), found) == []
    assert set(reply.json) == documented_keys("validate")
    assert set(found["populations"]) == documented_columns("populations")


@pytest.mark.parametrize("output", records.SCORINGS)
def test_a_stored_model_gives_the_stored_scores(output, user):
    reply = records.score(user, output)
    assert breaks(REPLIES[f"score {output}"], answer(reply)) == [], reply.err
    assert breaks(read_table(STORED / "scores" / output), read_table(user.folder / output)) == []
    assert set(reply.json) == documented_keys("score")


@pytest.mark.parametrize("command", [name for name in REPLIES if " " not in name])
def test_a_command_answers_as_it_did(command, user):
    reply = user(*records.commands(user)[command], "--json")
    found = answer(reply)
    if command == "compare":  # one study lacks [post_transplant], so each of its settings is listed, and one is newer
        found["json"]["settings"].remove(
            {"setting": "post_transplant.benefit", "before": "restricted-mean", "after": None}
        )
    assert uncorrected(breaks(REPLIES[command], found)) == [], reply.err
    assert set(reply.json) == documented_keys(command)
