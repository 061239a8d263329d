"""The result of a run: how it ended, and where its files are."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from waitmark.errors import DataError
from waitmark.storage.workspace import Workspace


@dataclass(frozen=True)
class RunResult:
    """How a run ended, with the folders of its version and the names of the steps that were computed or cached.

    Only an unattended run ends as `waiting`, which means that its files are still arriving. Only a recheck ends as
    `accepted`, when corrected files pass the gate, or as `idle`, when there is nothing new to check.
    """

    status: Literal["published", "unchanged", "blocked", "failed", "waiting", "accepted", "idle"]
    report: Path | None = None
    private: Path | None = None
    computed: tuple[str, ...] = ()
    cached: tuple[str, ...] = ()
    warnings: tuple[dict[str, str], ...] = ()
    error: str | None = None
    gate_page: Path | None = None
    exit_code: int = 0

    @property
    def summary(self) -> str:
        """The error if there is one, or else the path of the report's page, if any."""
        return self.error or (str(self.report / "report.html") if self.report else "")


def blocked(reasons: str, page: Path) -> RunResult:
    """The result of a run that the gate stopped. `page` is the gate's page, which gives the details."""
    return RunResult("blocked", error=reasons, gate_page=page, exit_code=DataError.exit_code)


def published(
    workspace: Workspace, name: str, version: str, *, computed: tuple[str, ...], cached: tuple[str, ...]
) -> RunResult:
    """The result of a run that has just published this version, with the warnings in its manifest."""
    report = workspace.report(name, version)
    warnings = tuple(json.loads((report / "manifest.json").read_text(encoding="utf-8"))["warnings"])
    return RunResult("published", report, workspace.private(name, version), computed, cached, warnings)


def unchanged(workspace: Workspace, name: str, version: str) -> RunResult | None:
    """If this version is already published, make it the latest again and return that result; otherwise None.

    The result lists every step of the version as cached.
    """
    if not workspace.is_published(name, version):
        return None
    workspace.mark_latest(name, version)
    report = workspace.report(name, version)
    manifest = json.loads((report / "manifest.json").read_text(encoding="utf-8"))
    return RunResult(
        "unchanged",
        report,
        workspace.private(name, version),
        (),
        tuple(manifest["timings"]),
        tuple(manifest["warnings"]),
    )
