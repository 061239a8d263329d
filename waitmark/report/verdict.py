"""The verdict on a study's main models in words, for the report's page and for the commands."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from waitmark.analyses.validation.accuracy import AMPLE_DEATHS as AMPLE_DEATHS
from waitmark.analyses.validation.occasions import WHEN as WHEN
from waitmark.report import numbers
from waitmark.settings import Study
from waitmark.settings.methods import URGENCY_METHODS
from waitmark.settings.scores import POINTS
from waitmark.settings.study import MODEL_SECTIONS
from waitmark.wording import listing

_HEADLINES = {
    "better": "ranks candidates better than the score in use",
    "worse": "ranks candidates worse than the score in use",
    "no detectable difference": "shows no detectable difference from the score in use",
}


@dataclass(frozen=True)
class Verdict:
    """A conclusion in one sentence, and the evidence or the reason for it in another."""

    headline: str
    detail: str


def model_name(method: str) -> str:
    """What a sentence calls a fitted score or its points, after "the". A model's score has its section's name."""
    if method.endswith(POINTS):
        return f"{model_name(method.removesuffix(POINTS))} in points"
    if method in URGENCY_METHODS:
        return "urgency model"
    return f"{method.replace('_', ' ')} model" if method in MODEL_SECTIONS else f"score \u201c{method}\u201d"


def is_main(method: str, study: Study) -> bool:
    """Whether a judged score, other than the one in use, is one of the study's fitted scores, and so has a verdict."""
    if method in URGENCY_METHODS:
        return study.urgency is not None and method == study.urgency.primary
    of_eras = [era.score for era in study.censoring.each_era] if study.censoring else []
    return method not in (*study.validation.scores, *of_eras) and not method.endswith(POINTS)


def verdicts(accuracy: Mapping[str, Any], label: Callable[[str], str] = str) -> list[Verdict]:
    """The verdict on each main model, from the facts under `accuracy`, or else one that says why there is none."""
    stated = [_stated(x, label(accuracy["score_in_use"])) for x in accuracy["verdicts"]]
    withheld = [
        Verdict(f"The verdict on the {model_name(method)} is withheld.", "This export withholds the model itself.")
        for method in accuracy.get("withheld", ())
    ]
    return stated + withheld or [_why_none(accuracy)]


def _stated(found: Mapping[str, Any], in_use: str) -> Verdict:
    (gain,) = numbers.intervals([found], "signed", scale=100)
    return Verdict(
        f"The {model_name(found['method'])} {_HEADLINES[found['finding']]}.",
        f"Its gain in concordance {WHEN[found['at']]} is {gain.estimate} percentage points "
        f"(95% interval {gain.limits}), against {in_use}.",
    )


def _why_none(accuracy: Mapping[str, Any]) -> Verdict:
    """The reason that no model has a verdict."""
    occasions = accuracy["occasions"]
    if all("not_judged" in x for x in occasions):
        reasons = dict.fromkeys(f"{WHEN[x['at']]}, {x['not_judged']}" for x in occasions)
        return Verdict("No score could be judged.", f"That is because {listing(reasons)}.")
    if not accuracy["score_in_use"]:
        return Verdict(
            "There is no score in use to compare with.", "If the list has one, name its column in validation.score."
        )
    if accuracy.get("is_reversed"):
        detail = "The score in use ranks candidates worse than a coin toss, so its direction is probably reversed."
        return Verdict("No verdict can be given.", detail)
    if any(isinstance(x.get("candidates"), str) for x in occasions):
        return Verdict("The verdict is hidden.", "It would describe too few candidates.")
    return Verdict(
        "No verdict can be given.", "The main model and the score in use could not be judged on the same candidates."
    )
