"""What an analysis contributes to a published version."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, fields
from functools import reduce
from operator import or_
from typing import Any, Literal, NamedTuple

import pandas as pd

from waitmark.analyses.futures import Future, Known
from waitmark.analyses.support.fits import Support
from waitmark.errors import WaitmarkError
from waitmark.stats.curves import Curve
from waitmark.stats.estimate import Estimate

Status = Literal["fails", "untestable", "passes", "not checked"]  # in the order of the report


@dataclass(frozen=True)
class Notice:
    """A warning for the user: a short code, such as `penalised-fit`, and the message to show.

    If the message gives a number, make it a `Message`. In plain text, the report takes any number to count people.
    """

    code: str
    message: str

    def about(self, method: str, section: str = "urgency") -> "MethodNotice":
        """This warning, marked as concerning only the method whose results are in that section of the report."""
        return MethodNotice(self.code, self.message, method, section)


@dataclass(frozen=True)
class MethodNotice(Notice):
    """A warning that concerns one method alone. If that is only a comparison, a version may give it as a remark."""

    method: str
    section: str


@dataclass(frozen=True)
class Check:
    """One line of the table of assumptions.

    `result` is a sentence that gives the size of any fault. `action` says what to do, and is empty if the check passes.
    The report gives a readable name to a term that `result` has in backticks. Neither may hold a count of patients,
    or one patient's value.
    """

    assumption: str
    check: str
    status: Status
    result: str
    action: str = ""


@dataclass(frozen=True)
class Findings:
    """What a model publishes: estimates, curves, tables, counts and warnings. The operator `|` merges two of them."""

    estimates: dict[tuple[str, str], Estimate] = field(default_factory=dict)  # by model and method
    curves: dict[str, Curve] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)  # published as CSV
    private: dict[str, pd.DataFrame] = field(default_factory=dict)  # row-level, as Parquet
    # The same for tables that are too long to hold at once. Each function yields one's parts, when it is written.
    private_in_parts: dict[str, Callable[[], Iterator[pd.DataFrame]]] = field(default_factory=dict, kw_only=True)
    models: dict[str, Any] = field(default_factory=dict)  # for model.json
    facts: dict[str, Any] = field(default_factory=dict)  # counts, for the manifest and the page
    warnings: tuple[Notice, ...] = ()
    checks: tuple[Check, ...] = ()  # of the models' assumptions
    # What an export needs: the people behind each of `estimates`, and the times of the events behind each curve.
    supports: dict[tuple[str, str], Support] = field(default_factory=dict, kw_only=True)
    event_times: tuple[pd.DataFrame, ...] = field(default=(), kw_only=True)

    def __or__(self, other: "Findings") -> "Findings":
        pairs = {f.name: (getattr(self, f.name), getattr(other, f.name)) for f in fields(self)}
        return Findings(**{name: a + b if isinstance(a, tuple) else a | b for name, (a, b) in pairs.items()})

    @classmethod
    def merged(cls, parts: Iterable["Findings"]) -> "Findings":
        """All of these findings, in order."""
        return reduce(or_, parts, cls())


class Spare(NamedTuple):
    """Findings that a version can do without. If one of their steps fails, `instead` turns its error into a warning.

    It may also raise the error, if that is of a kind which must stop the run.
    """

    found: Future[Findings]
    instead: Callable[[WaitmarkError], Findings]


Part = Future[Findings] | Spare  # of a version's findings


def settled(part: Part) -> Future[Findings]:
    """The future of a part's findings. For a spare part, this waits to see whether it failed."""
    if not isinstance(part, Spare):
        return part
    return Known(part.instead(error)) if (error := part.found.error()) else part.found


def one_check(assumption: str, check: str, status: Status, result: str, action: str = "") -> Findings:
    """Findings that hold only this line of the table of assumptions."""
    return Findings(checks=(Check(assumption, check, status, result, action),))
