"""What the report says of a replay, and its figures."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import pandas as pd
from markupsafe import Markup

from waitmark.analyses.findings import Findings
from waitmark.analyses.replay.findings import SMALL_GROUP
from waitmark.analyses.replay.measures import CHANGE
from waitmark.analyses.validation.accuracy import ALL
from waitmark.report import numbers
from waitmark.report.drawing import colour, marker
from waitmark.report.interval_rows import Panel, Series, interval_rows
from waitmark.report.labels import short
from waitmark.report.term_labels import TermLabels
from waitmark.report.verdict import model_name
from waitmark.settings import Study
from waitmark.settings.scores import POINTS

_VALUES, _MOST_GROUPS = ["estimate", "lower", "upper"], 4
_OF_STUDY = {"las": "LAS from this study\u2019s models", "cas": "CAS from this study\u2019s models"}


@dataclass(frozen=True)
class Consequence:
    """The replay's sentence in the brief and in the finding. It is in three parts, since the brief stresses one."""

    opening: str
    change: str
    ending: str

    def __str__(self) -> str:
        return f"{self.opening} {self.change}{self.ending}"


@dataclass(frozen=True)
class Replayed:
    """A replay's table and facts, once they have been through `disclose`."""

    study: Study
    table: pd.DataFrame
    facts: Mapping[str, Any]
    label: TermLabels

    @property
    def leading(self) -> str:
        """The score on which the brief reports: the first that the study asked for, other than the one in use."""
        return str(next((x for x in self.facts["scores"] if x != self.facts["in_use"]), self.facts["in_use"]))

    @property
    def others(self) -> list[str]:
        return [name for name in self.facts["scores"] if name != self.facts["in_use"]]

    @property
    def least_miss(self) -> float:
        """The share of all the deaths or transplants by which any group may be missed."""
        return SMALL_GROUP * (self.study.replay.tolerance if self.study.replay else 0)

    def called(self, score: str) -> str:
        """What a sentence calls a score."""
        if score == self.facts["in_use"]:
            return "the score in use"
        if score.removesuffix(POINTS) in self.study.fitted_scores:
            return f"the {model_name(score)}"
        is_own = score in _OF_STUDY and self.study.post_transplant and score not in self.study.validation.scores
        return _OF_STUDY[score] if is_own else f"\u201c{short(self.label(score))}\u201d"

    def title(self, score: str) -> str:
        """What a table or a figure calls a score."""
        name = (
            self.called(score).removeprefix("the ").strip("\u201c\u201d" if self.called(score)[0] == "\u201c" else "")
        )
        return name[0].upper() + name[1:]

    def group(self, by: str, group: str) -> str:
        return "Everyone" if by == ALL else self.label.group(by, group)

    @property
    def groups(self) -> list[tuple[str, str]]:
        """Everyone, and then each group that has any result."""
        return list(
            dict.fromkeys(self.table.dropna(subset="estimate")[["by", "group"]].itertuples(index=False, name=None))
        )

    def rows(self, score: str, measure: str, *, yearly: bool = False) -> pd.DataFrame:
        """The rows of one measure that are not hidden. `row` holds each one's `by` and `group`."""
        own = self.table[(self.table["score"] == score) & (self.table["measure"] == measure)].dropna(subset="estimate")
        own = own.assign(row=list(zip(own["by"], own["group"], strict=True)))
        return own.assign(**own[_VALUES] / self.facts["years"]) if yearly else own

    def value(self, score: str, measure: str, group: tuple[str, str] = (ALL, ALL), *, yearly: bool = False) -> Any:
        """One row, or None if it is hidden."""
        row = self._shown.get((score, measure, *group))
        return row | {x: row[x] / self.facts["years"] for x in _VALUES} if row and yearly else row

    @cached_property
    def _shown(self) -> dict[tuple[str, ...], Any]:
        records = self.table.dropna(subset="estimate").to_dict("records")
        return {(x["score"], x["measure"], x["by"], x["group"]): x for x in records}

    def cell(self, score: str, measure: str, group: tuple[str, str] = (ALL, ALL)) -> str:
        """One value, which is whole unless it is the urgency. A change has its sign and interval."""
        if (row := self.value(score, measure, group)) is None:
            return numbers.HIDDEN
        decimals = numbers.shared_decimals([self.facts["horizon"]], 4) if "urgency" in measure else 0
        estimate, lower, upper = (numbers.fixed(row[x], decimals, sign=measure.endswith(CHANGE)) for x in _VALUES)
        return f"{estimate} ({lower} to {upper})" if measure.endswith(CHANGE) else estimate

    def borrowed(self, score: str, measure: str) -> str:
        """The share of a score's deaths or transplants that fell in a borrowed part of a course."""
        part, whole = self.value(score, f"borrowed_{measure}"), self.value(score, measure)
        is_known = part and whole and whole["estimate"]
        return numbers.percent(part["estimate"] / whole["estimate"], 0) if is_known else numbers.HIDDEN

    @property
    def consequence(self) -> Consequence | None:
        """What the leading score would have done to the deaths, or None if that is hidden."""
        if not (waiting := self._yearly_change("deaths", "while waiting")):
            return None
        when = f" {self.facts['when']}" if self.facts.get("when") else ""
        opening = f"Offering the same organs by {self.called(self.leading)}{when} would have meant"
        if not (together := self._yearly_change("all_deaths", "in all")):
            return Consequence(opening, waiting, ".")
        days = numbers.setting(self.facts["after_days"])
        return Consequence(opening, waiting, f", and {together}, counting the {days} days after a transplant.")

    def _yearly_change(self, measure: str, which: str) -> str | None:
        """The leading score's change in some deaths, in words. None if it is hidden, or if the study has none.

        `which`, such as "while waiting", names the deaths. An interval that holds 0 has its signs.
        """
        if (row := self.value(self.leading, measure + CHANGE, yearly=True)) is None:
            return None
        if row["lower"] <= 0 <= row["upper"]:
            own = numbers.interval(row["estimate"], row["lower"], row["upper"], "signed")
            return f"no clear change in deaths {which} ({own.estimate} a year, 95% interval {own.limits})"
        own = numbers.interval(abs(row["estimate"]), *sorted([abs(row["lower"]), abs(row["upper"])]))
        direction = "fewer" if row["estimate"] < 0 else "more"
        return f"{own.estimate} {direction} deaths a year {which} (95% interval {own.limits})"

    def moved(self) -> pd.DataFrame:
        """The groups that clearly gain or lose transplants under the leading score, clearest first."""
        rows = self.rows(self.leading, "transplants" + CHANGE, yearly=True)
        rows = rows[(rows["by"] != ALL) & ((rows["lower"] > 0) | (rows["upper"] < 0))]
        return rows.iloc[(-rows["estimate"].abs() / (rows["upper"] - rows["lower"])).argsort(kind="stable")]

    def named(self, sign: int) -> list[str]:
        """The names of the groups that gain, for a `sign` of 1, or that lose."""
        rows = self.moved()
        return [self.label.in_sentence(*row) for row in rows["row"][sign * rows["estimate"] > 0]]


def figures(study: Study, findings: Findings) -> dict[str, Any]:
    """The replay for the templates and, unless it is unfaithful, the figures of the brief and of the appendix."""
    if study.validation.split != "person":  # the thirds of those who were judged are then not those of the whole list
        findings = replace(findings, facts=dict(findings.facts) | {"thirds": {}})
    replay = Replayed(study, findings.tables["replay"], findings.facts["replay"], TermLabels(study, findings))
    if replay.facts["missed"] or not replay.others:
        return {"replay": replay}
    return {"replay": replay, "replay_brief": _brief_figure(replay), "replay_groups": _groups_figure(replay)}


def _brief_figure(replay: Replayed) -> Markup | None:
    deaths = {"deaths": "While waiting", "post_transplant_deaths": "After a transplant"}
    overall = pd.concat(replay.rows(replay.leading, x + CHANGE, yearly=True).assign(row=x) for x in deaths)
    overall, moved = overall[overall["by"] == ALL], replay.moved()[:_MOST_GROUPS].sort_values("estimate")
    if "deaths" not in set(overall["row"]):
        return None
    names = {row: replay.label.in_sentence(*row).strip("\u201c\u201d") for row in moved["row"]}
    rows: Any = {
        "Deaths": {x: deaths[x] for x in overall["row"]},
        "Transplants": {row: short(name[0].upper() + name[1:], 36) for row, name in names.items()},
    }
    panel = Panel("", "Change in each year", [Series("", pd.concat([overall, moved]), colour(0))], is_narrow=True)
    return interval_rows(rows, [panel], "Change in deaths and transplants a year, with 95% intervals", is_half=True)


def _groups_figure(replay: Replayed) -> Markup | None:
    rows: dict[str, dict[Any, str]] = {}
    for by, group in replay.groups:
        heading, name = ("", "Everyone") if by == ALL else (replay.label.heading(by), replay.label.level(by, group))
        rows.setdefault(heading, {})[by, group] = name
    panels, count = [], len(replay.others)
    for measure, title in (("deaths", "Deaths while waiting"), ("transplants", "Transplants")):
        series = [
            Series(
                replay.title(x), replay.rows(x, measure + CHANGE), colour(j), marker(j), 0.7 * ((j + 0.5) / count - 0.5)
            )
            for j, x in enumerate(replay.others)
        ]
        panels.append(Panel(title, f"Change in {measure} over the period", series))
    description = "Change in deaths and transplants by group, with 95% intervals"
    return interval_rows(rows, panels, description, row_inches=max(0.165, 0.07 * count)) if rows else None
