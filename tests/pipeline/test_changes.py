"""Dated releases, checks against the last version, waivers and pruning."""

import os
import shutil
import threading
import time

import numpy as np
import pytest
from analysing import without_tasks
from support import QUICK_STUDY, REFERENCE, Shell, put

from waitmark.analyses.findings import Findings
from waitmark.analyses.frames import estimates_table
from waitmark.errors import NotReady
from waitmark.gate.drift import Previous, model_drift
from waitmark.layouts.catalogue import recognise
from waitmark.plain_data import plain_data
from waitmark.refresh.releases import choose_release, release_date, signature
from waitmark.settings import ExtractSettings
from waitmark.stats.estimate import Estimate
from waitmark.storage.workspace import Workspace
from waitmark.study import make_study

pytestmark = pytest.mark.usefixtures("blank_figures")

STUDY = QUICK_STUDY.replace('["mi-windows"]', '["ipcw-po"]') + '[validation]\nsplit = "none"\n'


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    return Shell(tmp_path_factory.mktemp("changes")).invented(STUDY).run()


@pytest.fixture
def copy(first, shell):
    """A shell on a copy of the first run's study, extract and workspace."""
    shutil.copytree(first.report.parents[3], shell.folder, dirs_exist_ok=True)
    return shell


def codes(reply):
    return {warning["code"] for warning in reply.json["warnings"]}


def keep_candidates(shell, count):
    for name in ("candidates", "history", "recipients"):
        shell.edit(name, lambda rows: rows[rows["id"].astype(int) <= count])


@without_tasks()
def test_a_large_loss_blocks_until_it_is_waived_and_a_small_one_warns(copy):
    shell = copy
    keep_candidates(shell, 490)
    second = shell.run()
    assert (second.code, "change.rows.candidates" in codes(second)) == (0, True)
    keep_candidates(shell, 380)
    blocked = shell.run()
    assert (blocked.code, shell.check().code) == (3, 3)
    assert "The rows in candidates fell by 22.4%" in blocked.err
    assert (second.report.parent / "latest").read_text().strip() == second.report.name
    shell.study.write_text(STUDY + '[gate.waive]\nchange.rows = "A centre left."\n"change.deaths" = "The same."')
    waived = shell.run()
    assert waived.manifest["waivers"]["change.rows.candidates"] == "A centre left."
    assert "Waived: A centre left." in (waived.report / "report.html").read_text()


@without_tasks()
def test_shifts_and_jumps_warn_and_can_be_made_to_block(copy):
    shell = copy
    shell.edit(
        "history",
        lambda r: r.assign(marker=(r["marker"].astype(float) * 3).mask(r["id"].duplicated() & (r.index % 3 == 0))),
    )
    shell.study.write_text(STUDY + '[gate]\nblock = ["change.coefficients"]')
    blocked = shell.run()
    assert (blocked.code, "marker (censoring)" in blocked.err) == (3, True)
    shell.study.write_text(STUDY + '[gate]\nblock = ["change.distribution"]')
    assert shell.check().code == 3
    shell.study.write_text(STUDY)
    assert codes(shell.run()) == {
        "change.missing.history.marker",
        "change.distribution.history.marker",
        "change.coefficients",
    }


@pytest.mark.parametrize("horizon", [365, 730])
def test_a_jump_names_the_models_settings_that_changed_too(horizon):
    before, now = (
        make_study({"urgency": {"formula": "1", "horizon": x, "methods": ["po"]}}, source="") for x in (365, horizon)
    )
    old, new = (
        {("urgency", "po"): Estimate(terms=("Intercept",), coef=np.array([x]), cov=np.eye(1))} for x in (0.0, 4.0)
    )
    previous = Previous({"settings": plain_data(before)}, estimates_table(old))
    (check,) = model_drift(previous, Findings(estimates=new), now)
    assert check.status == "failed" and ("settings changed too (urgency.horizon)" in check.message) == (horizon == 730)


def test_only_some_checks_can_be_waived(shell):
    shell.invented().edit("history", put("id", "nobody", 1))
    for waiver, code, message in [
        ('"history.known-candidate" = "Known export fault."', 0, "Waived: Known export fault."),
        ('"history.known-candidat" = "x"', 2, "Did you mean 'history.known-candidate'"),
        ('"history.known-candidate" = " "', 2, "gate.waive"),
        ('"candidates.unique-id" = "x"', 2, "cannot be waived"),
    ]:
        shell.study.write_text(f"{STUDY}[gate.waive]\n{waiver}")
        reply = shell.check()
        assert (reply.code, message in reply.err) == (code, True)


def test_release_names():
    names = ["2026-03-01", "release_202603", "2026Q1", "pubsaf2603", "extract", "12345", "2026-9"]
    assert list(map(release_date, names)) == [
        (2026, 3, 1),
        (2026, 3, 0),
        (2026, 3, 0),
        (2026, 3, 0),
        None,
        None,
        (2026, 9, 0),
    ]


def test_a_release_whose_file_has_its_own_name_is_told_what_to_call_it(tmp_path):
    (tmp_path / "2026-10-01").mkdir()
    (tmp_path / "2026-10-01" / "liver list.csv").write_text("id\n1\n")
    with pytest.raises(NotReady, match=r"no file for candidates\. Name each file after its table, as in candidates"):
        choose_release(ExtractSettings(path=str(tmp_path)), unattended=False)


def test_the_newest_complete_release_is_taken(tmp_path):
    def chosen(seconds=0.0):
        release = choose_release(ExtractSettings(path=str(tmp_path), settle_seconds=seconds), unattended=True)
        reasons[:] = [f"{each['release']}: {each['reason']}" for each in release.skipped]
        return release.name

    reasons = []
    for name in ("2025-12-01", "2026-01-05", "2026-02-01"):
        shutil.copytree(REFERENCE / "invented/extract", tmp_path / name)
    newest = tmp_path / "2026-02-01"
    (tmp_path / "2026-03-01").mkdir()
    assert (chosen(), reasons) == (newest.name, ["2026-03-01: it has no file for candidates"])
    (newest / "a.TMP").touch()
    assert (chosen(), reasons[1]) == ("2026-01-05", "2026-02-01: it holds the temporary file a.TMP")
    (newest / "a.TMP").unlink()
    (newest / "history.csv").rename(newest / "history.csv.part")
    assert chosen() == "2026-01-05"
    (newest / "history.csv.part").unlink()
    assert (chosen(), reasons[1]) == ("2026-01-05", "2026-02-01: it has no file for history")

    def copy_slowly():
        while not done.wait(0.02):
            with (newest / "history.csv").open("a") as file:
                file.write("1")

    done, writer = threading.Event(), threading.Thread(target=copy_slowly)
    (newest / "history.csv").touch()
    writer.start()
    try:
        assert (chosen(1.0), reasons[1]) == ("2026-01-05", "2026-02-01: its files are still changing")
        with pytest.raises(NotReady):
            choose_release(ExtractSettings(path=str(newest), settle_seconds=1.0), unattended=True)
    finally:
        done.set()
        writer.join()
    for name in ("2026-02-01.zip", "2026-04-01.tar.gz", "notes-2026-05-01.txt"):
        (tmp_path / name).touch()
    assert (chosen(0.2), reasons[:-1]) == (newest.name, ["2026-04-01.tar.gz: it is an archive, to be unpacked"])
    shutil.copytree(newest, tmp_path / "2026-02-01_old")
    with pytest.raises(ValueError, match="have the same date"):
        chosen()


def test_a_workspace_inside_the_extract_is_no_part_of_it(tmp_path):
    (Workspace.open(tmp_path / "inside").root / "cand_thor.csv").touch()
    assert (signature(tmp_path), recognise(tmp_path)) == ((), [])


def test_pruning_keeps_what_is_published_or_in_use(copy, first):
    shell = copy
    assert shell("prune", "--workspace", shell.folder / "absent").code == 2
    private, month_ago = shell.workspace / "private", time.time() - 40 * 86400
    for path in shell.workspace.rglob("*"):
        os.utime(path, (month_ago, month_ago))
    shell.study.write_text(STUDY.replace("marker + old", "marker"))
    shell.run()
    published = {path for folder in (shell.workspace / "reports", private / "quick") for path in folder.rglob("*")}
    dry, real = (
        shell("prune", "--workspace", shell.workspace, "--json", *flag).json["files"] for flag in (["--dry-run"], [])
    )
    assert dry == real > 0
    shell.study.write_text(STUDY.replace("marker + old", "marker + small"))
    assert {"ingest", "censoring"} <= set(shell.run().json["cached"])
    shell("prune", "--workspace", shell.workspace, "--older-than", 0)
    assert not [*(private / "_cache").iterdir(), *(private / "_warehouse").iterdir()]
    assert all(path.exists() for path in published)
    assert Workspace(shell.workspace).is_published("quick", first.report.name)
