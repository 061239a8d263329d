"""Reads `model.json` back into the models that were fitted."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, get_args

import numpy as np
from pydantic import TypeAdapter

from waitmark.analyses.effects import DEATHS_PER_TERM
from waitmark.analyses.urgency.models import DaysModel, HazardModel, MeanModel
from waitmark.errors import InputError
from waitmark.formulas.design import Encoding
from waitmark.formulas.syntax import parse_formula
from waitmark.settings import CohortSettings, ExtractSettings, GateSettings, ScoringSettings
from waitmark.settings.landmark import LANDMARK
from waitmark.stats.arrays import Floats, floats, ints
from waitmark.stats.cox import Baseline, CoxFit
from waitmark.stats.estimate import Estimate
from waitmark.stats.pseudo import Scale
from waitmark.storage.checksums import MANIFEST, require_sound
from waitmark.storage.published import read_document, reading
from waitmark.wording import listing

_MODELS = ("model", "post-transplant model")
_PARTS = 20  # the jumps that stand for an even hazard within one step


@dataclass(frozen=True)
class PublishedModel:
    """What scoring needs of a published version: its chosen models, and the settings for reading an extract."""

    name: str
    version: str
    is_synthetic: bool
    extract: ExtractSettings
    defaults: dict[str, float | str]  # stand for a missing value
    method: str
    urgency: DaysModel
    post_transplant: DaysModel | None
    held: dict[str, float | str]  # the values of the columns that only recipients have, such as the donor's age
    post_transplant_defaults: dict[str, float | str] = field(default_factory=dict)  # replace `defaults` in that model
    hold: dict[str, float | str] = field(default_factory=dict)  # the values that everyone is given, in every model
    moved_days: float = 0.0  # the most by which an export's rounding moves a fitted prediction of either model
    post_transplant_withheld: str | None = None  # why an export lacks the post-transplant model
    few_deaths: tuple[str, ...] = ()  # which of the "model" and the "post-transplant model" rest on few deaths
    left_out: tuple[str, ...] = ()  # the version's warnings that it has no post-transplant model
    waivers: dict[str, str] = field(default_factory=dict)  # the study's `gate.waive`

    @property
    def held_for_all(self) -> dict[str, float | str]:
        """The values in `hold`, with the history terms that follow from them."""
        return ScoringSettings(hold=self.hold).held


def read_model(
    folder: Path, method: str | None = None, post_transplant_method: str = "restricted-mean"
) -> PublishedModel:
    """Read one urgency model, and one post-transplant model if there is any, from a version's folder.

    Without a `method`, the study's primary urgency method is read. The method `landmark` is the landmark model's score,
    which is also the default of a study with no urgency model.
    """
    path = folder / "model.json"
    content = read_document(path)
    require_sound(folder)
    manifest = read_document(folder / MANIFEST) if (folder / MANIFEST).exists() else {}
    with reading(path):
        settings, after = content["settings"], content.get("post_transplant")
        methods = dict(content["urgency"]["methods"]) if settings["urgency"] is not None else {}
        method = method or (content["urgency"]["primary"] if settings["urgency"] is not None else LANDMARK)
        withheld = content.get("withheld", {})
        if why := withheld.get("landmark score" if method == LANDMARK else f"urgency {method}"):
            raise InputError(f"{path} is an export that withholds the model {method}. {why}")
        if after_withheld := withheld.get(f"post-transplant {post_transplant_method}"):
            after = None
        if "score" in content.get("landmark", {}):
            methods[LANDMARK] = content["landmark"]["score"]
        elif not methods or method == LANDMARK:
            lacks = "landmark score. Add" if methods else "urgency model. Add [urgency], or"
            raise InputError(f"{path} has no {lacks} [landmark] with a horizon, to the study file, and run it again.")
        scoring = ScoringSettings.model_validate(settings.get("scoring", {}))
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
            method=method,
            urgency=_chosen(methods, method, "urgency"),
            post_transplant=_chosen(after["methods"], post_transplant_method, "post-transplant") if after else None,
            held=TypeAdapter(dict[str, float | str]).validate_python(after["held"]) if after else {},
            moved_days=max(float(x.get("moved_days", 0)) for x in chosen),
            post_transplant_withheld=after_withheld,
            few_deaths=tuple(
                name for name, x in zip(_MODELS, chosen, strict=True) if _has_few_deaths(x, name, manifest)
            ),
            left_out=tuple(x["message"] for x in manifest.get("warnings", ()) if _leaves_out_recipients(x)),
        )


def _has_few_deaths(stored: Mapping[str, Any], name: str, manifest: Mapping[str, Any]) -> bool:
    """A model that an earlier release stored does not say, and is judged by all the deaths that its manifest counts."""
    if "has_few_deaths" in stored or "encoding" not in stored:
        return bool(stored.get("has_few_deaths"))
    counts = manifest.get("cohort", {}).get("outcomes", {}) if name == "model" else manifest.get("post_transplant", {})
    deaths, terms = counts.get("death", counts.get("deaths")), set(stored["encoding"]["terms"]) - {"Intercept"}
    return isinstance(deaths, int) and deaths < DEATHS_PER_TERM * max(len(terms), 1)


def _leaves_out_recipients(warning: Mapping[str, str]) -> bool:
    return warning["code"] == "model-left-out" and "post-transplant model" in warning["message"]


def _chosen(methods: Mapping[str, Any], method: str, kind: str) -> DaysModel:
    if method not in methods:
        raise InputError(f"The model has no {kind} method {method}. It has {listing(methods)}.")
    return _days_model(methods[method])


def _days_model(stored: Mapping[str, Any]) -> DaysModel:
    encoding = TypeAdapter(Encoding).validate_python(stored["encoding"])
    parse_formula(encoding.formula)
    size, horizon = len(encoding.terms), float(stored["horizon"])
    coef, cov, df = _finite(stored["coef"], size), _finite(stored["cov"], size, size), np.array(stored["df"], float)
    if not (0 < horizon < np.inf and (df > 0).all()):
        raise ValueError
    if stored["kind"] == "mean" and stored["scale"] in get_args(Scale):
        return MeanModel(encoding, Estimate(terms=encoding.terms, coef=coef, cov=cov, df=df), horizon, stored["scale"])
    fit = CoxFit(
        terms=encoding.terms,
        coef=coef,
        cov=cov,
        df=df,
        baseline=_baseline(stored["baseline"], size),
        model_cov=cov,  # this and the rest describe the fitting, and are neither published nor needed to predict
        log_likelihood=np.nan,
        iterations=0,
        events=0,
    )
    return HazardModel(encoding, fit, horizon)


def spread_baseline(ends: Floats, hazard: Floats, center: Floats) -> Baseline:
    """The baseline of an export, in which `hazard[k]` is spread evenly over the step that ends at `ends[k]`.

    Putting it all at the step's end would overstate the days lived, by half a step for each death.
    """
    starts, middles = np.concatenate([[0.0], ends[:-1]]), (np.arange(_PARTS) + 0.5) / _PARTS
    times = (starts[:, None] + np.outer(ends - starts, middles)).ravel()
    return Baseline(floats(times), floats(np.repeat(hazard / _PARTS, _PARTS)), ints([0, len(times)]), center)


def _baseline(stored: Mapping[str, Any], size: int) -> Baseline:
    if "ends" in stored:
        ends, hazard = (_finite(stored[name], len(stored["ends"])) for name in ("ends", "hazard"))
        if not len(ends) or (hazard < 0).any() or (np.diff(ends, prepend=0) <= 0).any():
            raise ValueError
        return spread_baseline(ends, hazard, _finite(stored["center"], size))
    jumps = len(stored["times"])
    times, hazard = _finite(stored["times"], jumps), _finite(stored["hazard"], jumps)
    if stored["offsets"] != [0, jumps] or (hazard < 0).any() or (np.diff(times) < 0).any():
        raise ValueError
    return Baseline(times, hazard, ints(stored["offsets"]), _finite(stored["center"], size))


def _finite(values: Any, *shape: int) -> Floats:
    array = np.array(values, float).reshape(shape)
    if not np.isfinite(array).all():
        raise ValueError
    return floats(array)
