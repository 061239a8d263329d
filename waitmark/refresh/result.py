"""How a run ended."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from waitmark.errors import DataError
from waitmark.storage.workspace import Workspace


@dataclass(frozen=True)
class RunResult:
    """Only an unattended run ends as `waiting`, and only a recheck as `accepted` or `idle`."""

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
        return self.error or (str(self.report / "report.html") if self.report else "")


def blocked(reasons: str, page: Path) -> RunResult:
    return RunResult("blocked", error=reasons, gate_page=page, exit_code=DataError.exit_code)


def published(
    workspace: Workspace, name: str, version: str, *, computed: tuple[str, ...], cached: tuple[str, ...]
) -> RunResult:
    report = workspace.report(name, version)
    warnings = tuple(json.loads((report / "manifest.json").read_text(encoding="utf-8"))["warnings"])
    return RunResult("published", report, workspace.private(name, version), computed, cached, warnings)


def unchanged(workspace: Workspace, name: str, version: str) -> RunResult | None:
    """If this version is already published, make it the latest again. Every step of it counts as cached."""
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
