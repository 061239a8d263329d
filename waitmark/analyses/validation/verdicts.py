"""Joins the judgements of several occasions, and draws the conclusions that a report or a command states."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from waitmark.analyses.findings import Findings, Notice
from waitmark.analyses.scores.in_use import EraScore
from waitmark.analyses.validation.accuracy import ACCURACY, ALL
from waitmark.analyses.validation.judge import Judge, Judgement
from waitmark.analyses.validation.occasions import CROSS_SECTIONS, WHEN
from waitmark.messages import Message, Subgroup, listed
from waitmark.settings.scores import POINTS

LEVEL = 0.05


def accuracy_findings(judge: Judge, judgements: Sequence[Judgement], main: Sequence[str]) -> Findings:
    """The tables of accuracy, the facts under `accuracy`, and a warning if a main model wrongs a subgroup."""
    tables = {"accuracy": pd.DataFrame(columns=ACCURACY)}
    for name in dict.fromkeys(name for each in judgements for name in each.tables):
        if parts := [each.tables[name] for each in judgements if len(each.tables.get(name, ()))]:
            tables[name] = pd.concat(parts, ignore_index=True)
    if "group_gaps" in tables:
        gaps = tables["group_gaps"]
        tables["group_gaps"] = gaps.assign(p=pd.concat(holm(own) for _, own in gaps.groupby("method")))
    verdicts = [verdict for method in main if (verdict := _verdict(tables["accuracy"], method))]
    in_use = judge.in_use.name if judge.in_use else None
    backwards = _reversed_scores(tables["accuracy"], in_use, [score.name for score in judge.further], verdicts)
    wronged = _wronged(tables["group_gaps"]) if "group_gaps" in tables else []
    facts: dict[str, Any] = {
        "score_in_use": in_use,
        "is_reversed": in_use in backwards,
        "by": list(judge.by),
        "occasions": [each.facts for each in judgements],
        "verdicts": [] if in_use in backwards else verdicts,
        "wronged": wronged,
        "outdone": _outdone(tables["score_pairs"], judge, main[0]) if main and "score_pairs" in tables else [],
    }
    if of_eras := [score for score in (judge.in_use, *judge.further) if isinstance(score, EraScore)]:
        facts["eras"] = [{"score": x.name, "when": x.when, "is_at_listing_only": x.is_at_listing_only} for x in of_eras]
    warnings = (*(_reversal(judge, name) for name in backwards), *_warnings(judge, facts, main))
    return Findings(tables=tables, facts={"accuracy": facts}, warnings=warnings)


def _reversed_scores(
    accuracy: pd.DataFrame, in_use: str | None, others: Iterable[str], verdicts: Sequence[dict[str, Any]]
) -> list[str]:
    """The compared scores that rank worse than a coin toss.

    That must be clear, or else for the score in use it must decide a verdict: turned round, it would not be beaten.
    """
    found, rows = [], accuracy[(accuracy["by"] == ALL) & (accuracy["measure"] == "concordance")]
    for name in filter(None, (in_use, *others)):
        if own := rows[rows["method"] == name].to_dict("records"):
            row = max(own, key=lambda row: row["at"] == CROSS_SECTIONS)
            decides = name == in_use and any(0 < x["lower"] <= 1 - 2 * row["estimate"] for x in verdicts)
            found += [name] * (row["upper"] < 0.5 or decides)
    return found


def _reversal(judge: Judge, name: str) -> Notice:
    if judge.in_use is None or name != judge.in_use.name:
        is_of_era = any(isinstance(score, EraScore) and score.name == name for score in judge.further)
        advice = "Check validation.higher_is_sicker" if is_of_era else "In validation.scores, higher must mean sicker"
        message = f"The score {name} ranks worse than a coin toss. {advice}."
        return Notice("score-reversed", message)
    lower, setting = ("lower", "false") if judge.in_use.higher_is_sicker else ("higher", "true")
    message = (
        f"The score in use, {name}, ranks worse than a coin toss, so no verdict is given. If {lower} values mean "
        f"sicker, set validation.higher_is_sicker = {setting}."
    )
    return Notice("score-reversed", message)


def holm(gaps: pd.DataFrame) -> pd.Series:
    """Holm's adjustment of the column `p`, over all the subgroups and occasions in a table."""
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


def _outdone(pairs: pd.DataFrame, judge: Judge, in_force: str) -> list[dict[str, Any]]:
    """The other fitted scores whose concordance is clearly above that of the score in force, with the best first."""
    compared = [score.name for score in (judge.in_use, *judge.further) if score]
    own = pairs[(pairs["against"] == in_force) & (pairs["measure"] == "concordance")]
    own = own[own["at"] == CROSS_SECTIONS] if (own["at"] == CROSS_SECTIONS).any() else own
    better = own[(own["lower"] > 0) & ~own["score"].isin(compared) & ~own["score"].str.endswith(POINTS)]
    better = better.sort_values("estimate", ascending=False, kind="stable").rename(columns={"score": "method"})
    return list(better.drop(columns="measure").to_dict("records"))


def _wronged(gaps: pd.DataFrame) -> list[dict[str, Any]]:
    """For each score, the subgroups that are more urgent than others with the same score, by more than chance."""
    found = gaps[(gaps["p"] < LEVEL) & (gaps["gap_days"] < 0)].sort_values("p", kind="stable")
    rows = found.drop_duplicates(["method", "by", "group"]).sort_index()
    return list(rows[["method", "at", "by", "group", "gap_days", "lower", "upper"]].to_dict("records"))


def _warnings(judge: Judge, facts: dict[str, Any], main: Sequence[str]) -> list[Notice]:
    notices = []
    for method in main:
        if groups := [Subgroup(x["by"], x["group"]) for x in facts["wronged"] if x["method"] == method]:
            message = Message(
                f"The score {method} understates the urgency of those with ",
                listed(groups),
                ", beside others with the same score.",
            )
            notices.append(Notice("group-mispredicted", message))
    for own in (x for x in facts["occasions"] if x.get("ends_early")):
        message = Message(
            f"Nobody who is judged {WHEN[own['at']]} was followed for the whole {own['horizon']:g} days. So error, "
            "bias and calibration are not given there, and concordance and the groups' gaps cover a shorter time."
        )
        notices.append(Notice("horizon-not-reached", message))
    if judge.correction.result().lacks_groups:
        message = Message(
            "In validation, the censoring model could not be fitted with a term for each subgroup, so the study's own "
            "was used. A group's access to transplant may then show as a difference in its urgency."
        )
        notices.append(Notice("groups-not-weighted", message))
    return notices
