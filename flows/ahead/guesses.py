"""Guesses what a run will need, before any large library is loaded. A wrong guess only costs time."""

from contextlib import suppress
from pathlib import Path

from waitmark.storage.records import Record, Records
from waitmark.storage.workspace import Workspace, is_workspace


def _study_file(study: Path) -> Path:
    return (study / "study.toml" if study.is_dir() else study).resolve()


def last_publication(study: Path, folder: Path) -> Record | None:
    """The record of this study file in the workspace at `folder`, if a version of it has been published there."""
    with suppress(OSError, RuntimeError, ValueError):
        if is_workspace(root := folder.expanduser()):
            records = Records(Workspace(root))
            own = (x for x in map(records.read, records.names()) if x.study == str(_study_file(study)))
            return next((record for record in own if record.latest), None)
    return None


def is_edited(study: Path, record: Record) -> bool:
    """Whether the study file has been written since its last run ended, so that a flow is likely to be needed."""
    with suppress(OSError):
        return _study_file(study).stat().st_mtime > (record.ended or 0)
    return False
