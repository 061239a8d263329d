"""Guesses what a run will need, before any large library is loaded. A wrong guess only costs time."""

from contextlib import suppress
from pathlib import Path

from waitmark.storage.records import Records
from waitmark.storage.workspace import Workspace


def is_flow_likely(study: Path, workspace: Workspace) -> bool:
    """Whether this study file is new to the workspace, is on hold, or has been written since its last run ended."""
    with suppress(OSError, RuntimeError, TypeError, ValueError):
        file, records = (study / "study.toml" if study.is_dir() else study).resolve(), Records(workspace)
        written = file.stat().st_mtime
        own = [record for record in map(records.read, records.names()) if record.study == str(file)]
        return all(record.is_held or written > (record.ended or 0) for record in own)
    return False
