"""Puts a layout's defaults under a study's own settings."""

from collections.abc import Mapping
from typing import Any

from waitmark.layouts.catalogue import LAYOUTS
from waitmark.layouts.defaults import POLICY_VALUES
from waitmark.settings.study import MODEL_SECTIONS
from waitmark.wording import normal_name


def with_layout_defaults(values: Mapping[str, Any]) -> dict[str, Any]:
    """Values of the wrong type pass unchanged, for validation to name."""
    extract = values.get("extract")
    layout = LAYOUTS.get(str(extract.get("layout"))) if isinstance(extract, Mapping) else None
    if layout is None or not layout.defaults:
        return dict(values)
    defaults = layout.defaults
    models = [name for name in MODEL_SECTIONS if name in values] or (
        [] if "censoring" in values else defaults["models"]
    )
    supplied = {name: defaults[name] for name in ("cohort", "censoring", *models) if name in defaults}
    merged = _merged({**supplied, "extract": {"cleaning": defaults["cleaning"]}}, values)
    cleaning = merged["extract"]["cleaning"]
    if layout.organ == "lung" and isinstance(cleaning, Mapping) and cleaning.get("policy_defaults", True):
        own = merged["cohort"].get("defaults", {}) if isinstance(merged["cohort"], Mapping) else {}
        stated = {normal_name(str(name)) for name in own} if isinstance(own, Mapping) else set()
        return _merged({"cohort": {"defaults": {k: v for k, v in POLICY_VALUES.items() if k not in stated}}}, merged)
    return merged


def _merged(defaults: Mapping[str, Any], values: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(values)
    for key, default in defaults.items():
        if isinstance(default, Mapping) and isinstance(values.get(key, {}), Mapping):
            merged[key] = _merged(default, values.get(key, {}))
        elif key not in values:
            merged[key] = " + ".join(default) if key == "formula" else default
    return merged
