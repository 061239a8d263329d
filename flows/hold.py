"""Remembers that a study is held up by its files, and as what they were last seen."""

import json
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from waitmark.errors import InputError
from waitmark.fingerprint import file_digest, fingerprint
from waitmark.private_files import replacing
from waitmark.releases import signature
from waitmark.study import load_study
from waitmark.workspace import Workspace


@dataclass(frozen=True)
class Hold:
    """Each state of the files is tried once, so a refresh that blocks again starts no loop."""

    workspace: Workspace
    study: Path

    @property
    def _study_file(self) -> Path:
        return (self.study / "study.toml" if self.study.is_dir() else self.study).resolve()

    @property
    def _path(self) -> Path:
        return self.workspace.holds / f"{fingerprint(self._study_file)[:16]}.json"

    def look(self) -> str:
        """A digest of the study file and of the extract's listing. No extract is read."""
        seen: list[object] = []
        with suppress(OSError, InputError):
            seen.append(file_digest(self._study_file))
            files = signature(Path(load_study(self.study).extract.path))
            seen.append([file for file in files if not Path(file[0]).is_relative_to(self.workspace.root)])
        return fingerprint(seen)

    def change(self) -> str | None:
        """The present look, if the study is held and its files have changed since."""
        if not self._path.exists():
            return None
        look = self.look()
        with suppress(OSError, ValueError):
            if json.loads(self._path.read_text()) == {"look": look}:
                return None
        return look

    def place(self, look: str) -> None:
        with replacing(self._path) as draft:
            draft.write_text(json.dumps({"look": look}))

    def lift(self) -> None:
        self._path.unlink(missing_ok=True)
