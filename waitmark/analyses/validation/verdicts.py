"""Joins the judgements of several occasions, and draws the conclusions that a report or a command states."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from waitmark.analyses.findings import Findings, Notice
from waitmark.analyses.validation.accuracy import ACCURACY, ALL
from waitmark.analyses.validation.judge import Judge, Judgement
from waitmark.analyses.validation.occasions import CROSS_SECTIONS, WHEN
from waitmark.wording import listing

LEVEL = 0.05


def accuracy_findings(judge: Judge, judgements: Sequence[Judgement], main: Sequence[str]) -> Findings:
    """The tables of accuracy, the facts under `accuracy`, and a warning if a main model wrongs a subgroup."""
    tables = {"accuracy": pd.DataFrame(columns=ACCURACY)}
    for name in dict.fromkeys(name for each in judgements for name in each.tables):
        if parts := [each.tables[name] for each in judgements if len(each.tables.get(name, ()))]:
            tables[name] = pd.concat(parts, ignore_index=True)
    if "group_gaps" in tables:
        gaps = tables["group_gaps"]
        tables["group_gaps"] = gaps.assign(p=pd.concat(_holm(own) for _, own in gaps.groupby("method")))
    facts = {
        "score_in_use": judge.in_use and judge.in_use.name,
        "by": list(judge.by),
        "occasions": [each.facts for each in judgements],
        "verdicts": [verdict for method in main if (verdict := _verdict(tables["accuracy"], method))],
        "wronged": _wronged(tables["group_gaps"]) if "group_gaps" in tables else [],
    }
    return Findings(tables=tables, facts={"accuracy": facts}, warnings=tuple(_warnings(judge, facts, main)))


def _holm(gaps: pd.DataFrame) -> pd.Series:
    """Holm's adjustment of one score's p-values, over every subgroup and occasion."""
    ordered = gaps["p"].sort_values(kind="stable")
    is_new = ~np.isclose(ordered, ordered.shift(), rtol=1e-6, atol=0)  # a column's two levels give one test
    return (ordered * (is_new.sum() + 1 - is_new.cumsum())).cummax().clip(upper=1)


def _verdict(accuracy: pd.DataFrame, method: str) -> dict[str, Any] | None:
    """Whether a model ranks better than the score in use: on cross-sections if there are any, and else at listing."""
    is_gain = (accuracy["method"] == method) & (accuracy["by"] == ALL) & (accuracy["measure"] == "concordance_gain")
    if not is_gain.any():
        return None
    gain = max(accuracy[is_gain].to_dict("records"), key=lambda row: row["at"] == CROSS_SECTIONS)
    finding = "better" if gain["lower"] > 0 else "worse" if gain["upper"] < 0 else "no detectable difference"
    return {key: gain[key] for key in ("method", "at", "estimate", "lower", "upper")} | {"finding": finding}


def _wronged(gaps: pd.DataFrame) -> list[dict[str, Any]]:
    """For each score, the subgroups that are more urgent than others with the same score, by more than chance."""
    found = gaps[(gaps["p"] < LEVEL) & (gaps["gap_days"] < 0)].sort_values("p", kind="stable")
    rows = found.drop_duplicates(["method", "by", "group"]).sort_index()
    return list(rows[["method", "at", "by", "group", "gap_days", "lower", "upper"]].to_dict("records"))


def _warnings(judge: Judge, facts: dict[str, Any], main: Sequence[str]) -> list[Notice]:
    notices = []
    for method in main:
        if groups := [f"{x['by']} = {x['group']}" for x in facts["wronged"] if x["method"] == method]:
            message = (
                f"{method} understates the urgency of those with {listing(groups)}, beside others with the same score."
            )
            notices.append(Notice("group-mispredicted", message))
    for own in (x for x in facts["occasions"] if x.get("ends_early")):
        message = (
            f"Nobody who is judged {WHEN[own['at']]} was followed for the whole {own['horizon']:g} days. So error, "
            "bias and calibration are not given there, and concordance and the groups' gaps cover a shorter time."
        )
        notices.append(Notice("horizon-not-reached", message))
    if judge.correction.lacks_groups:
        message = (
            "In validation, the censoring model could not be fitted with a term for each subgroup, so the study's own "
            "was used. A group's access to transplant may then show as a difference in its urgency."
        )
        notices.append(Notice("groups-not-weighted", message))
    return notices
