"""Brings what a workspace already holds under the rule in `permissions`. It changes only modes and groups.

A workspace may be a folder that its user also keeps other things in. Those are left alone, and so is the mode of any
folder that holds them, since it decides who can reach them.
"""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from waitmark.storage.permissions import PRIVATE, PUBLISHED, set_readers
from waitmark.storage.private_files import DRAFT_PREFIX

VERSION = "[0-9a-f]{12}"


@dataclass
class Sweep:
    """How many files and folders a sweep changed, and those that the system would not let it change."""

    changed: int = 0
    refused: list[Path] = field(default_factory=list)

    def tree(self, path: Path, group: int | None) -> None:
        """Apply the rule to a file, or to a folder and all that it holds. No link is followed."""
        with self._trying(path):
            self.changed += set_readers(path, None if _is_draft(path) else group)
            if _is_folder(path) and not _is_draft(path):  # another process may be writing a draft
                for child in path.iterdir():
                    self.tree(child, group)

    def published(self, path: Path, group: int | None) -> None:
        """Apply the rule to what is Waitmark's in one of the workspace's published entries."""
        if path.name not in ("checks", "replications", "reports") or not _is_folder(path):
            self.tree(path, group)
            return
        with self._trying(path):
            children = {child: _holds_versions(child) for child in path.iterdir()}
            for child in filter(children.get, children):
                self.tree(child, group)
            if all(children.values()):
                self.changed += set_readers(path, group)

    def root(self, root: Path, group: int | None) -> None:
        """Apply the rule to the workspace's own folder, if it is this user's and holds nothing else."""
        with self._trying(root):
            is_only_ours = all(path.name in (*PUBLISHED, *PRIVATE) or _is_draft(path) for path in root.iterdir())
            if is_only_ours and root.stat().st_uid == os.geteuid():
                self.changed += set_readers(root, group, may_list=False)

    @contextmanager
    def _trying(self, path: Path) -> Iterator[None]:
        try:
            yield
        except FileNotFoundError:  # not made yet, or just removed by another process
            pass
        except OSError:
            self.refused.append(path)


def sweep(root: Path, group: int | None) -> Sweep:
    """Apply the rule to the workspace at `root`, letting `group`, if there is one, read the published part."""
    done = Sweep()
    for path in (root / name for name in PRIVATE):
        done.tree(path, None)
        if path.is_symlink() and path.exists() and path.stat().st_mode & 0o077:
            done.refused.append(path)
    for name in PUBLISHED:
        done.published(root / name, group)
    done.root(root, group)
    return done


def _is_folder(path: Path) -> bool:
    return path.is_dir() and not path.is_symlink()


def _is_draft(path: Path) -> bool:
    return path.name.startswith(DRAFT_PREFIX)


def _holds_versions(path: Path) -> bool:
    """Whether Waitmark made this folder: it is a version, or holds versions or gate pages, or is still empty."""
    if not (_is_folder(path) and os.access(path, os.R_OK)):
        return False
    names = [child.name for child in path.iterdir() if not _is_draft(child)]
    return not names or any(re.fullmatch(rf"{VERSION}(\.html)?", name) for name in (path.name, *names))
