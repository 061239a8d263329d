"""Hides small counts, which could identify a person.

The page and the CSVs are both made from what `disclose` returns, and from nothing else.
"""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from waitmark.analyses.findings import Findings
from waitmark.report.accuracy_disclosure import AccuracyDisclosure
from waitmark.report.exit_disclosure import disclose_exits
from waitmark.report.small_counts import UNDISCLOSED, SmallCounts

_COUNT_COLUMNS = ("candidates", "patients", "deaths", "censored", "at_risk", "match_relaxed", "count", "rows", "moved")

# The counts that appear in sentences, by their key in the facts. One of the first kind is also hidden when it is close
# to the cohort's size, since subtracting it would reveal a small count.
_OUT_OF_COHORT = ("candidates", "people", "events", "censored", "imputed", "scored")
_ALONE = (
    *("recipients", "deaths", "deaths_within_horizon", "in_cox", "selected", "always_selected", "capped", "rows"),
    *("zero_follow_up", "made_active", "clipped", "positive", "unscored"),
    *("match_relaxed", "without_donors", "without_draw"),
)
_PARTS = (  # section, part and total
    ("post_transplant", "deaths", "recipients"),
    ("post_transplant", "deaths_within_horizon", "deaths"),
    ("post_transplant", "deaths_within_horizon", "recipients"),
    ("post_transplant", "in_cox", "recipients"),
    ("selection", "selected", "candidates"),
    ("benefit", "positive", "scored"),
    ("benefit", "clipped", "scored"),
    ("urgency", "clipped", "rows"),
)
_RECIPIENTS = (("post_transplant", "recipients"), ("post_transplant", "in_cox"), ("selection", "selected"))
_EXITS = (("weights", "events"), ("auxiliary", "censored"), ("quality", "censored"))


def disclose(findings: Findings, manifest: Mapping[str, Any], threshold: int) -> tuple[Findings, dict[str, Any]]:
    """Copies of the findings and the manifest in which counts below `threshold` are hidden.

    So are the counts from which those could be worked out. A hidden cell of a table becomes a missing value, and a
    hidden count among the facts becomes a phrase such as "fewer than 11". The private tables are dropped.
    """
    rule, exact = SmallCounts(threshold), findings.facts
    outcomes = exact["cohort"]["outcomes"]
    hidden = {name for name, hide in zip(outcomes, rule.among(list(outcomes.values())), strict=True) if hide}
    accuracy = AccuracyDisclosure(findings.tables, exact.get("accuracy", {}), rule)
    tables = disclose_exits(findings.tables, rule, outcomes, hidden) | accuracy.tables()
    tables |= {name: _table(name, table, rule) for name, table in findings.tables.items() if name not in tables}
    _hide_observed_counts(tables)
    facts = _facts(exact, rule, hidden) | ({"accuracy": accuracy.facts()} if "accuracy" in exact else {})
    left_out = [count for own in exact.values() if isinstance(own, dict) for count in own.get("excluded", {}).values()]
    if rule.any_small([*left_out, *(step["count"] for step in manifest["cleaning"]), *outcomes.values()]):
        _blank(tables.get("files"), True, "rows")
    if "cross_sections" in tables and tables["cross_sections"]["candidates"].isna().sum() == 1:
        facts["landmark"]["rows"] = UNDISCLOSED
    if "death" in hidden:
        _blank(tables.get("windows"), True, "deaths", "censored")
    if "transplant" in hidden:  # its bins add up to the transplants
        _blank(tables.get("transplant_fit"), True, "candidates", "expected")
    if isinstance(facts.get("post_transplant", {}).get("in_cox"), str):
        _round_at_risk(tables.get("selection_band"), threshold)
    warnings = [x | {"message": rule.sentence(x["message"])} for x in map(accuracy.warning, manifest["warnings"])]
    shown = dict(manifest) | facts | {"warnings": warnings}
    return replace(findings, tables=tables, facts=facts, private={}), shown


def _blank(table: pd.DataFrame | None, rows: Any, *columns: str) -> None:
    if table is not None:
        for column in columns:
            table[column] = table[column].mask(np.broadcast_to(rows, len(table)))


def _hide_observed_counts(tables: Mapping[str, pd.DataFrame]) -> None:
    """Where a column's number of missing values is hidden, hide the observed counts that would give it back."""
    if (missing := tables.get("missing_values")) is None:
        return
    for among, column in missing.loc[missing["candidates"].isna(), ["among", "column"]].to_numpy():
        if (values := tables.get("imputed_values")) is not None:
            _blank(values, (values["among"] == among) & (values["column"] == column), *values.select_dtypes("number"))
        if among == "candidates":
            described = tables["characteristics"]
            _blank(described, (described["column"] == column) & (described["level"] == ""), "candidates")


def _round_at_risk(band: pd.DataFrame | None, threshold: int) -> None:
    """Round down the band's numbers at risk, since the first would reveal the hidden number of recipients.

    The figure needs them only roughly.
    """
    if band is not None:
        step = 10 * threshold
        band["at_risk"] = (band["at_risk"] // step * step).replace(0, pd.NA)


def _within(table: pd.DataFrame, by: str, column: str, rule: SmallCounts) -> Any:
    """Mark the rows to hide, given that the counts in `column` add up to a known total within each value of `by`."""
    hidden = np.zeros(len(table), bool)
    for rows in table.groupby(by, sort=False).indices.values():
        hidden[rows] = rule.among(table[column].to_numpy()[rows])
    return hidden


def _table(name: str, exact: pd.DataFrame, rule: SmallCounts) -> pd.DataFrame:
    counts = [column for column in _COUNT_COLUMNS if column in exact and exact[column].dtype.kind in "iu"]
    table = exact.astype(dict.fromkeys(counts, "Int64"))
    for column in counts:
        _blank(table, rule.small(exact[column]), column)
    if "deaths" in counts and "candidates" in counts:
        ended = [column for column in ("deaths", "censored") if column in counts]
        parts = exact[ended].assign(rest=exact["candidates"] - exact[ended].sum(axis=1))
        _blank(table, rule.small(parts).any(axis=1), *ended)
    for rows, columns in _also_hidden(name, exact, counts, rule):
        _blank(table, rows, *columns)
    return table.dropna().reset_index(drop=True) if name == "correction_bins" else table


def _also_hidden(name: str, table: pd.DataFrame, counts: list[str], rule: SmallCounts) -> list[tuple[Any, list[str]]]:
    """The rows and columns of a table that must be hidden besides its small counts.

    They are the other parts of a total, and whatever is computed from a hidden count or describes too few people.
    """
    match name:
        case "outcomes":
            return [(rule.among(table["candidates"]), ["candidates", "share"])]
        case "cohort_flow":  # the number read is the total of the steps
            return [
                ((table["action"] == "read") & rule.any_small(table["count"][table["action"] != "repaired"]), counts)
            ]
        case "exclusions":  # the cohort's flow gives each reason's total
            return [(_within(table, "reason", "candidates", rule), ["candidates"])]
        case "missing_values":  # a candidate may lack several columns, so these add up to no total
            known = table["candidates"] / table["share"] - table["candidates"]
            return [(rule.small(table["candidates"]) | rule.small(known.round()), ["candidates", "share"])]
        case "imputed_values":
            parts = table.assign(part=table.groupby(["among", "column", "source"]).ngroup())
            return [(_within(parts, "part", "candidates", rule), list(table.select_dtypes("number")))]
        case "characteristics":
            return [(_within(table, "column", "candidates", rule), list(table.columns[2:]))]
        case "correction_groups":  # the cohort's mean would give back one group's
            return [(rule.among(table["candidates"]), list(table.columns[1:]))]
        case "correction_top":  # any one of the four gives the rest
            return [(rule.any_small(table["candidates"]), ["candidates"])]
        case "correction_bins" | "cross_sections":
            return [(rule.among(table["candidates"]), counts)]
        case "effective_size":
            return [(rule.small(table["at_risk"]), ["effective_size"])]
        case "calibration":
            return [(_within(table, "method", column, rule), [column]) for column in counts]
        case "quality_means":
            is_group = (table["group"] != table["group"].iloc[0]).to_numpy()
            groups = table.assign(candidates=table["candidates"] * is_group)
            return [(_within(groups, "method", "candidates", rule) & is_group, ["candidates"])]
        case "residuals" | "transplant_fit":  # each thing that the bins are set against splits the whole again
            return [(_within(table, "against", "candidates", rule), list(table.select_dtypes("number")))]
        case "overlap":
            return [
                (rule.among(table["candidates"]), list(table.select_dtypes("number"))),
                (rule.small(table["at_risk"]), ["effective_size"]),
            ]
        case "windows":  # its rows overlap, so they add up to no total
            return []
    if "candidates" in counts:  # any other table may split the cohort, and describe those whom it counts
        return [(rule.among(table["candidates"]), list(table.select_dtypes("number")))]
    return []


def _facts(exact: dict[str, Any], rule: SmallCounts, hidden_outcomes: set[str]) -> dict[str, Any]:
    facts, size = deepcopy(exact), exact["cohort"]["candidates"]
    _reword(facts, rule, size)
    facts["cohort"]["outcomes"] |= dict.fromkeys(hidden_outcomes, UNDISCLOSED)
    linked = [(own, part) for own, part, total in _PARTS if _is_near(exact.get(own), part, total, rule)]
    if hidden_outcomes:
        linked += _EXITS
    if post := exact.get("post_transplant"):
        gap = exact["cohort"]["outcomes"]["transplant"] - post["recipients"]
        if "transplant" in hidden_outcomes or rule.any_small([gap, *post["excluded"].values()]):
            linked += _RECIPIENTS
    if rule.any_small(exact.get("selection", {}).get("period", {}).get("excluded", {}).values()):
        linked.append(("post_transplant", "in_cox"))  # with these groups, it adds up to the recipients
    if ("post_transplant", "in_cox") in linked:
        linked.append(("selection", "selected"))
    if rule.any_small(exact.get("selection", {}).get("excluded", {}).values()):
        linked.append(("selection", "candidates"))
    for section, key in linked:
        if section in facts and not isinstance(facts[section][key], str):
            facts[section][key] = UNDISCLOSED
    if "weights" in facts and isinstance(capped := rule.worded(round(exact["weights"]["share_capped"] * size)), str):
        facts["weights"]["share_capped"] = capped
    return facts


def _is_near(counts: Mapping[str, Any] | None, part: str, total: str, rule: SmallCounts) -> bool:
    return counts is not None and rule.any_small([counts[total] - counts[part]])


def _reword(facts: dict[str, Any], rule: SmallCounts, size: int) -> None:
    for key, value in facts.items():
        if key in ("excluded", "defaulted"):
            facts[key] = {reason: rule.worded(count) for reason, count in value.items()}
        elif isinstance(value, dict) and key != "held":
            _reword(value, rule, size)
        elif key in (*_ALONE, *_OUT_OF_COHORT) and isinstance(value, int | float):
            facts[key] = rule.worded(value, out_of=size if key in _OUT_OF_COHORT else None)
