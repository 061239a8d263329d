"""Writes files that appear whole or not at all, under the rule in `permissions`."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from waitmark.storage.permissions import readers_of, set_readers

DRAFT_PREFIX = ".tmp-"


def private_folder(path: Path) -> Path:
    """Create a folder, and its missing parents, for the owner alone."""
    return _folder(path, private=True)


def _folder(path: Path, *, private: bool) -> Path:
    if not path.is_dir():
        _folder(path.parent, private=private)
        path.mkdir(mode=0o700, exist_ok=True)
        path.chmod(0o700)
        set_readers(path, None if private else readers_of(path))
    return path


def open_in_place(path: Path, *, private: bool = True) -> TextIO:
    """Open a file that cannot be replaced, such as a lock or a log, to read and append. It is created if it is new.

    With `private`, only the owner can read it. Otherwise so can the group that its workspace is shared with.
    """
    _folder(path.parent, private=private)
    group = None if private else readers_of(path)

    def opener(name: str, flags: int) -> int:
        descriptor = os.open(name, flags, 0o600)
        try:
            set_readers(path, group)
        except OSError:
            os.close(descriptor)
            raise
        return descriptor

    return open(path, "a+", encoding="utf-8", opener=opener)


@contextmanager
def replacing(target: Path, *, private: bool = True, drafts: Path | None = None) -> Iterator[Path]:
    """Yield a draft path at which to make a file or folder, and rename it to `target` if the `with` block succeeds.

    The draft is flushed to disk first, so `target` is never half written. With `private`, only the owner can read it.
    Otherwise so can the group that its workspace is shared with, if there is one.

    The draft lies in `drafts`, by default beside the target; both must be on one file system.
    """
    _folder(target.parent, private=private)
    holder = Path(tempfile.mkdtemp(prefix=DRAFT_PREFIX, dir=drafts or target.parent))
    try:
        holder.chmod(0o700)
        draft = holder / target.name
        yield draft
        group = None if private else readers_of(target)
        for path in [*draft.rglob("*"), draft]:
            path.chmod(0o700 if path.is_dir() else 0o600)
            set_readers(path, group)
            _flush(path)
        draft.replace(target)
        _flush(target.parent)
    finally:
        shutil.rmtree(holder, ignore_errors=True)


def _flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
