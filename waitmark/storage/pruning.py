"""Frees disk space in a workspace, without touching any published report or its private files.

The caller must hold the workspace's lock.
"""

import json
import shutil
import time
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from waitmark.storage.private_files import DRAFT_PREFIX
from waitmark.storage.workspace import Workspace


@dataclass(frozen=True)
class Pruned:
    """The number and total size of the files that pruning removed, or in a dry run would remove."""

    files: int
    bytes: int


def _drafts(workspace: Workspace) -> list[Path]:
    private = workspace.root / "private"
    folders = (workspace.drafts, *private.glob("*"), *private.glob("_checks/*"), *workspace.root.glob("checks/*"))
    return [path for folder in folders if folder.is_dir() for path in folder.glob(f"{DRAFT_PREFIX}*")]


def remove_drafts(workspace: Workspace) -> None:
    """Remove the half-written files that a killed run left behind."""
    for path in _drafts(workspace):
        shutil.rmtree(path, ignore_errors=True)


def _in_use(entries: Iterable[Path]) -> set[str]:
    """Return the names of the files that these cache entries need, given each entry's file of checksums."""
    names = set()
    for checksums in entries:
        try:
            names |= {checksums.name, *(Path(path).name for path in json.loads(checksums.read_text()))}
        except (OSError, ValueError, TypeError):  # a damaged entry would be recomputed anyway
            continue
    return names


def prune(workspace: Workspace, *, days: float, dry_run: bool = False) -> Pruned:
    """Remove the working files that have not been used for `days` days, or with `dry_run` only count them.

    These are cache entries, warehouse files, records of unexpected errors and lists of offending rows. Half-written
    drafts are removed whatever their age.
    """
    since = time.time() - days * 86400
    kept = _in_use(checksums for checksums in workspace.cache.glob("*.seal") if checksums.stat().st_mtime > since)
    folders = (workspace.cache, workspace.warehouse, workspace.faults, workspace.root / "private" / "_checks")
    files = {path for folder in folders for path in folder.rglob("*") if path.is_file()}
    doomed = {path for path in files if path.name not in kept and path.stat().st_mtime <= since}
    doomed |= {path for draft in _drafts(workspace) for path in draft.rglob("*") if path.is_file()}
    pruned = Pruned(len(doomed), sum(path.stat().st_size for path in doomed))
    if not dry_run:
        for path in doomed:
            path.unlink()
        remove_drafts(workspace)
    return pruned
