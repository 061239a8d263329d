"""The rules that hide small groups in the tables and facts on how well the scores predict.

A small group loses its results in all of these tables at once. So does the next smallest group of the same column,
since subtraction from the whole would otherwise give them back.
"""

from typing import Any

import numpy as np
import pandas as pd

from waitmark.analyses.validation.accuracy import ALL, FEWEST_DEATHS
from waitmark.report.declared.kinds import Exact, Hidden
from waitmark.report.small_counts import UNDISCLOSED
from waitmark.stats.arrays import Bools, bools

Group = tuple[str, str, str]
_GROUP = ["at", "by", "group"]
_TABLES = ("accuracy", "true_accuracy", "group_gaps", "group_calibration")


def _groups(table: pd.DataFrame) -> list[Group]:
    return list(zip(table["at"], table["by"], table["group"], strict=True))


def _is_in(table: pd.DataFrame, groups: set[Group]) -> Bools:
    return bools([group in groups for group in _groups(table)])


def _totals(at: str, exact: Exact) -> list[int]:
    """How many were judged on the occasions `at`, of which there is one for each horizon."""
    return [x["candidates"] for x in exact.fact("accuracy.occasions") if x["at"] == at and "candidates" in x]


def _among(parts: Any, total: int, exact: Exact) -> Bools:
    """Mark the parts to hide, where what they leave of the total is one more part."""
    return exact.rule.among([*parts, max(total - sum(parts), 0)])[:-1]


def hidden_groups(exact: Exact) -> set[Group]:
    """The groups to hide. A group's size is the least that any table gives, or else the fewest that can be judged."""
    tables = [exact.tables[name] for name in _TABLES if name in exact.tables and exact.fact("accuracy")]
    counts: dict[Group, list[int]] = {group: [] for table in tables for group in _groups(table)}
    for table in (x for x in tables if "candidates" in x):
        whole = table[table["risk"] == ALL] if "risk" in table else table
        for group, count in zip(_groups(whole), whole["candidates"], strict=True):
            counts[group].append(count)
    hidden: set[Group] = set()
    for at, by in {group[:2] for group in counts}:
        column = [group for group in counts if group[:2] == (at, by)]
        sizes = [min(_totals(at, exact) if by == ALL else counts[x], default=FEWEST_DEATHS) for x in column]
        hidden |= {group for group, hide in zip(column, exact.rule.among(sizes), strict=True) if hide}
    return hidden


def small_groups(table: pd.DataFrame, exact: Exact) -> Hidden:
    """The rows of a hidden group keep their labels, and lose their numbers."""
    yield _is_in(table, hidden_groups(exact)), table.select_dtypes("number")


def pairs_of_few(table: pd.DataFrame, exact: Exact) -> Hidden:
    """A pair of scores is compared among everyone, and is hidden if they are."""
    yield _is_in(table.assign(by=ALL, group=ALL), hidden_groups(exact)), table.select_dtypes("number")


def few_transplanted(table: pd.DataFrame, exact: Exact) -> Hidden:
    """A hazard ratio of transplant rests on the group's transplants, and on the others'."""
    whole = exact.tables["access"]
    others = whole.groupby("by")["transplants"].transform("sum") - whole["transplants"]
    few = whole[exact.rule.small(whole["transplants"]) | exact.rule.small(others)].set_index(["by", "group"])
    yield table.set_index(["by", "group"]).index.isin(few.index), ["hazard_ratio", "lower", "upper", "p"]


def beside_unjudged(table: pd.DataFrame, exact: Exact) -> Hidden:
    """The groups' counts and means, taken from everyone's, would give those of a few people in no judged group."""
    if (calibration := exact.tables.get("group_calibration")) is None:
        return
    found: set[Group] = set()
    for _, own in calibration[calibration["risk"] == ALL].groupby(["method", "at"]):
        for _, column in own.groupby("by"):
            found |= set(_groups(column[_among(column["candidates"], own["candidates"].max(), exact)]))
    is_mean = table["measure"].isin(["error_days", "bias_days"]) if "measure" in table else True
    yield _is_in(table, found) & is_mean, table.select_dtypes("number")


def small_thirds(table: pd.DataFrame, exact: Exact) -> Hidden:
    """A group's thirds by risk add up to the group."""
    hidden, counts = np.zeros(len(table), bool), table["candidates"].to_numpy()
    is_third = (table["risk"] != ALL).to_numpy()
    for rows in map(np.asarray, table.groupby(["method", *_GROUP]).indices.values()):
        thirds = rows[is_third[rows]]
        hidden[thirds] = _among(counts[thirds], counts[rows].max(), exact)
    yield hidden, table.select_dtypes("number")


def few_short(table: pd.DataFrame, exact: Exact) -> Hidden:
    """A column's counts are hidden if they fall a few short of everyone, or of the same groups under another score."""
    hidden, counts = np.zeros(len(table), bool), table["candidates"].to_numpy()
    unscored = table.groupby(_GROUP)["candidates"].transform("max").to_numpy() - counts
    for rows in map(np.asarray, table.groupby(["method", "at", "by"]).indices.values()):
        rest = [total - counts[rows].sum() for total in _totals(table["at"].iloc[rows[0]], exact)]
        hidden[rows] = exact.rule.any_small([*rest, *unscored[rows]])
    yield hidden, ["candidates"]


def hidden_wronged(exact: Exact) -> list[dict[str, Any]]:
    """The findings that a score wrongs a group, for those groups that are hidden."""
    hidden = hidden_groups(exact)
    return [x for x in exact.fact("accuracy.wronged", ()) if (x["at"], x["by"], x["group"]) in hidden]


def without_hidden_groups(exact: Exact) -> dict[str, Any]:
    """The facts under `accuracy`, with no finding on a hidden group.

    Each occasion gains `hidden_groups`. `wronged_hidden` names the scores that wrong a group which is hidden.
    """
    facts, hidden, wronged = dict(exact.facts["accuracy"]), hidden_groups(exact), hidden_wronged(exact)

    def occasion(own: dict[str, Any]) -> dict[str, Any]:
        shares = {
            score: UNDISCLOSED if exact.rule.any_small(np.round(own["candidates"] * np.array([x, 1 - x]), 6)) else x
            for score, x in own["unscored_share"].items()
        }
        groups = sorted([by, group] for at, by, group in hidden if at == own["at"] and by != ALL)
        return own | {"unscored_share": shares, "hidden_groups": groups}

    return facts | {
        "occasions": [x if "not_judged" in x else occasion(x) for x in facts["occasions"]],
        "verdicts": [x for x in facts["verdicts"] if (x["at"], ALL, ALL) not in hidden],
        "outdone": [x for x in facts.get("outdone", ()) if (x["at"], ALL, ALL) not in hidden],
        "wronged": [x for x in facts["wronged"] if x not in wronged],
        "wronged_hidden": list(dict.fromkeys(x["method"] for x in wronged)),
    }
