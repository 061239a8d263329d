"""Where a workspace keeps things. It imports nothing heavy, so that commands can start quickly."""

import json
import os
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from waitmark.errors import InputError
from waitmark.storage.locking import locked
from waitmark.storage.notices import notice
from waitmark.storage.permissions import MARKER, group_id, may_give_to, shared_group
from waitmark.storage.private_files import private_folder, replacing
from waitmark.storage.published import named_version
from waitmark.storage.sweep import sweep
from waitmark.wording import counted

FORMAT = 1
DEFAULT = Path("waitmark-workspace")


def is_workspace(folder: Path) -> bool:
    return os.path.isfile(folder / MARKER)


@dataclass(frozen=True)
class Workspace:
    """The folder that holds versions, the cache and private files, and the path of each thing in it.

    Under `private/`, Waitmark's own folders start with an underscore. A study's name cannot, so the two never clash.
    """

    root: Path

    @classmethod
    def open(cls, path: Path | str) -> "Workspace":
        """Open the workspace at this path for writing, creating it if it is new.

        Any of its files that break the rule for permissions are brought under it, with a notice on standard error.
        """
        workspace = cls(Path(path).expanduser().resolve())
        with workspace._writing():
            workspace.root.parent.mkdir(parents=True, exist_ok=True)
            private_folder(workspace.root)
            if not os.access(workspace.root, os.W_OK):
                raise PermissionError(13, "Permission denied")
            group = workspace._marker().get("group")
            for folder in (workspace.root / "private", workspace.prefect, workspace.drafts):
                if not os.access(private_folder(folder), os.W_OK):
                    raise PermissionError(13, "Permission denied")
            if changed := workspace._apply_rule():
                rule = (
                    f"The group {group} may read the published part, and all else is its owner's alone."
                    if group
                    else "Only their owner may read them. To let a group read the reports, run `waitmark share GROUP`."
                )
                notice(f"Changed the permissions of {counted(changed, 'path')} in {workspace.root}. {rule}")
        return workspace

    def share(self, group: str | None) -> int:
        """Let this Unix group read the published part from now on, or with None nobody but the owner.

        Returns the number of files and folders that were changed.
        """
        if group is not None:
            if (number := group_id(group)) is None:
                raise InputError(f"There is no group named {group!r}. The command `id` lists yours.")
            if not may_give_to(number):
                raise InputError(f"You are not in the group {group!r}. Join it, and log in again.")
        with self._writing(), self.lock("changing who may read it"):
            others = {key: value for key, value in self._marker().items() if key != "group"}
            self._write_marker(others | ({} if group is None else {"group": group}))
            return self._apply_rule()

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(
                f"Cannot write to the workspace {self.root}: {error.strerror}. Choose another with --workspace."
            ) from None

    def _apply_rule(self) -> int:
        done = sweep(self.root, shared_group(self.root))
        if done.refused:
            notice(
                f"Warning: cannot set the permissions of {counted(len(done.refused), 'path')}, such as "
                f"{done.refused[0]}. A link's target, or another user's file, has to be set by hand."
            )
        return done.changed

    def _marker(self) -> dict[str, Any]:
        """Read `workspace.json`, writing it if it is missing, and refuse a format that is not known."""
        marker = self.root / MARKER
        if not marker.exists():
            self._write_marker({"format": FORMAT})
        try:
            content: dict[str, Any] = json.loads(marker.read_text())
            is_known = content["format"] <= FORMAT
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{marker} is damaged. Delete it, and it will be written again.") from None
        if not is_known:
            raise InputError(f"The workspace {self.root} has a newer format than {FORMAT}. Upgrade Waitmark.")
        return content

    def _write_marker(self, content: dict[str, Any]) -> None:
        with replacing(self.root / MARKER) as draft:
            draft.write_text(json.dumps(content) + "\n")

    @property
    def prefect(self) -> Path:
        return self.root / "prefect"

    @property
    def password(self) -> Path:
        return self.prefect / "password"

    @property
    def served_port(self) -> Path:
        return self.prefect / "port"

    @property
    def server_log(self) -> Path:
        return self.prefect / "server.log"

    @property
    def holds(self) -> Path:
        return self.root / "private" / "_holds"

    @property
    def drafts(self) -> Path:
        return self.root / ".drafts"

    @property
    def warehouse(self) -> Path:
        return self.root / "private" / "_warehouse"

    @property
    def cache(self) -> Path:
        return self.root / "private" / "_cache"

    @property
    def demo(self) -> Path:
        return self.root / "private" / "_demo"

    @property
    def faults(self) -> Path:
        return self.root / "private" / "_faults"

    def reports(self, name: str) -> Path:
        return self.root / "reports" / name

    def report(self, name: str, version: str) -> Path:
        return self.reports(name) / version

    def private(self, name: str, version: str) -> Path:
        """The folder of a version's private files, which hold patient data."""
        return self.root / "private" / name / version

    def replication(self, version: str) -> Path:
        return self.root / "replications" / version

    def gate_page(self, name: str, version: str) -> Path:
        return self.root / "checks" / name / f"{version}.html"

    def gate_rows(self, name: str, version: str) -> Path:
        """The private file that lists the rows that failed the gate's checks."""
        return self.root / "private" / "_checks" / name / f"{version}.csv"

    def is_published(self, name: str, version: str) -> bool:
        """Whether both the version's report and its private files exist."""
        return self.report(name, version).is_dir() and self.private(name, version).is_dir()

    def latest(self, name: str) -> str | None:
        """Return the latest published version of the study with this name, or None if `latest` names none."""
        return named_version(self.reports(name) / "latest")

    def mark_latest(self, name: str, version: str) -> None:
        """Record this version as the study's latest."""
        if self.latest(name) != version:
            with replacing(self.reports(name) / "latest", private=False, drafts=self.drafts) as draft:
                draft.write_text(version + "\n")

    def lock(
        self, doing: str | None = None, *, on_wait: Callable[[str], object] | None = None
    ) -> AbstractContextManager[None]:
        """Hold the workspace's lock, so that only one run uses it at a time and a second waits.

        A process that has to wait says once who holds the lock, on standard error and to `on_wait`. `doing` is what
        this one tells those who wait for it, such as "refreshing study". The system frees the lock when its process
        ends, however it ends.
        """
        return locked(self.root / ".lock", doing, on_wait)
