"""Writes files that appear whole or not at all, and that by default only their owner can read."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

DRAFT_PREFIX = ".tmp-"


def private_folder(path: Path) -> Path:
    """Create a folder, and its missing parents, for the owner alone."""
    if not path.parent.exists():
        private_folder(path.parent)
    path.mkdir(mode=0o700, exist_ok=True)
    return path


@contextmanager
def replacing(target: Path, *, private: bool = True, drafts: Path | None = None) -> Iterator[Path]:
    """Yield a draft path at which to make a file or folder, and rename it to `target` if the `with` block succeeds.

    The draft is flushed to disk first, so `target` is never half written. With `private`, only the owner can read it.
    The draft lies in `drafts`, by default beside the target; both must be on one file system.
    """
    if private:
        private_folder(target.parent)
    else:
        target.parent.mkdir(parents=True, exist_ok=True)
    holder = Path(tempfile.mkdtemp(prefix=DRAFT_PREFIX, dir=drafts or target.parent))
    try:
        draft = holder / target.name
        yield draft
        for path in [*draft.rglob("*"), draft]:
            if private:
                path.chmod(0o700 if path.is_dir() else 0o600)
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
