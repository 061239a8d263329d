"""Trims a layout's default models to what an extract can support, and says what was left out."""

from collections.abc import Callable, Mapping
from typing import Any

from waitmark.analyses.findings import Notice
from waitmark.formulas.syntax import parse_formula
from waitmark.layouts.catalogue import LAYOUTS
from waitmark.settings import Section, Study
from waitmark.warehouse.extract import Extract
from waitmark.wording import listing


def supported_study(study: Study, extract: Extract) -> tuple[Study, tuple[Notice, ...]]:
    """A setting that the study wrote itself is never changed: a column that it lacks is an error."""
    notices: list[Notice] = []
    if not extract.has_structure:
        return study, ()
    trimmed = _trimmed(study, LAYOUTS[extract.layout].defaults, "", extract.why_unsupported, notices)
    assert isinstance(trimmed, Study)
    return trimmed, tuple(notices)


def _trimmed(
    section: Section, defaults: Mapping[str, Any], name: str, why: Callable[[str], str | None], notices: list[Notice]
) -> Section:
    changes: dict[str, Any] = {}
    for key, default in defaults.items():
        value = getattr(section, key, None)
        if isinstance(value, Section):
            changes[key] = _trimmed(value, default, f"{name}.{key}".lstrip("."), why, notices)
        elif key in ("formula", "strata", "match") and value in (" + ".join(default), tuple(default)):
            reasons = {term: next(filter(None, map(why, parse_formula(term).columns)), None) for term in default}
            kept = tuple(term for term in default if not reasons[term])
            changes[key] = (" + ".join(kept) or "1") if key == "formula" else kept
            for reason in dict.fromkeys(filter(None, reasons.values())):
                terms = listing(term for term in default if reasons[term] == reason)
                notices.append(Notice("terms-left-out", f"The default {name}.{key} leaves out {terms}: {reason}."))
    return section.model_copy(update=changes)
