"""Records how a study's runs end, and decides when a study on hold is tried again."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from math import isfinite
from pathlib import Path

from waitmark.errors import InputError
from waitmark.refresh.releases import signature
from waitmark.refresh.result import RunResult
from waitmark.storage.digests import file_digest, fingerprint
from waitmark.storage.records import Record, Records
from waitmark.storage.workspace import Workspace
from waitmark.study import load_study

RETRY_SECONDS = (0, 30, 600, 3600)  # few, so that a run which always exhausts the memory is not started for ever
ACCEPTED_SECONDS = 120  # by then the refresh that an accepted extract asks for should have begun


@dataclass(frozen=True)
class Hold:
    """Keeps the record of the study in one file, and says when that study is due for another try.

    A study is on hold after a run that left its newest release unpublished. The record holds a digest of the
    files as that run saw them. Only a different digest starts another run, so a refresh that is blocked again starts no
    endless loop. A run that crashed, or whose checks could not run, is also tried a few more times on the same files.
    """

    workspace: Workspace
    study: Path

    @property
    def _study_file(self) -> Path:
        return (self.study / "study.toml" if self.study.is_dir() else self.study).resolve()

    @property
    def _records(self) -> Records:
        return Records(self.workspace)

    @property
    def _unnamed_hold(self) -> Path:
        """The file in which release 0.1.0 kept a hold. It gives neither the study's name nor the reason."""
        return self.workspace.holds / f"{fingerprint(self._study_file)[:16]}.json"

    @property
    def name(self) -> str | None:
        """The study's name, or the name that it last had if its file cannot be read now."""
        try:
            return load_study(self.study).name
        except InputError:
            own = [x for x in map(self._records.read, self._records.names()) if x.study == str(self._study_file)]
            return max(own, key=lambda record: record.ended or 0).name if own else None

    def files_digest(self) -> str:
        """A digest of the study file, and of the names, sizes and times of its suites and of the extract's files."""
        seen: list[object] = []
        with suppress(OSError, InputError):
            seen.append(file_digest(self._study_file))
            study = load_study(self.study)
            seen += [signature(Path(suite)) for suite in study.gate.suites]
            files = signature(Path(study.extract.path))
            seen.append([file for file in files if not Path(file[0]).is_relative_to(self.workspace.root)])
        return fingerprint(seen)

    def due(self) -> str | None:
        """If the study is on hold and due for another try, a token that stays the same until something changes."""
        if self._unnamed_hold.exists():
            return self.files_digest()
        if (name := self.name) is None or not (record := self._records.read(name)).is_held:
            return None
        digest, is_time = self.files_digest(), record.retry_at is not None and record.retry_at <= time.time()
        return f"{digest} {record.ended}" if is_time or digest != record.digest else None

    @contextmanager
    def editing(self) -> Iterator[Record]:
        """Yield the study's record to be changed, with its path and its limits brought up to date."""
        if (name := self.name) is None:
            yield Record("")
            return
        with self._records.editing(name) as record:
            record.study = str(self._study_file)
            with suppress(InputError):
                schedule = load_study(self.study).schedule
                record.max_age = schedule.max_age if schedule and isfinite(schedule.max_age) else None
                record.max_wait = schedule.max_wait if schedule else Record.max_wait
            yield record

    def record(self, result: RunResult, digest: str, *, retry: bool = False, release: str = "") -> None:
        """Record how a run ended, given the digest of the files that it saw and the name of the release that it took.

        With `retry`, the same files are tried again later.
        """
        now = time.time()
        with self.editing() as record:
            if digest != record.digest:  # other files get their own tries
                record.retries = 0
            if result.status == "accepted":  # it is tried again if its refresh never begins
                _plan_retry(record, now + ACCEPTED_SECONDS, counts=record.status == "accepted")
            elif retry:
                _plan_retry(record, now, counts=True)
            else:
                record.retries, record.retry_at = 0, None
            if result.status not in ("crashed", "cancelled"):  # those say nothing new about the releases
                record.skipped = list(result.skipped)
                is_waiting = result.status == "waiting" or bool(result.skipped)
                record.waiting_since = (record.waiting_since or now) if is_waiting else None
                if record.serving == "dropped":
                    record.serving = None
            if result.report:
                record.latest = {"version": result.report.name, "release": release}
            if result.status == "published":
                record.last_published = now
            record.status, record.message, record.ended, record.digest = result.status, result.summary, now, digest
            record.held_since = (record.held_since or now) if record.is_held else None
        self._unnamed_hold.unlink(missing_ok=True)


def _plan_retry(record: Record, earliest: float, *, counts: bool) -> None:
    if not counts:
        record.retry_at = earliest
        return
    record.retry_at = earliest + RETRY_SECONDS[record.retries] if record.retries < len(RETRY_SECONDS) else None
    record.retries += 1
