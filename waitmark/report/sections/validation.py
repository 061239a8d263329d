"""The figures of the report's section on how well the scores predict."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from markupsafe import Markup

from waitmark.analyses.findings import Findings
from waitmark.analyses.validation.accuracy import ALL
from waitmark.analyses.validation.verdicts import LEVEL
from waitmark.report.drawing import GREY, colour
from waitmark.report.interval_rows import Panel, Rows, Series, interval_rows
from waitmark.report.term_labels import TermLabels
from waitmark.report.verdict import WHEN, horizon_of, model_name, score_name
from waitmark.settings import Study
from waitmark.settings.landmark import LANDMARK

Label = Callable[[str], str]
_LIMITS = ["estimate", "lower", "upper"]
_SHIFT = 0.19
_MOST_URGENT = "most urgent third"


def figures(study: Study, findings: Findings) -> dict[str, Any]:
    """Draw `gains`, and under `groups` each main model's calibration by group. A figure with no points is left out."""
    tables, facts, label = findings.tables, findings.facts["accuracy"], TermLabels(study, findings)
    judged = set(tables["accuracy"]["method"])
    main = [method for method in (study.urgency and study.urgency.primary, LANDMARK) if method and method in judged]
    groups = {method: svg for method in main if (svg := _groups(tables, facts, method, label))}
    return {"gains": _gains(tables, facts, main, label), "groups": groups}


def _by_group(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(row=list(zip(table["by"], table["group"], strict=True)))


def _group_rows(points: pd.DataFrame, accuracy: pd.DataFrame, label: Label) -> Rows:
    """The groups that have a point, under their columns' names and in the order of the table `accuracy`."""
    rows, drawn = dict[str, dict[Hashable, str]](), set(points["row"])
    for by, group in filter(drawn.__contains__, _by_group(accuracy)["row"]):
        rows.setdefault("" if by == ALL else label(by) or by, {})[by, group] = "Everyone" if by == ALL else group
    return rows


def _at(points: pd.DataFrame, at: str) -> pd.DataFrame:
    return points[points["at"] == at]


def _occasions(points: pd.DataFrame) -> list[str]:
    return [at for at in WHEN if at in set(points["at"])]


def _gains(
    tables: Mapping[str, pd.DataFrame], facts: Mapping[str, Any], main: list[str], label: Label
) -> Markup | None:
    """Each score's gain over the score in use, then the main models' by group. With none in use, the concordances."""
    in_use = facts["score_in_use"]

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
        series += [Series(name, own[0], colour(2 * position), "oD"[position])]
        series += [Series(name, own[1], colour(2 * position), "oD"[position], shift)]
    series.append(Series("Other methods and scores", overall[~overall["method"].isin(main)], GREY, "s"))
    if "true_accuracy" in tables:
        truth = points_of(tables["true_accuracy"]).assign(lower=np.nan, upper=np.nan)
        series.append(Series("Truth", truth[truth["row"].isin(overall["row"])], "black", "x", 0.33))
    axis, reference = ("Gain in concordance, in points", 0) if in_use else ("Concordance, %", 50)
    panels = [_panel(at, axis, series, reference) for at in _occasions(overall)]
    scores: Rows = {"": {method: score_name(method, facts, label) for method in overall["method"]}}
    rows = {**scores, **_group_rows(grouped, tables["accuracy"], label)}
    return interval_rows(rows, panels, f"{axis}, with 95% intervals")


def _panel(at: str, axis: str, series: list[Series], reference: float = 0) -> Panel:
    own = [replace(each, points=_at(each.points, at)) for each in series]
    return Panel(WHEN[at].capitalize(), axis, own, reference)


def _groups(tables: Mapping[str, pd.DataFrame], facts: Mapping[str, Any], method: str, label: Label) -> Markup | None:
    """The days that each group lived beyond a model's prediction, and beyond others who have the same score."""
    parts = {
        "Days lived beyond\nthe prediction": _calibration(tables.get("group_calibration"), method),
        "Days beyond others\nwith the same score": _gaps(tables.get("group_gaps"), facts, method, label),
    }
    drawn = {axis: pd.concat(x.points for x in own) for axis, own in parts.items() if any(len(x.points) for x in own)}
    if not drawn:
        return None
    panels = [_panel(at, axis, parts[axis]) for axis, points in drawn.items() for at in _occasions(points)]
    rows = _group_rows(pd.concat(drawn.values()), tables["accuracy"], label)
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


def _gaps(table: pd.DataFrame | None, facts: Mapping[str, Any], method: str, label: Label) -> list[Series]:
    """The score in use is drawn beside a model only if their days are out of the same horizon."""
    if table is None:
        return []
    gaps = _by_group(table.dropna(subset="gap_days")).rename(columns={"gap_days": "estimate"})
    gaps["is_hollow"] = gaps["p"] >= LEVEL
    series = [Series(f"The {model_name(method)}", gaps[gaps["method"] == method], colour(0), "o", -_SHIFT)]
    if (in_use := facts["score_in_use"]) and horizon_of(in_use, facts) == horizon_of(method, facts):
        series.append(Series(score_name(in_use, facts, label), gaps[gaps["method"] == in_use], colour(1), "s", _SHIFT))
    return series
