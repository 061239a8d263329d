"""What an analysis contributes to a published version."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, fields
from functools import reduce
from operator import or_
from typing import Any, Literal

import pandas as pd

from waitmark.stats.curves import Curve
from waitmark.stats.estimate import Estimate

Status = Literal["fails", "untestable", "passes", "not checked"]  # in the order of the report


@dataclass(frozen=True)
class Notice:
    """A warning for the user: a short code, such as `penalised-fit`, and the message to show."""

    code: str
    message: str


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

    def __or__(self, other: "Findings") -> "Findings":
        pairs = {f.name: (getattr(self, f.name), getattr(other, f.name)) for f in fields(self)}
        return Findings(**{name: a + b if isinstance(a, tuple) else a | b for name, (a, b) in pairs.items()})

    @classmethod
    def merged(cls, parts: Iterable["Findings"]) -> "Findings":
        """All of these findings, in order."""
        return reduce(or_, parts, cls())


def one_check(assumption: str, check: str, status: Status, result: str, action: str = "") -> Findings:
    """Findings that hold only this line of the table of assumptions."""
    return Findings(checks=(Check(assumption, check, status, result, action),))
