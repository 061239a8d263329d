"""Fills in the settings that a study leaves out from its edition, whose defaults are in `layouts/editions.py`."""

from collections.abc import Mapping
from typing import Any

from waitmark.layouts.editions import edition_defaults, organ_of
from waitmark.settings import CohortSettings, Study, UrgencySettings
from waitmark.settings.study import MODEL_SECTIONS


def stated_edition(values: Mapping[str, Any]) -> tuple[str, int]:
    """The layout and the edition of a study's unchecked settings. A value of the wrong type is left to validation."""
    layout = extract.get("layout") if isinstance(extract := values.get("extract"), Mapping) else None
    return str(layout), edition if isinstance(edition := values.get("edition"), int) else 1


def with_edition_defaults(values: Mapping[str, Any]) -> dict[str, Any]:
    """Return a study's settings with its edition's defaults filled in where it states none.

    An edition fills in only the models that are already there, and adds none. It fills in the other sections, such as
    `[validation]`, if there is an urgency model. A value of the wrong type is passed on unchanged, so that validation
    can report it.
    """
    merged, (layout, edition) = dict(values), stated_edition(values)
    for name, defaults in edition_defaults(layout, edition).items():
        is_needed = (name if name in (*MODEL_SECTIONS, "censoring") else "urgency") in values
        if is_needed and name in Study.model_fields and isinstance(stated := values.get(name, {}), Mapping):
            merged[name] = _section_defaults(defaults, stated) | dict(stated)
    if edition >= 2 and isinstance(stated := merged.get("post_transplant"), Mapping):
        merged["post_transplant"] = _with_period(stated, layout)
    return merged


def _with_period(section: Mapping[str, Any], layout: str) -> Mapping[str, Any]:
    """Return `[post_transplant]` with the default period of selection, if it has a selection model that needs one."""
    stated = section.get("selection")
    if not isinstance(stated, Mapping) or "within" in stated or stated.get("selected") is not None:
        return section
    organ = organ_of(layout)
    return {**section, "selection": {**(organ.selection_period if organ else {}), **stated}}


def with_missing_rule(study: Study, values: Mapping[str, Any]) -> Study:
    """Return the study with its edition's rule for missing covariates, unless `values` state one.

    The plain layout blocks in every edition. Pydantic is not told that the rule was set, so that `changed_by_edition_2`
    can tell it from a rule that the study stated.
    """
    if study.extract.layout == "plain" or "missing" in values.get("cohort", {}):
        return study
    settings = dict(study.cohort) | {"missing": "impute" if study.edition >= 2 else "exclude"}
    cohort = CohortSettings.model_construct(study.cohort.model_fields_set, **settings)
    return study.model_copy(update={"cohort": cohort})


def _section_defaults(offered: Mapping[str, Any], stated: Mapping[str, Any]) -> dict[str, Any]:
    """Return an edition's defaults for a section, made to agree with the methods and models that it states."""
    defaults, methods = dict(offered), stated.get("methods")
    if stated.get("selection") is None:
        defaults.pop("benefit", None)
    if "methods" in defaults and "primary" in stated and stated["primary"] not in defaults["methods"]:
        defaults["methods"] = (stated["primary"], *defaults["methods"])
    if "primary" in defaults and methods is not None:
        listed = methods if isinstance(methods, list | tuple) else [methods]
        if defaults["primary"] not in listed:
            del defaults["primary"]
    return defaults


def default_method(edition: int) -> str:
    """Return the primary urgency method that this edition gives a study that names none."""
    urgency = edition_defaults(*stated_edition({"edition": edition})).get("urgency", {})
    return str(urgency.get("primary", UrgencySettings.model_fields["primary"].default))


def changed_by_edition_2(study: Study) -> dict[str, Any]:
    """Return the settings that `edition = 2` would change, as their new values under the keys `section.name`.

    These are the changes that can move a score. The period of selection and the excess risks cannot.
    """
    changes = {}
    for name, defaults in edition_defaults(study.extract.layout, 2).items() if study.edition == 1 else ():
        if section := study.models.get(name):
            stated = {key: getattr(section, key) for key in section.model_fields_set}
            for key, value in _section_defaults(defaults, stated).items():
                if key not in stated and value != getattr(section, key):
                    changes[f"{name}.{key}"] = value
    if study.edition == 1 and study.extract.layout != "plain" and "missing" not in study.cohort.model_fields_set:
        changes["cohort.missing"] = "impute"
    return changes
