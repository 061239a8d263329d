"""Fills in the settings that a study leaves out from the defaults of its registry layout."""

from collections.abc import Mapping
from typing import Any

from waitmark.layouts.editions import REPLAYS_FROM, layout_defaults, organ_of, replay_defaults
from waitmark.settings.study import MODEL_SECTIONS
from waitmark.study.editions import stated_edition
from waitmark.wording import normal_name


def with_layout_defaults(values: Mapping[str, Any]) -> dict[str, Any]:
    """Return a study's settings with its layout's defaults filled in where it states none.

    A study with no model section and no `[censoring]` gets the layout's default models. It also gets, under
    `[scoring]`, any values that the organ's allocation score assumes for missing covariates, unless it turns
    `policy_defaults` off. A value of the wrong type is passed on unchanged, so that validation can report it.
    """
    layout_name, edition = stated_edition(values)
    if (organ := organ_of(layout_name)) is None:
        return dict(values)
    defaults = layout_defaults(layout_name, edition)
    models = [name for name in MODEL_SECTIONS if name in values] or (
        [] if "censoring" in values else defaults["models"]
    )
    models = [*models, "urgency"] if values.get("scores") else models  # further scores take their settings from it
    supplied = {name: defaults[name] for name in ("cohort", "censoring", *models) if name in defaults}
    if not organ.higher_is_sicker and _is_in_use(organ.score, values):
        supplied["validation"] = {"higher_is_sicker": False}
    supplied["censoring"] = _with_eras_as_stated(supplied["censoring"], values.get("censoring"))
    if _states(values, "landmark", "formula") and "landmark" in supplied:
        # A later edition's strata stand in for terms of its own formula, which the study's formula may still have.
        supplied["landmark"] |= {"strata": organ.defaults["landmark"]["strata"]}
    supplied["extract"] = {name: defaults[name] for name in ("cleaning", "codes") if name in defaults}
    if "replay" in values or (edition >= REPLAYS_FROM and organ.score and "urgency" in models):
        supplied["replay"] = replay_defaults(organ)
    merged = _merged(supplied, values)
    cleaning = merged["extract"]["cleaning"]
    for column, twin in organ.same_default.items():
        merged = _with_same_default(merged, column, twin)
    if isinstance(cleaning, Mapping) and cleaning.get("policy_defaults", True):
        for setting, assumed in organ.policy.items():
            stated = _stated(merged, "cohort", "defaults") | _stated(merged, "scoring", setting)
            merged = _merged({"scoring": {setting: {k: v for k, v in assumed.items() if k not in stated}}}, merged)
    return merged


def _is_in_use(score: str | None, values: Mapping[str, Any]) -> bool:
    """Whether the organ's own score is the score in use. Another that the study names must not take its direction."""
    named = section.get("score") if isinstance(section := values.get("validation"), Mapping) else None
    return named is None or normal_name(str(named)) == score


def _with_eras_as_stated(defaults: Mapping[str, Any], stated: object) -> dict[str, Any]:
    """The defaults of `[censoring]`, less what would override the study's own formula or mix with its own eras."""
    eras, own = defaults.get("eras", {}), stated if isinstance(stated, Mapping) else {}
    if "formula" in own:
        eras = {name: {key: value for key, value in era.items() if key != "formula"} for name, era in eras.items()}
    return {**defaults, "eras": {} if "eras" in own else eras}


def _states(values: Mapping[str, Any], section: str, setting: str) -> bool:
    return isinstance(own := values.get(section), Mapping) and setting in own


def _stated(values: Mapping[str, Any], section: str, setting: str) -> dict[str, Any]:
    """The values that the study itself gives to columns under this setting."""
    own = values[section].get(setting) if isinstance(values.get(section), Mapping) else None
    return {normal_name(str(name)): value for name, value in own.items()} if isinstance(own, Mapping) else {}


def _with_same_default(values: dict[str, Any], column: str, twin: str) -> dict[str, Any]:
    """Let a study's default for `column` serve `twin` too, which is the same measurement in another form."""
    for section in ("cohort", "scoring"):
        if column in (stated := _stated(values, section, "defaults")) and twin not in stated:
            values = _merged({section: {"defaults": {twin: stated[column]}}}, values)
    return values


def _merged(defaults: Mapping[str, Any], values: Mapping[str, Any]) -> dict[str, Any]:
    """Fill in `values` from `defaults` at every depth. A default formula's list of terms is joined into text."""
    merged = dict(values)
    for key, default in defaults.items():
        if isinstance(default, Mapping) and isinstance(values.get(key, {}), Mapping):
            merged[key] = _merged(default, values.get(key, {}))
        elif key not in values:
            merged[key] = " + ".join(default) if key in ("formula", "access") else default
    return merged
