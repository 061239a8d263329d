"""What the page says for choosing a score: who moves between bands, and which groups are transplanted less."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from waitmark.analyses.validation.accuracy import ALL
from waitmark.analyses.validation.moves import DOWN, UP
from waitmark.analyses.validation.verdicts import LEVEL
from waitmark.report import numbers
from waitmark.report.scores import Row, Scores
from waitmark.settings.scores import POINTS


def less_transplanted(scores: Scores) -> list[Row]:
    """The groups that are clearly transplanted less at the same score, lowest first, with the `shortfall` in words."""
    rows = [x for x in scores.rows("access", "hazard_ratio") if x["p"] < LEVEL and x["hazard_ratio"] < 1]
    rows.sort(key=lambda row: row["upper"])
    return [{**x, "shortfall": numbers.percent(1 - x["hazard_ratio"], 0)} for x in rows]


class Moves(NamedTuple):
    """One score's moves. Each of `groups` has `by`, `group` and its four shares; `cells` has everyone's, by band."""

    score: str
    groups: list[Mapping[str, Any]]
    bands: list[str]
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
    for score in (x for x in (scores.main[0], scores.main[0] + POINTS) if x in set(table["score"])):
        groups: dict[tuple[str, str], dict[str, Any]] = {}
        for row in table[(table["score"] == score) & table["move"].isin([UP, DOWN])].to_dict("records"):
            own = groups.setdefault((row["by"], row["group"]), {"by": row["by"], "group": row["group"]})
            own |= {row["move"]: _share(row["share"]), f"deaths_{row['move']}": _share(row["share_of_deaths"])}
        everyone = grid[(grid["score"] == score) & (grid["by"] == ALL)]
        cells = {(x["band_in_use"], x["band"]): x for x in everyone.to_dict("records")}
        found.append(Moves(score, list(groups.values()), list(everyone["band"].unique()), cells))
    return found


def _share(share: Any) -> str:
    return numbers.percent(share) if numbers.is_known(share) else numbers.HIDDEN
