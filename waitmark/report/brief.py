"""Chooses what the brief says of the lists that have no bound, so that it always prints on two pages."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from waitmark.analyses.findings import Findings
from waitmark.report.effect_rows import Effects
from waitmark.report.labels import short
from waitmark.report.numbers import is_known
from waitmark.settings import Study

MOST_DRIVERS = 6
_LEVEL = 0.05
_GRAVEST = ("cohort.plausible-times", "score-reversed", "few-deaths", "model-left-out")
_LINE_CHARACTERS = 90
_BASIS = re.compile(r".*\[\d+\]")  # one of a spline's or a polynomial's coefficients, which means nothing alone


@dataclass(frozen=True)
class Drivers:
    """The clearest terms of a study's main fit. `others` counts the further ones that are beyond chance."""

    model: str
    effects: Effects
    others: int
    has_terms: bool
    has_curves: bool
    has_set_aside: bool  # a term that rests on few people, or needed a penalty


def drivers(study: Study, findings: Findings, effects: Mapping[tuple[str, str], Effects]) -> Drivers | None:
    """The terms that lead the findings, clearest first. A study with no regression has none."""
    fits = [
        ("urgency", study.urgency.primary if study.urgency else ""),
        ("landmark", study.landmark.main_method if study.landmark else ""),
        ("quality", study.quality.methods[-1] if study.quality else ""),
        ("post-transplant", "restricted-mean"),
    ]
    if not (key := next((fit for fit in fits if fit in effects), None)):
        return None
    rows = effects[key].rows
    published = findings.models.get(key[0].replace("-", "_"), {}).get("methods", {}).get(key[1], {})
    is_set_aside = rows["term"].isin([*findings.facts.get("small_terms", []), *published.get("penalised", ())])
    is_curve = rows["term"].map(lambda term: bool(_BASIS.fullmatch(term))).astype(bool)
    clear = rows[(rows["p"] < _LEVEL) & ~is_set_aside & ~is_curve].sort_values("z", key=abs, ascending=False)
    leading = replace(effects[key], rows=clear[:MOST_DRIVERS])
    others = len(clear) - len(leading.rows)
    return Drivers(key[0], leading, others, not rows.empty, bool(is_curve.any()), bool(is_set_aside.any()))


def lines_of(text: str) -> int:
    """How many printed lines a text takes at most. A capital is wider than most letters, and an ideograph wider yet."""
    widths = (sum(2 if x > "\u2e7f" else 1.5 if x.isupper() else 1 for x in line) for line in text.splitlines())
    return sum(int(width // _LINE_CHARACTERS) + 1 for width in widths)


def fitting(texts: Iterable[str], lines: int) -> list[str]:
    """The texts, in order, that fit whole in so many printed lines. None is cut, since half a warning can mislead."""
    kept = []
    for text in texts:
        if (needed := lines_of(text)) <= lines:
            kept.append(text)
            lines -= needed
    return kept


def gravest_first(warnings: Sequence[Mapping[str, str]]) -> list[str]:
    """The warnings' messages, led by those that a reader of the verdict must not miss."""
    ranked = sorted(warnings, key=lambda x: _GRAVEST.index(x["code"]) if x["code"] in _GRAVEST else len(_GRAVEST))
    return [warning["message"] for warning in ranked]


def group_name(label: Callable[[str], str], by: str, group: str) -> str:
    """What a sentence calls the group that has this value of the column `by`."""
    if by == "female" and group in ("no", "yes"):
        return "females" if group == "yes" else "males"
    return f"\u201c{short(label(by), 26)}: {short(group, 20)}\u201d"


def is_corrected_clearly(at_horizon: Sequence[Mapping[str, Any]], corrected: str | None) -> bool:
    """Whether the usual estimate of survival at the horizon lies outside the interval of the method `corrected`."""
    rows = {row["method"]: row for row in at_horizon if is_known(row["survival"])}
    if corrected is None or "km" not in rows or corrected not in rows:
        return False
    usual, best = rows["km"]["survival"], rows[corrected]
    return bool(usual > best["upper"] or usual < best["lower"])


def clear_groups(accuracy: Sequence[Mapping[str, Any]], verdict: Mapping[str, Any]) -> dict[str, list[Any]]:
    """The groups in which a model's gain was judged, largest first, and those whose interval is above or below zero."""
    wanted = (verdict["method"], verdict["at"], "concordance_gain")
    rows = [x for x in accuracy if (x["method"], x["at"], x["measure"]) == wanted and x["by"] != "all"]
    rows.sort(key=lambda row: -abs(row["estimate"]) if is_known(row["estimate"]) else 0)
    return {
        "judged": [row for row in rows if row["lower"] <= row["upper"]],
        "better": [row for row in rows if row["lower"] > 0],
        "worse": [row for row in rows if row["upper"] < 0],
    }
