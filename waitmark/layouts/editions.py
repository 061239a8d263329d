"""Editions: sets of defaults, so that an upgrade never changes a study that has not asked for it.

The defaults in the settings' classes and in an organ's `defaults` are edition 1's. Each row of `EDITIONS`, or of an
organ's `editions`, replaces one of them from its edition on. A released edition's rows never change, and no estimator
asks which edition is in force.
"""

from collections.abc import Mapping
from typing import Any

from waitmark.layouts.catalogue import LAYOUTS
from waitmark.organs.organ import REPLAY_ACCESS, REPLAY_POOLS, Default, Organ

EDITIONS = (
    Default(2, "urgency.primary", "dr-windows"),
    Default(2, "urgency.scale", "logit"),
    Default(2, "post_transplant.scale", "logit"),
    Default(2, "sensitivity.excess_risks", (0.5, 1.5, 2.0, 3.0)),
    Default(3, "urgency.methods", ("dr-windows", "mi-windows")),
    Default(3, "landmark.methods", ("weight-b",)),
    Default(3, "post_transplant.benefit", "selection-cox"),  # in a study that has a selection model
    Default(3, "report.warn_of_period", False),
    Default(3, "validation.groups", 0),
    Default(3, "report.warn_of_comparisons", False),
)
REPLAYS_FROM = 3  # the edition from which a study of an organ with a score in use has a `[replay]` without asking


def organ_of(layout: str) -> Organ | None:
    """The organ of a registry layout, or None for any other name."""
    return LAYOUTS[layout].organ if layout in LAYOUTS else None


def edition_defaults(layout: str, edition: int) -> dict[str, dict[str, Any]]:
    """The defaults of this edition that differ from edition 1's in this layout, by section.

    >>> edition_defaults("plain", 3)["landmark"]
    {'methods': ('weight-b',)}
    """
    sections: dict[str, dict[str, Any]] = {}
    organ = organ_of(layout)
    for row in sorted(EDITIONS + (organ.editions if organ else ()), key=lambda row: row.edition):
        if row.edition <= edition:
            section, name = row.setting.split(".")
            sections.setdefault(section, {})[name] = row.value
    return sections


def layout_defaults(layout: str, edition: int) -> dict[str, Any]:
    """The settings that a layout supplies, each as this edition has it."""
    return _replaced(LAYOUTS[layout].defaults, edition_defaults(layout, edition))


def replay_defaults(organ: Organ) -> dict[str, Any]:
    """The settings that `[replay]` takes in a layout of this organ, in every edition. `access` is a list of terms."""
    return {"pools": REPLAY_POOLS, "access": REPLAY_ACCESS, **organ.defaults.get("replay", {})}


def _replaced(own: Mapping[str, Any], newer: Mapping[str, Any]) -> dict[str, Any]:
    return {
        key: _replaced(value, newer.get(key, {})) if value and isinstance(value, Mapping) else newer.get(key, value)
        for key, value in own.items()
    }
