"""Hides small counts, which could identify a person, as the declarations in `declared/` say.

The page and the CSVs are both made from what `disclose` returns, and from nothing else. So is the export, which goes on
to round and withhold more.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from waitmark.analyses.findings import Findings
from waitmark.report.accuracy_disclosure import AccuracyDisclosure
from waitmark.report.declared.facts import FACTS, Keys, mapped
from waitmark.report.declared.kinds import Count, Exact, Kind, Share, Table, Working
from waitmark.report.declared.tables import assumed
from waitmark.report.small_counts import UNDISCLOSED, SmallCounts


def disclose(findings: Findings, manifest: Mapping[str, Any], threshold: int) -> tuple[Findings, dict[str, Any]]:
    """Copies of the findings and the manifest in which counts below `threshold` are hidden.

    So are the counts from which those could be worked out. A hidden cell of a table becomes a missing value, and a
    hidden count among the facts becomes a phrase such as "fewer than 11". The private tables are dropped.
    """
    rule = SmallCounts(threshold)
    exact = Exact(rule, findings.tables, findings.facts, tuple(step["count"] for step in manifest["cleaning"]))
    declared = {name: assumed(name, table) for name, table in findings.tables.items()}
    judged = {name: table for name, table in findings.tables.items() if declared[name].judged}
    accuracy = AccuracyDisclosure(judged, exact.fact("accuracy", {}), rule)
    others = {name: _table(table, declared[name], exact) for name, table in exact.tables.items() if name not in judged}
    tables = others | accuracy.tables()
    facts = mapped(exact.facts, FACTS, partial(_fact, exact))
    facts["cohort"]["outcomes"] |= dict.fromkeys(exact.hidden_outcomes, UNDISCLOSED)
    if "accuracy" in facts:
        facts["accuracy"] = accuracy.facts()
    if isinstance(facts.get("post_transplant", {}).get("in_cox"), str):
        _round_at_risk(tables.get("selection_band"), threshold)
    warnings = [x | {"message": rule.sentence(x["message"])} for x in map(accuracy.warning, manifest["warnings"])]
    shown = dict(manifest) | facts | {"warnings": warnings}
    return replace(findings, tables=tables, facts=facts, private={}, private_in_parts={}), shown


def blank(table: pd.DataFrame, rows: Any, *columns: str) -> None:
    """Make these rows of these columns missing, in place. `rows` marks each row, or all of them at once."""
    marked = np.broadcast_to(np.asarray(rows, bool), len(table))
    for column in columns:
        if column in table:
            values = table[column].astype("boolean") if table[column].dtype.kind == "b" else table[column]
            table[column] = values.mask(marked)


def _table(rows: pd.DataFrame, declared: Table, exact: Exact) -> pd.DataFrame:
    kinds = {name: kind for name, kind in declared.columns.items() if name in rows}
    counts = [name for name, kind in kinds.items() if isinstance(kind, Count) and rows[name].dtype.kind in "iu"]
    table = rows.astype(dict.fromkeys(counts, "Int64"))
    for name in counts:
        blank(table, exact.rule.small(rows[name]), name)
    for rule in declared.rules if len(rows) else ():
        for hidden, columns in rule(rows, exact):
            blank(table, hidden, *columns)
    table = table.drop(columns=[name for name, kind in kinds.items() if isinstance(kind, Working)])
    return table.dropna(subset=counts).reset_index(drop=True) if declared.drops_hidden and counts else table


def _fact(exact: Exact, value: Any, kind: Kind | None, keys: Keys, _: Any) -> Any:
    """One fact as a sentence may give it. A whole number that is not declared is taken to be a count."""
    if isinstance(value, bool) or not isinstance(value, int | float | np.number):
        return value
    if isinstance(kind, Share) and (total := exact.fact(kind.of)):
        return worded if isinstance(worded := exact.rule.worded(round(value * total)), str) else value
    if kind is None and isinstance(value, int | np.integer):
        kind = Count()
    if not isinstance(kind, Count):
        return value
    worded = exact.rule.worded(value)
    is_near = exact.rule.any_small(exact.fact(total, value) - value for total in kind.out_of)
    is_linked = is_near or (kind.hidden_if is not None and kind.hidden_if(exact))
    return UNDISCLOSED if is_linked and not isinstance(worded, str) else worded


def _round_at_risk(band: pd.DataFrame | None, threshold: int) -> None:
    """Round down the band's numbers at risk, since the first would reveal the hidden number of recipients.

    The figure needs them only roughly.
    """
    if band is not None:
        step = 10 * threshold
        band["at_risk"] = (band["at_risk"] // step * step).replace(0, pd.NA)
