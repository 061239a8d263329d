"""What the page says for choosing a score: who moves between bands, and which groups are transplanted less."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from waitmark.analyses.validation.accuracy import ALL
from waitmark.analyses.validation.moves import DOWN, UP
from waitmark.analyses.validation.verdicts import LEVEL
from waitmark.report import numbers
from waitmark.report.scores import Row, Scores
from waitmark.report.small_counts import SmallCounts
from waitmark.settings.scores import POINTS


def less_transplanted(scores: Scores) -> list[Row]:
    """The groups that are clearly transplanted less at the same score, lowest first, with the `shortfall` in words."""
    rows = [x for x in scores.rows("access", "hazard_ratio") if x["p"] < LEVEL and x["hazard_ratio"] < 1]
    rows.sort(key=lambda row: row["upper"])
    return [{**x, "shortfall": numbers.percent(1 - x["hazard_ratio"], 0)} for x in rows]


def entering(top_moves: Sequence[Row], top: Mapping[str, Any], threshold: int) -> Any:
    """How many would enter the top of the list: a count, a phrase such as "fewer than 11", or None if it is hidden."""
    counts = [row["candidates"] for row in top_moves if row["move"] == "enter" and numbers.is_known(row["candidates"])]
    few = SmallCounts(threshold).few
    return counts[0] if counts else few if top.get("entering") == few else None


class Moves(NamedTuple):
    """One score's moves. Each of `groups` has `by`, `group` and its four shares; `cells` has everyone's, by band."""

    score: str
    groups: list[Mapping[str, Any]]
    bands: dict[str, str]  # what the page calls each band, by its name in the CSVs
    cells: Mapping[tuple[str, str], Row]

    @property
    def is_mostly_hidden(self) -> bool:
        return 2 * sum(numbers.is_known(cell["candidates"]) for cell in self.cells.values()) < len(self.cells)


def moves(scores: Scores) -> list[Moves]:
    """The moves under the score in force and under its points. There are none if the score in use is reversed."""
    table = scores.findings.tables.get("band_moves")
    if table is None or not scores.main or scores.findings.facts["accuracy"].get("is_reversed"):
        return []
    found, grid = [], scores.findings.tables["reclassification"]
    is_whole = any(x.get("has_whole_bands") for x in scores.findings.facts["accuracy"]["occasions"])
    for score in (x for x in (scores.main[0], scores.main[0] + POINTS) if x in set(table["score"])):
        groups: dict[tuple[str, str], dict[str, Any]] = {}
        for row in table[(table["score"] == score) & table["move"].isin([UP, DOWN])].to_dict("records"):
            own = groups.setdefault((row["by"], row["group"]), {"by": row["by"], "group": row["group"]})
            own |= {row["move"]: _share(row["share"]), f"deaths_{row['move']}": _share(row["share_of_deaths"])}
        everyone = grid[(grid["score"] == score) & (grid["by"] == ALL)]
        cells = {(x["band_in_use"], x["band"]): x for x in everyone.to_dict("records")}
        bands = {band: whole_band(band) if is_whole else band for band in everyone["band"].unique()}
        found.append(Moves(score, list(groups.values()), bands, cells))
    return found


def whole_band(band: str) -> str:
    """Name a band of a score that has only whole numbers by the numbers that it holds.

    >>> [whole_band(x) for x in ("over 4", "over 3 to 4", "2.5 and under", "under 15", "15 to under 25", "25 and over")]
    ['5 and over', '4', '2 and under', '14 and under', '15 to 24', '25 and over']
    """
    low = high = None
    if found := re.match(r"(over )?(\S+?)(?: to | and over|$)", band):
        low = math.floor(float(found[2])) + 1 if found[1] else math.ceil(float(found[2]))
    if found := re.search(r"under (\S+)$", band):
        high = math.ceil(float(found[1])) - 1
    elif found := re.search(r"to (\S+)$|^(\S+) and under", band):
        high = math.floor(float(found[1] or found[2]))
    if low is None or high is None:
        return f"{high} and under" if low is None else f"{low} and over"
    return f"{low}" if low == high else f"{low} to {high}"


def _share(share: Any) -> str:
    return numbers.percent(share) if numbers.is_known(share) else numbers.HIDDEN
