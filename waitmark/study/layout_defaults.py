"""Fills in the settings that a study leaves out from the defaults of its registry layout."""

from collections.abc import Mapping
from typing import Any

from waitmark.layouts.catalogue import LAYOUTS
from waitmark.layouts.policy import POLICY_VALUES
from waitmark.settings.study import MODEL_SECTIONS
from waitmark.wording import normal_name


def with_layout_defaults(values: Mapping[str, Any]) -> dict[str, Any]:
    """Return a study's settings with its layout's defaults filled in where it states none.

    A study with no model section and no `[censoring]` gets the layout's default models. A lung study also gets the
    values that the allocation score assumes for missing covariates, unless it turns `policy_defaults` off. A value of
    the wrong type is passed on unchanged, so that validation can report it.
    """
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
    """Fill in `values` from `defaults` at every depth. A default formula's list of terms is joined into text."""
    merged = dict(values)
    for key, default in defaults.items():
        if isinstance(default, Mapping) and isinstance(values.get(key, {}), Mapping):
            merged[key] = _merged(default, values.get(key, {}))
        elif key not in values:
            merged[key] = " + ".join(default) if key == "formula" else default
    return merged
