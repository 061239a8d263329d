"""Stores the results of cached steps.

They hold patient data, so they are kept in the workspace's private folder, and Prefect keeps only a handle.
An entry names its files relative to its own folder, so it stays good when the workspace is moved or copied.
"""

import json
import os
import pickle
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from weakref import WeakValueDictionary

from pydantic import BaseModel

from waitmark.analyses.futures import Derived, Future, map_futures, sources
from waitmark.gate.verdict import Verdict
from waitmark.storage.digests import file_digest, fingerprint
from waitmark.storage.private_files import replacing
from waitmark.warehouse.extract import Extract


def is_worth_keeping(value: object) -> bool:
    """Whether a result may be cached. A verdict whose checks could not run may not, so the next run tries again."""
    return not (isinstance(value, Verdict) and value.has_errors)


class Handle:
    """What a task returns in place of its result, and all that Prefect keeps of it.

    It is no tuple or dataclass, since Prefect would draw an edge from it to any task that is given an equal constant.
    """

    def __init__(self, key: str, digest: str, counts: dict[str, int], others: tuple[str, ...]) -> None:
        self.key = key
        self.digest = digest  # of the value, so that later steps stay cached if this one runs again and gives the same
        self.counts = counts  # for the log
        self.others = others  # any further files on which the value depends


@dataclass(frozen=True)
class CacheEntry:
    """One step's result, as three files: Prefect's record of its handle, the pickled value, and their checksums."""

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

    def save(self, value: Any, counts: dict[str, int]) -> Handle:
        """Write the value. The entry does not count as intact until `record_checksums` has been called."""
        self.checksums.unlink(missing_ok=True)
        handle = Handle(self.key, fingerprint(value), counts, ())
        if isinstance(value, Extract) and isinstance(value.store, Path):
            handle.others = (os.path.relpath(value.store, self.folder),)
            value = replace(value, store=Path(handle.others[0]))
        with replacing(self.payload) as draft, draft.open("wb") as file:
            pickle.dump(value, file, protocol=5)
        return handle

    def record_checksums(self, handle: Handle) -> None:
        """Record the digest of every file of the entry, once Prefect has written its own.

        If Prefect wrote none, as when its caching is switched off, the entry never counts as intact.
        """
        if self.record.exists():
            self.record.chmod(0o600)
            names = (self.record.name, self.payload.name, *handle.others)
            with replacing(self.checksums) as draft:
                draft.write_text(json.dumps({name: file_digest(self._full(name)) for name in names}))

    def is_intact(self) -> bool:
        """Whether the entry is complete and undamaged. This marks it as recently used, which pruning goes by."""
        try:
            os.utime(self.checksums)
            digests = json.loads(self.checksums.read_text())
            return self.payload.name in digests and all(file_digest(self._full(p)) == x for p, x in digests.items())
        except (OSError, ValueError, AttributeError, TypeError):
            return False

    def load(self) -> Any:
        """Read the value back."""
        with self.payload.open("rb") as file:
            value = pickle.load(file)
        if isinstance(value, Extract) and isinstance(value.store, Path):
            return replace(value, store=self._full(value.store))
        return value

    def _full(self, relative: Path | str) -> Path:
        return Path(os.path.normpath(self.folder / relative))


_in_use: WeakValueDictionary[Path, Any] = WeakValueDictionary()


@dataclass(frozen=True)
class Stored(Future[Any]):
    """The future of a result in the cache. It is in memory only while a step is using it, and once for all of those."""

    folder: Path
    handle: Handle

    def result(self) -> Any:
        entry = CacheEntry(self.folder, self.handle.key)
        if (value := _in_use.get(entry.payload)) is None:
            value = entry.load()
            with suppress(TypeError):  # a list or a tuple cannot be referred to weakly
                _in_use[entry.payload] = value
        return value

    def error(self) -> None:
        return None


def input_digests(arguments: Mapping[str, Any]) -> dict[str, str]:
    """The digest of each of a step's arguments. A section of the study has one for each of its settings."""
    digests: dict[str, str] = {}
    for name, value in map_futures(dict(arguments), _standing_for).items():
        if isinstance(value, BaseModel):
            digests |= {f"{name}.{setting}": fingerprint(own) for setting, own in value.model_dump().items()}
        else:
            digests[name] = fingerprint(value)
    return digests


def _standing_for(future: Future[Any]) -> Any:
    """What is digested for a future: its value, unless that would have to be read from a file."""
    if isinstance(future, Stored):
        return future.handle.digest
    if isinstance(future, Derived) and any(isinstance(each, Stored) for each in sources(future)):
        return future.function, map_futures(future.arguments, _standing_for)
    return future.result()
