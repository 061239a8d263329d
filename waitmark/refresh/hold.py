"""Remembers that a study is waiting for corrected files, so that a change to them can start a refresh."""

import json
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from waitmark.errors import InputError
from waitmark.refresh.releases import signature
from waitmark.storage.digests import file_digest, fingerprint
from waitmark.storage.private_files import replacing
from waitmark.storage.workspace import Workspace
from waitmark.study import load_study

_KEY = "look"  # the digest's key in a hold's file; existing workspaces use this name, so it must stay


@dataclass(frozen=True)
class Hold:
    """The note, kept in the workspace, that a study waits for corrected files.

    A study is put on hold after a run that was blocked, or that found its files still arriving. The hold records a
    digest of the files as that run saw them. Only a different digest starts another run, so a refresh that is blocked
    again does not start an endless loop.
    """

    workspace: Workspace
    study: Path

    @property
    def _study_file(self) -> Path:
        return (self.study / "study.toml" if self.study.is_dir() else self.study).resolve()

    @property
    def _path(self) -> Path:
        return self.workspace.holds / f"{fingerprint(self._study_file)[:16]}.json"

    def files_digest(self) -> str:
        """A digest of the study file, and of the names, sizes and times of the extract's files, which are not read."""
        seen: list[object] = []
        with suppress(OSError, InputError):
            seen.append(file_digest(self._study_file))
            files = signature(Path(load_study(self.study).extract.path))
            seen.append([file for file in files if not Path(file[0]).is_relative_to(self.workspace.root)])
        return fingerprint(seen)

    def changed_digest(self) -> str | None:
        """The files' present digest, if the study is on hold and they have changed since; otherwise None."""
        if not self._path.exists():
            return None
        digest = self.files_digest()
        with suppress(OSError, ValueError):
            if json.loads(self._path.read_text()) == {_KEY: digest}:
                return None
        return digest

    def place(self, digest: str) -> None:
        """Put the study on hold until its files no longer have this digest."""
        with replacing(self._path) as draft:
            draft.write_text(json.dumps({_KEY: digest}))

    def lift(self) -> None:
        """End the hold, if there is one."""
        self._path.unlink(missing_ok=True)
