"""The figures of the report's section on how well the scores predict."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from markupsafe import Markup

from waitmark.analyses.findings import Findings
from waitmark.analyses.validation.accuracy import ALL
from waitmark.analyses.validation.verdicts import LEVEL
from waitmark.report.drawing import GREY, colour, marker
from waitmark.report.interval_rows import Panel, Rows, Series, interval_rows
from waitmark.report.scores import Scores
from waitmark.report.term_labels import TermLabels
from waitmark.report.verdict import WHEN, model_name
from waitmark.settings import Study

_LIMITS = ["estimate", "lower", "upper"]
_PAIRED = {
    "concordance": ("Concordance, % points\n(right is better)", 100),
    "auc": ("AUC, % points\n(right is better)", 100),
    "brier": ("Brier, % points\n(left is better)", 100),
    "error_days": ("Error, days\n(left is better)", 1),
}
_SHIFT = 0.19
_MOST_URGENT = "most urgent third"


def figures(study: Study, findings: Findings) -> dict[str, Any]:
    """Draw `gains`, `pairs`, and under `groups` each main model's calibration. A figure with no points is left out."""
    scores = Scores(study, findings, TermLabels(study, findings))
    groups = {x: svg for x in scores.main if (svg := _groups(scores, x))}
    return {"gains": _gains(scores), "pairs": _pairs(scores), "groups": groups}


def _by_group(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(row=list(zip(table["by"], table["group"], strict=True)))


def _group_rows(points: pd.DataFrame, scores: Scores) -> Rows:
    """The groups that have a point, under their columns' names and in the order of the table `accuracy`."""
    rows, drawn = dict[str, dict[Hashable, str]](), set(points["row"])
    for by, group in filter(drawn.__contains__, _by_group(scores.findings.tables["accuracy"])["row"]):
        heading, name = (
            ("", "Everyone") if by == ALL else (scores.label.heading(by) or by, scores.label.level(by, group))
        )
        rows.setdefault(heading, {})[by, group] = name
    return rows


def _occasions(points: pd.DataFrame) -> list[str]:
    return [at for at in WHEN if at in set(points["at"])]


def _gains(scores: Scores) -> Markup | None:
    """Each score's gain over the score in use, then the main models' by group. With none in use, the concordances."""
    tables, in_use, main = scores.findings.tables, scores.in_use, scores.main

    def points_of(table: pd.DataFrame) -> pd.DataFrame:
        wanted = (table["measure"] == ("concordance_gain" if in_use else "concordance")) & (table["method"] != in_use)
        own = table[wanted].dropna(subset="estimate")
        return own.assign(**{limit: 100 * own[limit] for limit in _LIMITS}, row=own["method"])

    points = points_of(tables["accuracy"])
    overall, grouped = points[points["by"] == ALL], _by_group(points[points["by"] != ALL])
    if overall.empty:
        return None
    series, grouped = [], grouped[grouped["method"].isin(main)]
    for position, method in enumerate(main):
        own = (overall[overall["method"] == method], grouped[grouped["method"] == method])
        shift, name = _SHIFT * (2 * position + 1 - len(main)), f"The {model_name(method)}"
        series += [Series(name, own[0], colour(2 * position), marker(2 * position))]
        series += [Series(name, own[1], colour(2 * position), marker(2 * position), shift)]
    series.append(Series("Other methods and scores", overall[~overall["method"].isin(main)], GREY, "s"))
    if "true_accuracy" in tables:
        truth = points_of(tables["true_accuracy"]).assign(lower=np.nan, upper=np.nan)
        series.append(Series("Truth", truth[truth["row"].isin(overall["row"])], "black", "x", 0.33))
    axis, reference = ("Gain in concordance, in percentage points", 0) if in_use else ("Concordance, %", 50)
    panels = [_panel(at, axis, series, reference) for at in _occasions(overall)]
    rows: Rows = {"": {x: scores.title(x) for x in overall["method"]}, **_group_rows(grouped, scores)}
    return interval_rows(rows, panels, f"{axis}, with 95% intervals")


def _pairs(scores: Scores) -> Markup | None:
    """Every pair of scores once, with a panel for each measure. The cross-sections are drawn, if any were judged."""
    if (table := scores.findings.tables.get("score_pairs")) is None or (table := table.dropna()).empty:
        return None
    at, place = _occasions(table)[-1], {x: j for j, x in enumerate(dict.fromkeys([*scores.main, *table["score"]]))}
    points = table[(table["at"] == at) & (table["score"].map(place) < table["against"].map(place))]
    points = points.assign(
        row=list(zip(points["score"], points["against"], strict=True)),
        is_hollow=(points["lower"] <= 0) & (points["upper"] >= 0),
    )
    rows: dict[str, dict[Hashable, str]] = {}
    for score, against in sorted(points["row"], key=lambda pair: place[pair[0]]):
        rows.setdefault(scores.title(score), {})[score, against] = f"less {scores.title(against)}"
    panels: list[Panel] = []
    for measure, (axis, scale) in _PAIRED.items():
        if len(own := points[points["measure"] == measure]):
            own = own.assign(**{limit: scale * own[limit] for limit in _LIMITS})
            title = "" if panels else WHEN[at].capitalize()
            panels.append(Panel(title, axis, [Series("", own, colour(0))], is_narrow=True))
    return interval_rows(rows, panels, "Paired differences between every two scores, with 95% intervals")


def _panel(at: str, axis: str, series: list[Series], reference: float = 0) -> Panel:
    own = [replace(each, points=each.points[each.points["at"] == at]) for each in series]
    return Panel(WHEN[at].capitalize(), axis, own, reference)


def _groups(scores: Scores, method: str) -> Markup | None:
    """The days that each group lived beyond a model's prediction, and beyond others who have the same score."""
    tables = scores.findings.tables
    parts = {
        "Days lived beyond\nthe prediction": _calibration(tables.get("group_calibration"), method),
        "Days beyond others\nwith the same score": _gaps(tables.get("group_gaps"), scores, method),
    }
    drawn = {axis: pd.concat(x.points for x in own) for axis, own in parts.items() if any(len(x.points) for x in own)}
    if not drawn:
        return None
    panels = [_panel(at, axis, parts[axis]) for axis, points in drawn.items() for at in _occasions(points)]
    rows = _group_rows(pd.concat(drawn.values()), scores)
    return interval_rows(rows, panels, f"The {model_name(method)}'s calibration by group, with 95% intervals")


def _calibration(table: pd.DataFrame | None, method: str) -> list[Series]:
    if table is None:
        return []
    own = _by_group(table[table["method"] == method].dropna(subset="observed")).rename(columns={"observed": "estimate"})
    own = own.assign(**{limit: own[limit] - own["predicted"] for limit in _LIMITS})
    return [
        Series(f"The {model_name(method)}", own[own["risk"] == ALL], colour(0), "o", -_SHIFT),
        Series("Its most urgent third", own[own["risk"] == _MOST_URGENT], colour(5), "^", _SHIFT),
    ]


def _gaps(table: pd.DataFrame | None, scores: Scores, method: str) -> list[Series]:
    """The score in use is drawn beside a model only if their days are out of the same horizon."""
    if table is None:
        return []
    gaps = _by_group(table.dropna(subset="gap_days")).rename(columns={"gap_days": "estimate"})
    gaps["is_hollow"] = gaps["p"] >= LEVEL
    series = [Series(f"The {model_name(method)}", gaps[gaps["method"] == method], colour(0), "o", -_SHIFT)]
    if (in_use := scores.in_use) and method not in scores.apart:
        series.append(Series(scores.title(in_use), gaps[gaps["method"] == in_use], colour(1), "s", _SHIFT))
    return series
