"""Editions: sets of defaults, so that an upgrade never changes a study that has not asked for it.

The defaults in the settings' classes and in `defaults.py` are edition 1's. Each row of `EDITIONS` replaces one of them
from its edition on. A released edition's rows never change, and no estimator asks which edition is in force.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

from waitmark.layouts.catalogue import LAYOUTS
from waitmark.layouts.defaults import LIVER_COMPARATORS, LIVER_LABORATORY_URGENCY, LUNG_ACCESS


class Default(NamedTuple):
    """A setting's default from an edition on, in every layout or in one organ's. A formula is a list of terms."""

    edition: int
    setting: str  # as `section.name`
    value: Any
    organ: str | None = None


EDITIONS = (
    Default(2, "urgency.primary", "dr-windows"),
    Default(2, "urgency.scale", "logit"),
    Default(2, "post_transplant.scale", "logit"),
    Default(2, "landmark.horizon", 90.0, "liver"),
    Default(2, "sensitivity.excess_risks", (0.5, 1.5, 2.0, 3.0)),
    Default(3, "urgency.methods", ("dr-windows", "mi-windows")),
    Default(3, "landmark.methods", ("weight-b",)),
    Default(3, "urgency.formula", LIVER_LABORATORY_URGENCY, "liver"),
    Default(3, "scoring.points", "meld", "liver"),
    Default(3, "validation.scores", LIVER_COMPARATORS, "liver"),
    Default(3, "censoring.formula", LUNG_ACCESS, "lung"),  # with no term `active`, inactive time is not at risk
    Default(3, "validation.groups", 0),
)


def organ_of(layout: str) -> str | None:
    """The organ of a registry layout, or None for any other name."""
    return LAYOUTS[layout].organ if layout in LAYOUTS else None


def edition_defaults(layout: str, edition: int) -> dict[str, dict[str, Any]]:
    """The defaults of this edition that differ from edition 1's in this layout, by section.

    >>> edition_defaults("srtr-liver", 3)["landmark"]
    {'horizon': 90.0, 'methods': ('weight-b',)}
    """
    sections: dict[str, dict[str, Any]] = {}
    for row in EDITIONS:
        if row.edition <= edition and row.organ in (None, organ_of(layout)):
            section, name = row.setting.split(".")
            sections.setdefault(section, {})[name] = row.value
    return sections


def layout_defaults(layout: str, edition: int) -> dict[str, Any]:
    """The settings that a layout supplies, each as this edition has it."""
    return _replaced(LAYOUTS[layout].defaults, edition_defaults(layout, edition))


def _replaced(own: Mapping[str, Any], newer: Mapping[str, Any]) -> dict[str, Any]:
    return {
        key: _replaced(value, newer.get(key, {})) if isinstance(value, Mapping) else newer.get(key, value)
        for key, value in own.items()
    }
