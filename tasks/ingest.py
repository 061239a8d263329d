"""Step 1. Choose the release, and read its files into DuckDB."""

from pathlib import Path

from waitmark.refresh.gating import read_extract
from waitmark.refresh.version import Version
from waitmark.tasks.runner import TaskRunner
from waitmark.tasks.step_task import step_task
from waitmark.warehouse.extract import Extract
from waitmark.warehouse.ingest import ingest_release

release_task = step_task("choosing the release", "Find the newest complete release, and digest its files.", Version.of)
ingest_task = step_task("ingest", "Read the files into DuckDB, mapped onto the plain layout.", ingest_release)


def choose_version(run: TaskRunner, study: Path, *, unattended: bool) -> Version:
    """The version that the study file and its newest complete release determine."""
    return run.preparing("choosing the release", Version.of, study, unattended=unattended)


def ingest_extract(run: TaskRunner, version: Version) -> Extract:
    """The version's files as tables in the workspace's warehouse."""
    run.study = version.study
    return read_extract(run, run.workspace, version)
