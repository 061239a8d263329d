"""Who may read a workspace, who holds its lock, and DuckDB's limits."""

import json
import os
import queue
import shutil
import socket
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from waitmark.errors import InputError
from waitmark.flows.server import launch
from waitmark.storage.private_files import open_in_place, replacing
from waitmark.storage.workspace import Workspace
from waitmark.warehouse.database import Database, in_memory, open_file

STORED = Path(__file__).parents[1] / "compatibility" / "stored" / "workspace"
GROUP = 54321 if os.geteuid() == 0 else max([os.getegid(), *os.getgroups()])
SHARED = ("reports", "checks", "replications", "status", "workspace.json")


@pytest.fixture(autouse=True)
def open_umask():
    previous = os.umask(0)
    yield
    os.umask(previous)


def mode(path):
    return path.lstat().st_mode & 0o777


def breaches(root, group=None):
    """Every path in a workspace whose mode or group is not the rule's."""
    found = [root] * (mode(root) != (0o700 if group is None else 0o710))
    for path in root.rglob("*"):
        is_shared = group is not None and path.relative_to(root).parts[0] in SHARED
        wanted = (0o750 if is_shared else 0o700) & (0o777 if path.is_dir() else 0o666)
        if mode(path) != wanted or (is_shared and path.stat().st_gid != group):
            found.append(path)
    return found


def contents(root):
    return {path: path.read_bytes() for path in root.rglob("*") if path.is_file()}


def readable_by_all(root):
    """A workspace as the first release left it."""
    shutil.copytree(STORED, root, dirs_exist_ok=True)
    for path in (root, *root.rglob("*")):
        path.chmod(0o755 if path.is_dir() else 0o644)
    return root


def write_one_of_each(workspace, version):
    for path in (workspace.gate_page("s", version), workspace.root / "status" / f"{version}.json"):
        with replacing(path, private=False, drafts=workspace.drafts) as draft:
            draft.write_text("published")
    for path in (workspace.report("s", version), workspace.replication(version), workspace.private("reports", version)):
        with replacing(path, private=False, drafts=workspace.drafts) as draft:
            (draft / "tables").mkdir(parents=True)
            (draft / "tables" / "estimates.csv").write_text("")
    workspace.mark_latest("s", version)
    open_in_place(workspace.root / "status" / f"{version}.lock", private=False).close()
    with workspace.lock(), launch.advertised(workspace, 1):
        launch.served(workspace)


def test_a_check_writes_for_the_owner_alone(shell):
    assert shell.invented().check().code == 0
    assert list(shell.workspace.glob("checks/quick/*.html")) and breaches(shell.workspace) == []


def test_sharing_covers_old_and_new_published_files_and_can_be_undone(shell):
    workspace = Workspace.open(shell.workspace)
    write_one_of_each(workspace, "a" * 12)
    assert breaches(workspace.root) == []
    assert shell("share", GROUP, "--workspace", workspace.root, "--json").json["group"] == str(GROUP)
    assert json.loads((workspace.root / "workspace.json").read_text()) == {"format": 1, "group": str(GROUP)}
    os.umask(0o077)
    write_one_of_each(workspace, "b" * 12)
    assert breaches(workspace.root, GROUP) == []
    assert shell("prune", "--workspace", workspace.root).err == ""
    assert shell("share", "--undo", "--workspace", workspace.root).code == 0
    write_one_of_each(workspace, "c" * 12)
    assert breaches(workspace.root) == []


def test_an_old_workspace_is_brought_under_the_rule_and_says_so_once(tmp_path, capsys):
    root = readable_by_all(tmp_path / "old")
    before = contents(root)
    Workspace.open(root)
    Workspace.open(root)
    (said,) = capsys.readouterr().err.splitlines()
    assert "Changed the permissions" in said and "waitmark share" in said
    assert breaches(root) == [] and contents(root) == before


def test_the_users_own_files_and_the_targets_of_links_are_left_alone(shell):
    root, outside = shell.workspace, shell.folder / "outside"
    own = [root / "notes.txt", root / "reports" / "thesis" / "draft.txt", root / "reports" / "a.pdf", outside / "file"]
    for path in own:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("mine")
    readable_by_all(root).chmod(0o700)
    for place in (root / "private", root / "reports" / "stated"):
        (place / "folder").symlink_to(outside)
        (place / "file").symlink_to(outside / "file")
    (root / "replications").symlink_to(outside)
    own += [path.parent for path in own]
    before = [(mode(path), path.stat().st_gid) for path in own]
    reply = shell("share", GROUP, "--workspace", root, "--json")
    assert str(root) in reply.json["closed_folders"] and f"cannot enter {root}." in reply.err
    assert mode(root / "reports" / "stated" / "latest") == 0o640
    assert [(mode(path), path.stat().st_gid) for path in own] == before


def test_a_linked_private_folder_that_others_can_read_is_named(tmp_path, capsys):
    (tmp_path / "disk").mkdir()
    (tmp_path / "private").symlink_to(tmp_path / "disk")
    Workspace.open(tmp_path)
    assert f"such as {tmp_path / 'private'}" in capsys.readouterr().err and mode(tmp_path / "disk") == 0o777


@pytest.mark.parametrize("arguments", [(), ("no such group",), ("0", "--undo")])
def test_a_bad_call_to_share_changes_nothing(shell, arguments):
    root = Workspace.open(shell.workspace).root
    assert shell("share", *arguments, "--workspace", root).code == 2
    assert json.loads((root / "workspace.json").read_text()) == {"format": 1}


def test_a_group_that_has_gone_is_named_and_can_be_dropped(shell):
    root = Workspace.open(shell.workspace).root
    (root / "workspace.json").write_text('{"format": 1, "group": "no such group"}')
    assert "shared with the group 'no such group'" in shell("prune", "--workspace", root).err
    assert shell("share", "--undo", "--workspace", root).code == shell("prune", "--workspace", root).code == 0


def test_waiting_for_the_lock_names_its_holder_once(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("sys.argv", ["/bin/waitmark", "run", "--dask", "secret"])
    workspace, heard = Workspace.open(tmp_path / "workspace"), queue.Queue()

    def wait():
        with workspace.lock(on_wait=heard.put):
            return json.loads((workspace.root / ".lock").read_text())["doing"]

    with ThreadPoolExecutor(1) as thread:
        with workspace.lock("refreshing lung", on_wait=heard.put):
            waiter = thread.submit(wait)
            message = heard.get(timeout=60)
            assert not waiter.done()
        assert waiter.result() is None
    assert f"`waitmark run`, refreshing lung (process {os.getpid()} of " in message
    assert f" on {socket.gethostname()}, since 2" in message
    assert capsys.readouterr().err == message + "\n" and heard.empty()


@pytest.mark.parametrize(
    ("name", "value"),
    [*(("WAITMARK_MEMORY", v) for v in ("4", "0GB", "lots")), *(("WAITMARK_THREADS", v) for v in ("-1", "two", "²"))],
)
def test_a_bad_limit_is_named(monkeypatch, name, value):
    monkeypatch.setenv(name, value)
    with pytest.raises(InputError, match=f"{name} is '{value}'"):
        in_memory()


def test_the_limits_reach_duckdb_and_running_out_names_the_setting(monkeypatch, tmp_path):
    monkeypatch.setenv("WAITMARK_MEMORY", "16 MiB")
    monkeypatch.setenv("WAITMARK_THREADS", "1")
    settings = in_memory().execute("SELECT current_setting('memory_limit'), current_setting('threads')")
    assert settings.fetchall() == [("16.0 MiB", 1)]
    greedy, message = "SELECT len(list(range)) FROM range(10000000)", "the 16 MiB that WAITMARK_MEMORY allows"
    with pytest.raises(InputError, match=message):
        Database(in_memory()).select(greedy)
    with pytest.raises(InputError, match=message), open_file(tmp_path / "a.duckdb", write=True) as database:
        database.connection.execute(greedy).fetchall()
