"""The interpreter of `declared/`: it turns a version's exact findings into those that may be shown.

It hides small counts, which could identify a person, and then hands every table and fact to a policy. The report's
policy changes nothing more. The export's rounds and withholds. A page and its CSVs are made only from the result.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from waitmark.analyses.findings import Findings
from waitmark.report.declared.accuracy import hidden_wronged
from waitmark.report.declared.facts import DROP, FACT_RULES, FACTS, Fact, mapped
from waitmark.report.declared.kinds import Count, Exact, Kind, Proportion, Table, Working
from waitmark.report.declared.tables import assumed
from waitmark.report.declared.warnings import NOTICES
from waitmark.report.small_counts import UNDISCLOSED, SmallCounts


@dataclass(frozen=True)
class Policy:
    """The report's policy: counts below `threshold` are hidden, and all else is given whole."""

    threshold: int

    @property
    def rule(self) -> SmallCounts:
        return SmallCounts(self.threshold)

    def table(self, name: str, shown: pd.DataFrame, exact: pd.DataFrame) -> pd.DataFrame | None:
        """What is given of a table whose small counts are hidden, or None to leave it out."""
        return shown

    def fact(self, fact: Fact) -> Any:
        """What is given of a fact whose small count is hidden, or `DROP` to leave it out."""
        return fact.value


def disclose(
    findings: Findings, manifest: Mapping[str, Any], policy: Policy, *, only: Collection[str] | None = None
) -> tuple[Findings, dict[str, Any]]:
    """Copies of the findings and the manifest, as the policy gives them. The private tables are dropped.

    Small counts are hidden, and so are the counts from which those could be worked out. A hidden cell of a table
    becomes a missing value, and a hidden count among the facts becomes a phrase such as "fewer than 11". With
    `only`, no other tables are given, though all still count in what must be hidden.
    """
    exact = Exact(policy.rule, findings.tables, findings.facts, tuple(x["count"] for x in manifest["cleaning"]))
    revised = {name: rule(exact) for name, rule in FACT_RULES.items() if name in exact.facts}
    facts = disclosed_facts(findings.facts | revised, FACTS, exact, policy)
    tables = {}
    for name, rows in findings.tables.items():
        if only is not None and name not in only:
            continue
        if (given := policy.table(name, _hidden_cells(rows, assumed(name, rows), exact), rows)) is not None:
            tables[name] = given
    groups = {(x["by"], x["group"]) for x in hidden_wronged(exact)}
    notices = {
        kind: [x | {"message": policy.rule.sentence(x["message"], groups)} for x in manifest.get(kind, ())]
        for kind in NOTICES
    }
    shown = replace(findings, tables=tables, facts=facts, private={}, private_in_parts={})
    return shown, dict(manifest) | facts | notices


def disclosed_facts(
    facts: Mapping[str, Any], declared: Mapping[str, Kind], exact: Exact, policy: Policy, file: str = "manifest.json"
) -> dict[str, Any]:
    """A copy of some nested facts that belong to `file`, as the policy gives them."""

    def given(fact: Fact) -> Any:
        return policy.fact(replace(fact, value=_worded(fact, exact), file=file))

    return {name: x for name, own in facts.items() if (x := mapped(own, declared, given, (name,))) is not DROP}


def blank(table: pd.DataFrame, rows: Any, *columns: str) -> None:
    """Make these rows of these columns missing, in place. `rows` marks each row, or all of them at once."""
    marked = np.broadcast_to(np.asarray(rows, bool), len(table))
    for column in columns if marked.any() else ():
        if column in table:
            values = table[column].astype("boolean") if table[column].dtype.kind == "b" else table[column]
            table[column] = values.mask(marked)


def _hidden_cells(rows: pd.DataFrame, declared: Table, exact: Exact) -> pd.DataFrame:
    kinds = {name: kind for name, kind in declared.columns.items() if name in rows}
    counts = {name: kind for name, kind in kinds.items() if isinstance(kind, Count) and rows[name].dtype.kind in "iu"}
    table = rows.copy()
    for name, kind in counts.items():
        table[name] = table[name].astype("Int64")
        blank(table, exact.rule.small(rows[name]), name)
        if kind.rough_if and kind.rough_if(exact):
            step = 10 * exact.rule.threshold
            table[name] = (table[name] // step * step).replace(0, pd.NA)
    for rule in declared.rules if len(rows) else ():
        for hidden, columns in rule(rows, exact):
            blank(table, hidden, *columns)
    for name in (name for name, kind in kinds.items() if isinstance(kind, Working)):
        del table[name]
    return table.dropna(subset=list(counts)).reset_index(drop=True) if declared.drops_hidden and counts else table


def _worded(fact: Fact, exact: Exact) -> Any:
    """A fact's value, or the phrase that hides it. A whole number that is not declared is taken to be a count."""
    value, kind, rule = fact.value, fact.kind, exact.rule
    if isinstance(value, bool) or not isinstance(value, int | float | np.number):
        return value
    if kind is None and isinstance(value, int | np.integer):
        kind = Count()
    if isinstance(kind, Proportion) and rule.any_small([round(value * exact.fact(kind.of, 0))]):
        return rule.few
    if isinstance(kind, Count) and rule.any_small([value]):
        return rule.few
    return UNDISCLOSED if isinstance(kind, Count) and kind.gives_one_back(value, exact) else value
