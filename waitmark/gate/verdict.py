"""The outcome of the gate."""

from dataclasses import dataclass, field, replace
from typing import Literal

import pandas as pd

from waitmark.messages import Message, as_message
from waitmark.warehouse.summary import Profile, TableSummary

Status = Literal["passed", "cleaned", "failed", "not run"]  # `cleaned`: a registry's cleaning mended a few rows
SITE = "site."  # starts the name of each check that comes from a site's own suites
_MESSAGES_SHOWN = 5


@dataclass(frozen=True)
class Raised:
    """An error that kept a check from running. `kind` is its type. `text` can quote cells, so it is private."""

    kind: str
    text: str = field(repr=False)
    stopped_suite: bool = False  # whether it stopped every check of a suite, and not one alone


Answer = bool | Raised | None  # whether an expectation holds, or the error that it raised, or None if it did not run


@dataclass(frozen=True)
class Check:
    """The result of one check: the rule, whether it held, and if not the number of offending rows and a message."""

    name: str
    rule: str
    file: str
    severity: str
    status: Status
    rows: int = 0
    message: str = ""
    can_waive: bool = False
    waiver: str | None = None  # the study's reason for waiving this failure
    # The covariates that the checked column goes into. If any are named, only a study that uses one is blocked.
    feeds: tuple[str, ...] = field(default=(), metadata={"private": True})

    @property
    def blocks(self) -> bool:
        """Whether this check stops the run, as a critical failure does unless it is waived.

        A check that raised an error or did not run blocks too, whatever its severity.
        """
        return self.status == "not run" or (self.status == "failed" and self.severity == "critical" and not self.waiver)

    @property
    def has_error(self) -> bool:
        """Whether an error kept this check from running.

        A check that was skipped for a missing column is also `not run`, but has no message.
        """
        return self.status == "not run" and bool(self.message)

    @property
    def warning(self) -> str:
        return Message(as_message(self.message), " Waived: ", as_message(self.waiver)) if self.waiver else self.message


@dataclass(frozen=True)
class Verdict:
    """The results of all the checks on an extract, with summaries of its tables and covariates."""

    checks: tuple[Check, ...]
    summary: dict[str, TableSummary]
    offending_rows: pd.DataFrame  # the columns are check, file, row and id; the ids make it private
    profiles: dict[str, Profile] = field(default_factory=dict)
    errors: tuple[Raised, ...] = ()

    def joined(self, other: "Verdict") -> "Verdict":
        """This verdict, with another's checks, offending rows and errors after its own."""
        rows = pd.concat([self.offending_rows.astype(object), other.offending_rows], ignore_index=True)
        return replace(self, checks=self.checks + other.checks, offending_rows=rows, errors=self.errors + other.errors)

    @property
    def is_blocked(self) -> bool:
        return any(check.blocks for check in self.checks)

    @property
    def has_errors(self) -> bool:
        """Whether an error kept any check from running. Such a verdict blocks, and a later run may do better."""
        return any(check.has_error for check in self.checks)

    @property
    def findings(self) -> list[Check]:
        """The checks that have something to say: those that block, then those that warn, then the rest."""
        said = [check for check in self.checks if check.message]
        return sorted(said, key=lambda check: (not check.blocks, check.status == "cleaned"))

    @property
    def warnings(self) -> list[Check]:
        """The checks that failed but do not block, including those that were waived."""
        return [check for check in self.checks if check.status == "failed" and not check.blocks]

    @property
    def reasons(self) -> str:
        """The messages of the first few checks that block, one to a line, and the number of others."""
        messages = list(dict.fromkeys(check.message for check in self.checks if check.blocks and check.message))
        more = len(messages) - _MESSAGES_SHOWN
        return "\n".join(messages[:_MESSAGES_SHOWN] + [f"And {more} more."] * (more > 0))
