"""Hides small groups in the tables, facts and warnings on how well the scores predict."""

import re
from collections.abc import Mapping
from copy import deepcopy
from typing import Any

import numpy as np
import pandas as pd

from waitmark.analyses.validation.accuracy import ALL, FEWEST_DEATHS
from waitmark.report.small_counts import UNDISCLOSED, SmallCounts
from waitmark.stats.arrays import Bools, bools

Group = tuple[str, str, str]
_GROUP = ["at", "by", "group"]


class AccuracyDisclosure:
    """Finds the groups to hide from the tables declared as `judged`, and from the exact facts under `accuracy`.

    A small group loses all its results, and so does the next smallest in its column, which would give them back.
    """

    def __init__(self, tables: Mapping[str, pd.DataFrame], facts: Mapping[str, Any], rule: SmallCounts) -> None:
        self._exact = dict(tables)
        self._facts, self._rule = facts, rule
        self._hidden = self._hidden_groups() if facts else set()

    def _totals(self, at: str) -> list[int]:
        return [x["candidates"] for x in self._facts["occasions"] if x["at"] == at and "candidates" in x]

    def _hidden_groups(self) -> set[Group]:
        """A group's size is the least that any table gives. If none does, it is the fewest that can be judged."""
        counts: dict[Group, list[int]] = {group: [] for table in self._exact.values() for group in _groups(table)}
        for table in self._exact.values():
            if "candidates" in table:
                whole = table[table["risk"] == ALL] if "risk" in table else table
                for group, count in zip(_groups(whole), whole["candidates"], strict=True):
                    counts[group].append(count)
        hidden: set[Group] = set()
        for at, by in {group[:2] for group in counts}:
            column = [group for group in counts if group[:2] == (at, by)]
            sizes = [min(self._totals(at) if by == ALL else counts[x], default=FEWEST_DEATHS) for x in column]
            hidden |= {group for group, hide in zip(column, self._rule.among(sizes), strict=True) if hide}
        return hidden

    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables as they may be published. A hidden row keeps its labels, and loses its numbers."""
        rows = {name: _is_in(table, self._hidden) for name, table in self._exact.items()}
        if (calibration := self._exact.get("group_calibration")) is not None:
            spared = self._beside_unjudged(calibration)
            rows["group_calibration"] |= _is_in(calibration, spared) | self._thirds(calibration)
            is_mean = self._exact["accuracy"]["measure"].isin(["error_days", "bias_days"]).to_numpy()
            rows["accuracy"] |= is_mean & _is_in(self._exact["accuracy"], spared)
        shown = {name: _blanked(table, rows[name]) for name, table in self._exact.items()}
        if (gaps := shown.get("group_gaps")) is not None:
            gaps["candidates"] = gaps["candidates"].mask(self._revealing_counts(self._exact["group_gaps"]))
        return shown

    def _beside_unjudged(self, calibration: pd.DataFrame) -> set[Group]:
        """The groups whose counts and means, taken from everyone's, would give those of a few who were not judged."""
        found: set[Group] = set()
        for _, own in calibration[calibration["risk"] == ALL].groupby(["method", "at"]):
            total = own["candidates"].max()
            for _, column in own.groupby("by"):
                found |= set(_groups(column[self._among(column["candidates"], total)]))
        return found

    def _thirds(self, calibration: pd.DataFrame) -> Bools:
        hidden, counts = np.zeros(len(calibration), bool), calibration["candidates"].to_numpy()
        is_third = (calibration["risk"] != ALL).to_numpy()
        for rows in map(np.asarray, calibration.groupby(["method", *_GROUP]).indices.values()):
            thirds = rows[is_third[rows]]
            hidden[thirds] = self._among(counts[thirds], counts[rows].max())
        return hidden

    def _among(self, parts: Any, total: int) -> Bools:
        """Mark the parts to hide, where what they leave of the total is one more part."""
        return self._rule.among([*parts, max(total - sum(parts), 0)])[:-1]

    def _revealing_counts(self, gaps: pd.DataFrame) -> Bools:
        """Mark the columns whose counts fall a few short: of everyone, or of the same groups under another score."""
        hidden, counts = np.zeros(len(gaps), bool), gaps["candidates"].to_numpy()
        unscored = gaps.groupby(_GROUP)["candidates"].transform("max").to_numpy() - counts
        for rows in map(np.asarray, gaps.groupby(["method", "at", "by"]).indices.values()):
            rest = [total - counts[rows].sum() for total in self._totals(gaps["at"].iloc[rows[0]])]
            hidden[rows] = self._rule.any_small([*rest, *unscored[rows]])
        return hidden

    def facts(self) -> dict[str, Any]:
        """The facts as the page may state them.

        Each occasion gains `hidden_groups`. `wronged_hidden` names the scores that wrong a group which is hidden.
        """
        facts = deepcopy(dict(self._facts))
        facts["verdicts"] = [x for x in facts["verdicts"] if (x["at"], ALL, ALL) not in self._hidden]
        facts["wronged"] = [x for x in facts["wronged"] if x not in self._wronged_hidden()]
        facts["wronged_hidden"] = list(dict.fromkeys(x["method"] for x in self._wronged_hidden()))
        for occasion in facts["occasions"]:
            if "not_judged" in occasion:
                continue
            size, at = occasion["candidates"], occasion["at"]
            occasion["hidden_groups"] = sorted(list(x[1:]) for x in self._hidden if x[0] == at and x[1] != ALL)
            occasion["candidates"] = self._rule.worded(size)
            for score, share in occasion["unscored_share"].items():
                if self._rule.any_small(np.round([share * size, (1 - share) * size], 6)):
                    occasion["unscored_share"][score] = UNDISCLOSED
        return facts

    def _wronged_hidden(self) -> list[dict[str, Any]]:
        return [x for x in self._facts.get("wronged", ()) if (x["at"], x["by"], x["group"]) in self._hidden]

    def warning(self, warning: Mapping[str, str]) -> dict[str, str]:
        """A warning that names no hidden group as one that is wronged."""
        message = warning["message"]
        if warning["code"] == "group-mispredicted":
            for x in self._wronged_hidden():
                named = re.escape(f"{x['by']} = {x['group']}")
                message = re.sub(rf"(?<= ){named}(?=, | and )", "a trait that is hidden", message)
        return dict(warning) | {"message": message}


def _groups(table: pd.DataFrame) -> list[Group]:
    return list(zip(table["at"], table["by"], table["group"], strict=True))


def _is_in(table: pd.DataFrame, groups: set[Group]) -> Bools:
    return bools(np.array([group in groups for group in _groups(table)], bool))


def _blanked(exact: pd.DataFrame, rows: Bools) -> pd.DataFrame:
    table = exact.astype({"candidates": "Int64"} if "candidates" in exact else {})
    return table.assign(**{column: table[column].mask(rows) for column in table.select_dtypes("number")})
