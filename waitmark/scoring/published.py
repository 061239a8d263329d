"""Reads `model.json` back into the models that were fitted."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from waitmark.analyses.scores.kinds import KINDS
from waitmark.analyses.scores.points import PointsScore
from waitmark.analyses.scores.score import Score
from waitmark.analyses.urgency.models import DEATHS_PER_TERM
from waitmark.errors import InputError
from waitmark.settings import (
    CohortSettings,
    ExtractSettings,
    GateSettings,
    ScoreSettings,
    ScoringSettings,
    ValidationSettings,
)
from waitmark.settings.censoring import EraSettings
from waitmark.settings.landmark import LANDMARK
from waitmark.settings.scores import POINTS
from waitmark.settings.study import MODEL_SECTIONS
from waitmark.storage.checksums import MANIFEST, require_sound
from waitmark.storage.published import read_document, reading
from waitmark.wording import listing

_MODELS = ("model", "post-transplant model")


@dataclass(frozen=True)
class PublishedModel:
    """What scoring needs of a published version: its chosen models, and the settings for reading an extract."""

    name: str
    version: str
    is_synthetic: bool
    extract: ExtractSettings
    defaults: dict[str, float | str]  # the value that replaces a missing one, by column
    urgency: Score  # it applies `hold` by itself
    post_transplant: Score | None
    held: dict[str, float | str]  # the values of the columns that only recipients have, such as the donor's age
    post_transplant_defaults: dict[str, float | str] = field(default_factory=dict)  # replace `defaults` in that model
    hold: dict[str, float | str] = field(default_factory=dict)  # the values that everyone is given, in every model
    moved_days: float = 0.0  # the most by which an export's rounding moves a fitted prediction of either model
    post_transplant_withheld: str | None = None  # why an export lacks the post-transplant model
    post_transplant_lacks: tuple[str, ...] = ()  # the columns for want of which it was dropped to score a table
    few_deaths: tuple[str, ...] = ()  # which of the "model" and the "post-transplant model" rest on few deaths
    left_out: tuple[str, ...] = ()  # the version's warnings that it has no post-transplant model
    waivers: dict[str, str] = field(default_factory=dict)  # the study's `gate.waive`
    points: PointsScore | None = None  # `urgency` as whole points
    ranks_by_points: bool = False  # if the points were asked for by their own name
    points_withheld: str | None = None  # why an export lacks the points
    in_use: ValidationSettings = field(default_factory=ValidationSettings)  # its `score` names the score in use
    eras: tuple[EraSettings, ...] = ()  # the study's eras of allocation, in order


def read_model(folder: Path, method: str | None = None, post_transplant_method: str | None = None) -> PublishedModel:
    """Read one urgency model, and one post-transplant model if there is any, from a version's folder.

    `method` names an urgency method or a score, or a score's points. Without it, the score in force is read. Another
    model's score has the name of its section, such as `landmark`. Without `post_transplant_method`, the model from
    which the version's own benefit came is read.
    """
    path = folder / "model.json"
    content = read_document(path)
    require_sound(folder)
    manifest = read_document(folder / MANIFEST) if (folder / MANIFEST).exists() else {}
    with reading(path):
        settings, after = content["settings"], content.get("post_transplant")
        withheld, scoring = content.get("withheld", {}), ScoringSettings.model_validate(settings.get("scoring", {}))
        asked, methods = _stored_scores(content, method or scoring.score, path)
        method = asked.removesuffix(POINTS)
        # A version from before this was stored took its benefit from the restricted mean.
        post_transplant_method = post_transplant_method or (after or {}).get("benefit", "restricted-mean")
        if after_withheld := withheld.get(f"post-transplant {post_transplant_method}"):
            after = None
        own = ScoreSettings.model_validate(settings.get("scores", {}).get(method, {}))
        scoring = scoring.model_copy(update={"hold": scoring.hold | own.hold})
        urgency = _chosen(methods, method, "urgency").holding(scoring.held)
        chosen: list[Any] = [methods.get(method, {})]
        chosen += [after["methods"].get(post_transplant_method, {}) if after else {}]
        return PublishedModel(
            name=str(content["name"]),
            version=str(content["version"]),
            is_synthetic=bool(content["synthetic"]),
            extract=ExtractSettings.model_validate(settings["extract"]),
            defaults=CohortSettings(defaults=settings["cohort"]["defaults"]).defaults | scoring.defaults,
            post_transplant_defaults=scoring.post_transplant_defaults,
            hold=scoring.hold,
            waivers=GateSettings(waive=settings.get("gate", {}).get("waive", {})).waive,
            in_use=ValidationSettings(score=(settings.get("validation") or {}).get("score")),
            eras=tuple(map(EraSettings.model_validate, (settings.get("censoring") or {}).get("eras", {}).values())),
            urgency=urgency,
            points=_points(content, urgency, is_needed=asked != method),
            ranks_by_points=asked != method,
            points_withheld=withheld.get(f"points {method}"),
            post_transplant=_chosen(after["methods"], post_transplant_method, "post-transplant") if after else None,
            held=TypeAdapter(dict[str, float | str]).validate_python(after["held"]) if after else {},
            moved_days=max(float(x.get("moved_days", 0)) for x in chosen),
            post_transplant_withheld=after_withheld,
            few_deaths=tuple(
                name for name, x in zip(_MODELS, chosen, strict=True) if _has_few_deaths(x, name, manifest)
            ),
            left_out=tuple(x["message"] for x in manifest.get("warnings", ()) if _leaves_out_recipients(x)),
        )


def _stored_scores(content: Mapping[str, Any], asked: str | None, path: Path) -> tuple[str, dict[str, Any]]:
    """The name that is asked for, or else the first score's, and every stored score by its name.

    Raises `InputError` if the file has no score, or withholds that one.
    """
    urgency, withheld = content["settings"]["urgency"] is not None and content["urgency"], content.get("withheld", {})
    others = {name: x["score"] for name in MODEL_SECTIONS if "score" in (x := content.get(name, {}))}
    sections = (name for name in MODEL_SECTIONS if name in others or f"{name} score" in withheld)
    asked = asked or (urgency["primary"] if urgency else next(sections, LANDMARK))
    name, methods = asked.removesuffix(POINTS), (dict(urgency["methods"]) if urgency else {}) | others
    if why := withheld.get(f"urgency {name}") or withheld.get(f"{name} score"):
        raise InputError(f"{path} is an export that withholds the model {name}. {why}")
    if not methods or (name == LANDMARK and name not in methods):
        lacks = "landmark score. Add" if methods else "urgency model. Add [urgency], or"
        raise InputError(f"{path} has no {lacks} [landmark] with a horizon, to the study file, and run it again.")
    return asked, methods


def _points(content: Mapping[str, Any], score: Score, *, is_needed: bool) -> PointsScore | None:
    if table := content.get("points", {}).get("scores", {}).get(score.name):
        return PointsScore.of(score, table["points"], table["most_days"])
    if is_needed:
        advice = "They are made for a study's fitted scores, if it sets scoring.points."
        why = content.get("withheld", {}).get(f"points {score.name}", advice)
        raise InputError(f"The model has no points for {score.name}. {why}")
    return None


def _has_few_deaths(stored: Mapping[str, Any], name: str, manifest: Mapping[str, Any]) -> bool:
    """Whether a stored model rests on few deaths for its number of terms.

    An earlier release of Waitmark did not store this. For its models, all the deaths in the manifest are counted.
    """
    if "has_few_deaths" in stored or "encoding" not in stored:
        return bool(stored.get("has_few_deaths"))
    counts = manifest.get("cohort", {}).get("outcomes", {}) if name == "model" else manifest.get("post_transplant", {})
    deaths, terms = counts.get("death", counts.get("deaths")), set(stored["encoding"]["terms"]) - {"Intercept"}
    return isinstance(deaths, int) and deaths < DEATHS_PER_TERM * max(len(terms), 1)


def _leaves_out_recipients(warning: Mapping[str, str]) -> bool:
    return warning["code"] == "model-left-out" and "post-transplant model" in warning["message"]


def _chosen(methods: Mapping[str, Any], method: str, kind: str) -> Score:
    if method not in methods:
        raise InputError(f"The model has no {kind} method {method}. It has {listing(methods)}.")
    return KINDS[methods[method]["kind"]].read(method, methods[method])
