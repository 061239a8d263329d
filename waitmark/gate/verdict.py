"""The outcome of the gate."""

from dataclasses import dataclass, field
from typing import Literal

import pandas as pd

from waitmark.warehouse.summary import Profile, TableSummary

Status = Literal["passed", "failed", "not run"]
_MESSAGES_SHOWN = 5


@dataclass(frozen=True)
class Check:
    name: str
    rule: str
    file: str
    severity: str
    status: Status
    rows: int = 0
    message: str = ""
    can_waive: bool = False
    waiver: str | None = None  # the study's reason

    @property
    def blocks(self) -> bool:
        """A check that raised or did not run blocks, whatever its severity."""
        return self.status == "not run" or (self.status == "failed" and self.severity == "critical" and not self.waiver)

    @property
    def warning(self) -> str:
        return f"{self.message} Waived: {self.waiver}" if self.waiver else self.message


@dataclass(frozen=True)
class Verdict:
    checks: tuple[Check, ...]
    summary: dict[str, TableSummary]
    offending_rows: pd.DataFrame  # check, file, row and id: private
    profiles: dict[str, Profile] = field(default_factory=dict)

    @property
    def is_blocked(self) -> bool:
        return any(check.blocks for check in self.checks)

    @property
    def warnings(self) -> list[Check]:
        return [check for check in self.checks if check.status == "failed" and not check.blocks]

    @property
    def reasons(self) -> str:
        messages = [check.message for check in self.checks if check.blocks and check.message]
        more = len(messages) - _MESSAGES_SHOWN
        return "\n".join(messages[:_MESSAGES_SHOWN] + [f"And {more} more."] * (more > 0))
