"""Editions: sets of defaults, so that an upgrade never changes a study that has not asked for it.

The defaults in the settings' classes are edition 1's. A later edition only fills in settings that a study leaves out,
before they are checked. No estimator asks which edition is in force.
"""

from collections.abc import Mapping
from typing import Any

from waitmark.layouts.catalogue import LAYOUTS
from waitmark.settings import CohortSettings, Study, UrgencySettings

EDITION_2: dict[str, dict[str, Any]] = {
    "urgency": {"primary": "dr-windows", "scale": "logit"},
    "post_transplant": {"scale": "logit"},
}
EDITION_2_BY_ORGAN: dict[str | None, dict[str, dict[str, Any]]] = {"liver": {"landmark": {"horizon": 90.0}}}
# Edition 2's period of selection for [post_transplant.selection], unless that section says who is selected. The study
# did not ask for this period, so it may be adapted to the extract.
EDITION_2_PERIOD: dict[str | None, dict[str, Any]] = {"kidney": {"within": 1826.0, "adapt_within": True}}
REGISTRY_MISSING = {1: "exclude", 2: "impute"}
EXCESS_RISKS = (0.5, 1.5, 2.0, 3.0)  # edition 2 refits the urgency model at these, which changes no score


def with_edition_defaults(values: Mapping[str, Any]) -> dict[str, Any]:
    """Return a study's settings with its edition's defaults filled in where it states none.

    An edition fills in only the models that are already there, and adds none. A value of the wrong type is passed on
    unchanged, so that validation can report it.
    """
    merged = dict(values)
    if values.get("edition") == 2:
        layout = extract.get("layout") if isinstance(extract := values.get("extract"), Mapping) else None
        for name, defaults in _edition_2(str(layout)).items():
            if isinstance(stated := values.get(name), Mapping):
                merged[name] = _section_defaults(defaults, stated) | dict(stated)
        if "urgency" in values and isinstance(stated := values.get("sensitivity", {}), Mapping):
            merged["sensitivity"] = {"excess_risks": EXCESS_RISKS, **stated}
        if isinstance(stated := merged.get("post_transplant"), Mapping):
            merged["post_transplant"] = _with_period(stated, str(layout))
    return merged


def _with_period(section: Mapping[str, Any], layout: str) -> Mapping[str, Any]:
    """Return `[post_transplant]` with edition 2's period of selection, if it has a selection model that needs one."""
    stated = section.get("selection")
    if not isinstance(stated, Mapping) or "within" in stated or stated.get("selected") is not None:
        return section
    return {**section, "selection": EDITION_2_PERIOD.get(_organ(layout), {}) | dict(stated)}


def _organ(layout: str) -> str | None:
    return LAYOUTS[layout].organ if layout in LAYOUTS else None


def with_missing_rule(study: Study, values: Mapping[str, Any]) -> Study:
    """Return the study with its edition's rule for missing covariates, unless `values` state one.

    The plain layout blocks in every edition. Pydantic is not told that the rule was set, so that `changed_by_edition_2`
    can tell it from a rule that the study stated.
    """
    if study.extract.layout == "plain" or "missing" in values.get("cohort", {}):
        return study
    settings = dict(study.cohort) | {"missing": REGISTRY_MISSING[study.edition]}
    cohort = CohortSettings.model_construct(study.cohort.model_fields_set, **settings)
    return study.model_copy(update={"cohort": cohort})


def _edition_2(layout: str) -> dict[str, dict[str, Any]]:
    """Return edition 2's defaults in this layout, by section."""
    return EDITION_2 | EDITION_2_BY_ORGAN.get(_organ(layout), {})


def _section_defaults(offered: Mapping[str, Any], stated: Mapping[str, Any]) -> dict[str, Any]:
    """Return edition 2's defaults for a section. The primary method is left out if the study's `methods` omit it."""
    defaults, methods = dict(offered), stated.get("methods")
    if "primary" in defaults and methods is not None:
        listed = methods if isinstance(methods, list | tuple) else [methods]
        if defaults["primary"] not in listed:
            del defaults["primary"]
    return defaults


def default_method(edition: int) -> str:
    """Return the primary urgency method that this edition gives a study that names none."""
    return str(EDITION_2["urgency"]["primary"] if edition == 2 else UrgencySettings.model_fields["primary"].default)


def changed_by_edition_2(study: Study) -> dict[str, Any]:
    """Return the settings that `edition = 2` would change, as their new values under the keys `section.name`.

    These are the changes that can move a score. The period of selection cannot, and is not among them.
    """
    changes = {}
    for name, defaults in _edition_2(study.extract.layout).items() if study.edition == 1 else ():
        if section := getattr(study, name):
            stated = {key: getattr(section, key) for key in section.model_fields_set}
            for key, value in _section_defaults(defaults, stated).items():
                if key not in stated and value != getattr(section, key):
                    changes[f"{name}.{key}"] = value
    if study.edition == 1 and study.extract.layout != "plain" and "missing" not in study.cohort.model_fields_set:
        changes["cohort.missing"] = REGISTRY_MISSING[2]
    return changes
