"""What a workspace remembers of each study between runs, and of the runs in progress. None of it is patient data."""

import fcntl
import json
import os
import shutil
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import asdict, dataclass, field, fields, replace
from pathlib import Path
from typing import Literal

from waitmark.errors import InputError
from waitmark.storage.faults import DISK_FULL, is_full
from waitmark.storage.presence import is_present, present
from waitmark.storage.private_files import DRAFT_PREFIX, open_in_place, replacing
from waitmark.storage.workspace import Workspace

HELD = ("blocked", "waiting", "failed", "crashed", "cancelled", "accepted")
_UNRECORDED = "The workspace's disk was full when a run ended. Free some space, and run the study again."


@dataclass
class Record:
    """How a study's last run ended, and what is to happen next. Times are seconds since 1970."""

    name: str
    study: str = ""  # the path of the study file
    first_seen: float = field(default_factory=time.time)
    max_age: float | None = None  # this and `max_wait` are the study's settings, as they were last read
    max_wait: float = 1
    serving: Literal["serving", "stopped", "dropped"] | None = None

    status: str | None = None
    message: str = ""
    ended: float | None = None
    skipped: list[dict[str, str]] = field(default_factory=list)
    latest: dict[str, str] = field(default_factory=dict)  # the version last made latest, and its release
    last_published: float | None = None

    held_since: float | None = None
    waiting_since: float | None = None
    digest: str | None = None  # of the files, as the last run saw them
    retries: int = 0
    retry_at: float | None = None
    last_crash: str | None = None  # the id of the flow run
    announced: list[str] = field(default_factory=list)  # the alerts in force whose events have been raised

    @property
    def is_held(self) -> bool:
        """Whether the study waits for corrected files, for the rest of a release, or for another try."""
        return self.status in HELD or bool(self.skipped)


@dataclass(frozen=True)
class RunNote:
    """The file that a run keeps locked while it is in progress. If it is there and unlocked, the run has died."""

    path: Path
    name: str | None  # of the study; a replication has none
    study: str | None

    @property
    def flow_run(self) -> str:
        return self.path.stem

    @property
    def is_alive(self) -> bool:
        return is_present(self.path)

    @property
    def has_died(self) -> bool:
        return not self.is_alive and self.path.exists()  # in this order, since a run removes its note and then ends


@dataclass(frozen=True)
class Records:
    """The folder `status` of a workspace."""

    workspace: Workspace

    @property
    def folder(self) -> Path:
        return self.workspace.root / "status"

    def _path(self, name: str) -> Path:
        return self.folder / f"{name}.json"

    def _unrecorded(self, name: str) -> Path:
        """The path of an empty file that marks the study's record as out of date. Even a full disk has room for it."""
        return self.folder / f"{name}.unrecorded"

    def names(self) -> list[str]:
        """The studies that have a record, a published version or a run's note."""
        published = {path.parent.name for path in self.workspace.root.glob("reports/*/latest")}
        running = {note.name for note in self.run_notes() if note.name}
        return sorted(published | running | {path.stem for path in self.folder.glob("*.json")})

    def read(self, name: str) -> Record:
        """A study's record. A damaged one counts as a failed run, which the next run puts right."""
        try:
            stored = json.loads(self._path(name).read_text(encoding="utf-8"))
            record = Record(**{each.name: stored[each.name] for each in fields(Record) if each.name in stored})
        except FileNotFoundError:
            record = Record(name)
        except (ValueError, TypeError):
            return Record(name, status="failed", message=f"{self._path(name)} is damaged. Run the study again.")
        return replace(record, status="failed", message=_UNRECORDED) if self._unrecorded(name).exists() else record

    @contextmanager
    def _writing(self) -> Iterator[None]:
        """Lock the records for writing. This is not the workspace's lock, so it never waits for a run to end."""
        with open_in_place(self.workspace.root / "private" / "_status.lock") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            for draft in self.folder.glob(f"{DRAFT_PREFIX}*"):  # of a writer that was killed
                shutil.rmtree(draft, ignore_errors=True)
            yield

    def _write(self, path: Path, content: object) -> None:
        with replacing(path, private=False) as draft:
            draft.write_text(json.dumps(content, indent=1) + "\n", encoding="utf-8")

    @contextmanager
    def _holding(self, path: Path, content: object) -> Iterator[None]:
        with ExitStack() as stack:
            with self._writing():
                stack.enter_context(present(path, json.dumps(content)))
            yield

    @contextmanager
    def editing(self, name: str) -> Iterator[Record]:
        """Yield a study's record to be changed, and save it."""
        with self._writing():
            record = self.read(name)
            yield record
            try:
                self._write(self._path(name), asdict(record))
            except OSError:
                if not is_full(self.folder):
                    raise
                with suppress(OSError):
                    self._unrecorded(name).touch()
                raise InputError(DISK_FULL) from None
            self._unrecorded(name).unlink(missing_ok=True)

    def running(self, flow_run: str, name: str | None, study: str | None) -> AbstractContextManager[None]:
        """Keep a run's note for the length of a `with` block. If the block is interrupted, the note stays."""
        return self._holding(self.folder / f"{flow_run}.run", [name, study])

    def note_death(self, flow_run: str, name: str | None, study: str | None) -> None:
        """Leave a note for a run that died before it could make its own."""
        with self._writing():
            if not (path := self.folder / f"{flow_run}.run").exists():
                self._write(path, [name, study])

    def run_notes(self) -> list[RunNote]:
        """The notes of the runs that are in progress, or that died and have not yet been dealt with."""
        notes = []
        for path in sorted(self.folder.glob("*.run")):
            with suppress(FileNotFoundError):
                try:
                    notes.append(RunNote(path, *json.loads(path.read_text(encoding="utf-8"))))
                except (ValueError, TypeError):
                    notes.append(RunNote(path, None, None))
        return notes

    def serving(self, name: str) -> AbstractContextManager[None]:
        """Show, for the length of a `with` block, that this process serves the study."""
        return self._holding(self.folder / f"{name}.served", os.getpid())

    def is_served(self, name: str) -> bool:
        """Whether a living process serves the study."""
        return is_present(self.folder / f"{name}.served")
