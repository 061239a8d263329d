"""Chooses the few terms, groups and warnings that the brief names, so that it always prints on two pages."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from waitmark.analyses.assumptions import caps, overlap, shape, transplants
from waitmark.analyses.eras import OVER_TIME
from waitmark.analyses.findings import Findings
from waitmark.formulas.syntax import is_smooth_coefficient
from waitmark.report.declared.warnings import WARNINGS
from waitmark.report.effect_rows import Effects
from waitmark.report.numbers import is_known
from waitmark.settings import Study

MOST_DRIVERS, _MOST_WARNINGS, _WARNING_LINES = 5, 4, 4
_LEVEL = 0.05
_GRAVEST = ("cohort.plausible-times", "score-reversed", "few-deaths", "model-left-out")
_FAULTS = {
    "Proportional hazards": "an effect changes with time",
    shape.ASSUMPTION: "some predictions miss",
    transplants.ASSUMPTION: "transplants are poorly predicted",
    overlap.ASSUMPTION: "too few of some kind were left waiting",
    caps.ASSUMPTION: "a few people count heavily",
}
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
        ("urgency", study.score_in_force or ""),
        ("landmark", study.landmark.main_method if study.landmark else ""),
        ("quality", study.quality.methods[-1] if study.quality else ""),
        ("post-transplant", "restricted-mean"),
    ]
    if not (key := next((fit for fit in fits if fit in effects), None)):
        return None
    rows = effects[key].rows
    published = findings.models.get(key[0].replace("-", "_"), {}).get("methods", {}).get(key[1], {})
    doubted = [*findings.facts.get("small_terms", []), *published.get("penalised", ())]
    is_set_aside = rows["term"].isin([x.rpartition("[")[0] if is_smooth_coefficient(x) else x for x in doubted])
    is_curve = rows["term"].map(lambda term: bool(_BASIS.fullmatch(term))).astype(bool)
    clear = rows[(rows["p"] < _LEVEL) & ~is_set_aside & ~is_curve].sort_values("z", key=abs, ascending=False)
    leading = replace(effects[key], rows=clear[:MOST_DRIVERS])
    others = len(clear) - len(leading.rows)
    return Drivers(key[0], leading, others, not rows.empty, bool(is_curve.any()), bool(is_set_aside.any()))


def lines_of(text: str) -> int:
    """How many printed lines a text takes at most. A capital is wider than most letters, and an ideograph wider yet."""
    widths = (sum(2 if x > "\u2e7f" else 1.5 if x.isupper() else 1 for x in line) for line in text.splitlines())
    return sum(int(width // _LINE_CHARACTERS) + 1 for width in widths)


def weaker_eras(facts: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    """The last two eras in which the censoring model does not know the allocation score as it changes."""
    return [era for era in facts.get("eras", ()) if era["known"] != OVER_TIME][-2:]


def lines_on_eras(facts: Mapping[str, Any]) -> int:
    """How many of the warnings' lines go to the words on the eras."""
    return len(weaker_eras(facts))


def quoted(
    warnings: Sequence[Mapping[str, str]], checks: Sequence[Mapping[str, Any]], lines_taken: int = 0
) -> tuple[list[str], int]:
    """The gravest warnings in plain sentences, and the number of others. `checks` are the rows of that table.

    A warning's own message is for the analyst, and is left to the appendix: it can name settings and say what to do.
    """
    plain = {x["name"]: f"The check \u201c{x['rule']}\u201d did not pass." for x in checks} | WARNINGS
    ranked = sorted(warnings, key=lambda x: _GRAVEST.index(x["code"]) if x["code"] in _GRAVEST else len(_GRAVEST))
    sentences = [plain.get(warning["code"]) for warning in ranked]
    kept, lines = list[str](), _WARNING_LINES - lines_taken
    for message in filter(None, dict.fromkeys(sentences)):
        if (needed := lines_of(message)) <= lines and len(kept) < _MOST_WARNINGS:
            kept.append(message)
            lines -= needed
    return kept, sum(sentence not in kept for sentence in sentences)


def faults(failed: Sequence[Mapping[str, Any]]) -> list[str]:
    """What the first two kinds of failed assumption mean, in plain words. `failed` are rows of `assumptions`."""
    words = (x for row in failed for start, x in _FAULTS.items() if row["assumption"].startswith(start))
    return list(dict.fromkeys(words))[:2]


def is_corrected_clearly(at_horizon: Sequence[Mapping[str, Any]], corrected: str | None) -> bool:
    """Whether the usual estimate of survival at the horizon lies outside the interval of the method `corrected`."""
    rows = {row["method"]: row for row in at_horizon if is_known(row["survival"])}
    if corrected is None or "km" not in rows or corrected not in rows:
        return False
    usual, best = rows["km"]["survival"], rows[corrected]
    return bool(usual > best["upper"] or usual < best["lower"])


class Shift(NamedTuple):
    """How many days the correction adds to the mean prediction, and the group that loses clearly more, if any does."""

    days: float
    is_trifling: bool
    worst: Mapping[str, Any] | None


def shift(correction: Mapping[str, float], groups: Sequence[Mapping[str, Any]], horizon: float) -> Shift:
    """The shift, from the facts under `correction` and the rows of `correction_groups`."""
    days = correction["adjusted"] - correction["unadjusted"]
    beyond = [row for row in groups if days < 0 and is_known(row["difference"]) and row["difference"] < 1.1 * days]
    return Shift(days, abs(days) < horizon / 1000, min(beyond, key=lambda row: row["difference"], default=None))


def decisive(points: Sequence[Mapping[str, Any]]) -> list[Any]:
    """Of the tipping points, the first for each conclusion. Those of single terms are left to the appendix."""
    known = [row for row in points if is_known(row["excess_risk"]) and row["conclusion"] != "term"]
    return [next(x for x in known if x["conclusion"] == y) for y in dict.fromkeys(x["conclusion"] for x in known)]


def moved_far(coefficients: Sequence[Mapping[str, Any]]) -> int:
    """How many coefficients moved by two standard errors or more since the last version."""
    return sum(abs(row["shift"] or 0) >= 2 for row in coefficients)


def total(counts: Sequence[Any]) -> int | None:
    """The sum of some counts, or None if one of them is hidden."""
    return sum(counts) if all(map(is_known, counts)) else None
