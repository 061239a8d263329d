"""Where a workspace keeps things. It imports nothing heavy, so that commands can start quickly."""

import fcntl
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from waitmark.errors import InputError
from waitmark.storage.private_files import private_folder, replacing

FORMAT = 1
DEFAULT = Path("waitmark-workspace")


def is_workspace(folder: Path) -> bool:
    return os.path.isfile(folder / "workspace.json")


@dataclass(frozen=True)
class Workspace:
    """The folder that holds versions, the cache and private files, and the path of each thing in it.

    Under `private/`, Waitmark's own folders start with an underscore. A study's name cannot, so the two never clash.
    """

    root: Path

    @classmethod
    def open(cls, path: Path | str) -> "Workspace":
        """Open the workspace at this path, creating it if it is new, and check that it can be written to."""
        workspace = cls(Path(path).expanduser().resolve())
        try:
            workspace.root.mkdir(parents=True, exist_ok=True)
            workspace._require_known_format()
            for folder in (workspace.root / "private", workspace.prefect, workspace.drafts):
                private_folder(folder).chmod(0o700)
            if not os.access(workspace.root, os.W_OK):
                raise PermissionError(13, "Permission denied")
        except OSError as error:
            raise InputError(
                f"Cannot write to the workspace {workspace.root}: {error.strerror}. Choose another with --workspace."
            ) from None
        return workspace

    def _require_known_format(self) -> None:
        marker = self.root / "workspace.json"
        if not marker.exists():
            with replacing(marker, private=False) as draft:
                draft.write_text(json.dumps({"format": FORMAT}) + "\n")
        try:
            is_known = json.loads(marker.read_text())["format"] <= FORMAT
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{marker} is damaged. Delete it, and it will be written again.") from None
        if not is_known:
            raise InputError(f"The workspace {self.root} has a newer format than {FORMAT}. Upgrade Waitmark.")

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
        """Return the latest published version of the study with this name, or None if there is none."""
        marker = self.reports(name) / "latest"
        return marker.read_text().strip() if marker.is_file() else None

    def mark_latest(self, name: str, version: str) -> None:
        """Record this version as the study's latest."""
        if self.latest(name) != version:
            with replacing(self.reports(name) / "latest", private=False, drafts=self.drafts) as draft:
                draft.write_text(version + "\n")

    @contextmanager
    def lock(self) -> Iterator[None]:
        """Hold the workspace's lock, so that only one run uses it at a time and a second waits.

        The system frees the lock when its process ends, however it ends.
        """
        with (self.root / ".lock").open("a") as file:
            fcntl.flock(file, fcntl.LOCK_EX)
            yield
