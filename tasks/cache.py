"""Stores the results of cached steps.

They hold patient data, so they are kept in the workspace's private folder, and Prefect keeps only the key.
An entry names its files relative to its own folder, so it stays good when the workspace is moved or copied.
"""

import json
import os
import pickle
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from waitmark.gate.verdict import Verdict
from waitmark.storage.digests import file_digest
from waitmark.storage.private_files import replacing
from waitmark.warehouse.extract import Extract


def is_worth_keeping(value: object) -> bool:
    """Whether a result may be cached. A verdict whose checks could not run may not, so the next run tries again."""
    return not (isinstance(value, Verdict) and value.has_errors)


@dataclass(frozen=True)
class CacheEntry:
    """One step's result, as three files: Prefect's record, the pickled value, and the checksums of both."""

    folder: Path
    key: str

    @property
    def record(self) -> Path:
        """Where Prefect persists the task's own result."""
        return self.folder / self.key

    @property
    def payload(self) -> Path:
        """The file that holds the pickled value."""
        return self.folder / f"{self.key}.pickle"

    @property
    def checksums(self) -> Path:
        """The file that holds the digests of the entry's other files."""
        return self.folder / f"{self.key}.seal"

    def save(self, value: Any) -> None:
        """Write the value. The entry does not count as intact until `record_checksums` has been called."""
        self.checksums.unlink(missing_ok=True)
        if isinstance(value, Extract) and isinstance(value.store, Path):
            value = replace(value, store=Path(self._relative(value.store)))
        with replacing(self.payload) as draft, draft.open("wb") as file:
            pickle.dump(value, file, protocol=5)

    def record_checksums(self, value: Any) -> None:
        """Record the digest of every file of the entry, once Prefect has written its own.

        With its caching switched off, Prefect writes none, and the entry never counts as intact.
        """
        if not self.record.exists():
            return
        files = [self.record, self.payload]
        if isinstance(value, Extract) and isinstance(value.store, Path):
            files.append(value.store)
        self.record.chmod(0o600)
        with replacing(self.checksums) as draft:
            draft.write_text(json.dumps({self._relative(path): file_digest(path) for path in files}))

    def is_intact(self) -> bool:
        """Whether the entry is complete and undamaged."""
        try:
            digests = json.loads(self.checksums.read_text())
            return self.payload.name in digests and all(file_digest(self._full(p)) == x for p, x in digests.items())
        except (OSError, ValueError, AttributeError, TypeError):
            return False

    def load(self) -> Any:
        """Read the value back, and mark the entry as recently used."""
        self.checksums.touch()  # pruning goes by the time of last use
        with self.payload.open("rb") as file:
            value = pickle.load(file)
        if isinstance(value, Extract) and isinstance(value.store, Path):
            return replace(value, store=self._full(value.store))
        return value

    def _full(self, relative: Path | str) -> Path:
        return Path(os.path.normpath(self.folder / relative))

    def _relative(self, path: Path) -> str:
        return os.path.relpath(path, self.folder)
