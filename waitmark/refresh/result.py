"""The result of a run: how it ended, and where its files are."""

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from waitmark.errors import DataError
from waitmark.refresh.status import skipping
from waitmark.storage.workspace import Workspace


@dataclass(frozen=True)
class RunResult:
    """How a run ended, with the folders of its version and the names of the steps that were computed or cached.

    Only an unattended run ends as `waiting`, which means that its files are still arriving. Only a recheck ends as
    `accepted`, when corrected files pass the gate, or as `idle`, when there is nothing new to check. `crashed` and
    `cancelled` are recorded afterwards, for a run that gave no result. `skipped` lists the newer releases that were
    incomplete, each with its `release` and `reason`.
    """

    status: Literal[
        "published", "unchanged", "blocked", "failed", "waiting", "accepted", "idle", "crashed", "cancelled"
    ]
    report: Path | None = None
    private: Path | None = None
    computed: tuple[str, ...] = ()
    cached: tuple[str, ...] = ()
    warnings: tuple[dict[str, str], ...] = ()
    error: str | None = None
    gate_page: Path | None = None
    exit_code: int = 0
    skipped: tuple[dict[str, str], ...] = ()

    @property
    def summary(self) -> str:
        """The error if there is one, or else the path of the report's page, if any; then the skipped releases."""
        main = self.error or (str(self.report / "report.html") if self.report else "")
        return "\n".join(filter(None, [main, skipping(self.skipped)]))

    def warning(self, code: str, message: str) -> "RunResult":
        """The same result with one more warning."""
        return replace(self, warnings=(*self.warnings, {"code": code, "message": message}))

    def with_skipped(self, skipped: tuple[dict[str, str], ...]) -> "RunResult":
        """The same result for a run that passed over these releases."""
        return replace(self, skipped=skipped).warning("release-skipped", skipping(skipped)) if skipped else self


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
