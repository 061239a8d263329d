"""Damaged versions, markers and caches are named, and a run puts them right."""

import errno
import json
import os
import re
import subprocess
import sys
from contextlib import contextmanager

import pytest
from analysing import without_tasks
from prefect.settings import PREFECT_TASKS_DISABLE_CACHING, PREFECT_TASKS_REFRESH_CACHE, temporary_settings
from support import FITS_ALONE

from waitmark.errors import InputError
from waitmark.storage import faults, records
from waitmark.storage.records import Records
from waitmark.storage.workspace import Workspace

pytestmark = pytest.mark.usefixtures("blank_page")


def version(shell):
    return next((shell.workspace / "reports" / "quick").glob("*/"))


def alerts(shell):
    reply = shell("status", "--workspace", shell.workspace, "--json")
    found = {alert["code"]: alert["message"] for study in reply.json["studies"] for alert in study["alerts"]}
    assert reply.code == 5 * bool(found)
    return found


def readers(shell, report):
    """The replies of the commands that use a version's model."""
    return [
        shell("score", report, shell.extract, "--on", "2017-06-01", "--output", shell.folder / "scores.csv"),
        shell("validate", report, shell.extract, "--output", shell.folder / "validated"),
        shell("export", report, "--output", shell.folder / "exported"),
    ]


def change_a_digit(path):
    text = path.read_text()
    start = re.search(r"(?s)coef.*?\d\.(?=\d{4})|\d\.(?=\d{9})", text).end()
    path.write_text(text[:start] + str((int(text[start]) + 1) % 10) + text[start + 1 :])


@pytest.mark.parametrize("name", ["model.json", "tables/estimates.csv"])
@without_tasks()
def test_one_changed_digit_is_named_by_every_command_and_a_run_replaces_the_version(published, name):
    shell, report = published, version(published)
    sound = (report / name).read_bytes()
    change_a_digit(report / name)
    for reply in readers(shell, report):
        assert (reply.code, f"{report / name} is damaged" in reply.err) == (2, True), reply.err
    assert name in alerts(shell)["damaged"]
    reply = shell.run()
    assert (reply.json["status"], reply.report, (report / name).read_bytes()) == ("published", report, sound)
    assert "version-replaced" in reply.err and alerts(shell) == {}
    assert shell.run().json["status"] == "unchanged"


def test_a_changed_manifest_or_a_lost_file_is_damage_and_other_line_ends_are_not(published):
    report = version(published)
    for name in ("model.json", "manifest.json"):
        (report / name).write_bytes((report / name).read_bytes().replace(b"\n", b"\r\n"))
    assert alerts(published) == {}
    (report / "report.html").unlink()
    assert "report.html is missing" in alerts(published)["damaged"]
    manifest = json.loads((report / "manifest.json").read_text())
    (report / "manifest.json").write_text(json.dumps(manifest | {"synthetic": not manifest["synthetic"]}))
    assert "manifest.json is damaged" in alerts(published)["damaged"]


@pytest.mark.parametrize("content", [b"", b"\xff\xfe\x00", b"\x00" * 13])
def test_a_latest_that_names_nothing_is_an_alert_until_a_run_writes_it(published, content):
    folder = version(published).parent
    (folder / "latest").write_bytes(content)
    assert "names no version" in alerts(published)["damaged"]
    assert [reply.code for reply in readers(published, folder)] == [2, 2, 2]
    assert (published.run().json["status"], alerts(published)) == ("unchanged", {})


@contextmanager
def full_disk(monkeypatch):
    def no_space(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "statvfs", lambda _: os.statvfs_result((4096, 4096, 1000, 0, 0, 100, 50, 50, 0, 255)))
        patch.setattr(records, "replacing", no_space)
        yield


def test_a_full_disk_is_an_alert_and_so_is_the_run_that_it_could_not_record(published, monkeypatch):
    with full_disk(monkeypatch):
        assert "disk-full" in alerts(published)
        with pytest.raises(InputError, match="disk is full"), Records(Workspace(published.workspace)).editing("quick"):
            pass
    assert "disk was full" in alerts(published)["failed"]
    assert (published.run().code, alerts(published)) == (0, {})


def test_an_error_of_prefects_on_a_full_disk_says_so_and_names_no_file(tmp_path, monkeypatch):
    with full_disk(monkeypatch):
        error = faults.safe_error(RuntimeError("500 Internal Server Error"), tmp_path)
    assert (str(error), error.exit_code, list(tmp_path.iterdir())) == (faults.DISK_FULL, 2, [])


@pytest.mark.parametrize(
    "setting", [PREFECT_TASKS_DISABLE_CACHING, PREFECT_TASKS_REFRESH_CACHE], ids=["off", "refresh"]
)
def test_prefects_settings_for_caching_change_no_result(shell, first_run, setting):
    with temporary_settings({setting: True}):
        reply = shell.invented(FITS_ALONE).run()
    assert reply.code == 0, reply.err
    assert reply.table("estimates").equals(first_run.table("estimates"))


@pytest.mark.parametrize(("ending", "kept"), [("nbi", 0), ("nbc", 0.5)])
def test_a_truncated_kernel_is_compiled_again(tmp_path, ending, kept):
    def load():
        script = "import kernels; kernels.nothing()"
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        return subprocess.run([sys.executable, "-c", script], env=environment, cwd=tmp_path, **captured)

    captured = {"capture_output": True, "text": True}
    (tmp_path / "kernels.py").write_text("from waitmark.stats.compiled import kernel\n@kernel\ndef nothing(): pass")
    assert load().stderr == ""
    (path,) = tmp_path.rglob(f"*.{ending}")
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    again = load()
    assert (again.returncode, "compiled again" in again.stderr) == (0, True), again.stderr
