"""Trims a layout's default models to what an extract can support, and says what was left out."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from waitmark.analyses.findings import Notice
from waitmark.errors import InputError, ModelError
from waitmark.formulas.design import fit_design
from waitmark.formulas.syntax import parse_formula
from waitmark.layouts.catalogue import LAYOUTS
from waitmark.settings import Section, Study
from waitmark.stats.arrays import Floats
from waitmark.stats.rank import COLLINEAR
from waitmark.warehouse.extract import Extract
from waitmark.wording import listing

_SAMPLE_ROWS = 20_000
_CONSTANT = "it is constant among the rows of the fit"


def supported_study(study: Study, extract: Extract) -> tuple[Study, tuple[Notice, ...]]:
    """The study without the default terms that the extract cannot support, and notices of what was left out.

    Only settings that equal the layout's defaults are trimmed. One that the study wrote for itself is never changed, so
    a column that it names and the extract lacks remains an error.
    """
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


def default_terms(study: Study, extract: Extract) -> dict[str, tuple[str, ...]]:
    """The terms of each formula that is still the layout's default, by section.

    `study` must already have been trimmed by `supported_study`.
    """
    return dict(_default_formulas(study, LAYOUTS[extract.layout].defaults, "", extract.why_unsupported))


def _default_formulas(
    section: Section, defaults: Mapping[str, Any], name: str, why: Callable[[str], str | None]
) -> Iterator[tuple[str, tuple[str, ...]]]:
    for key, default in defaults.items():
        value = getattr(section, key, None)
        if isinstance(value, Section):
            yield from _default_formulas(value, default, f"{name}.{key}".lstrip("."), why)
        elif key == "formula":
            terms = tuple(term for term in default if not any(map(why, parse_formula(term).columns)))
            if terms and value == " + ".join(terms):
                yield name, terms


def without_idle_terms(terms: Sequence[str], rows: pd.DataFrame, setting: str, where: str) -> tuple[str, list[Notice]]:
    """A default formula without the terms that these rows cannot estimate, and a notice for each term left out.

    A column can vary in the files while a term made from it is constant in one fit's rows: at listing, say, or among
    recipients. `setting` names the formula in the notices, and `where` may add a phrase that names the fit.
    """
    sample = rows.iloc[:: len(rows) // _SAMPLE_ROWS + 1]  # a term that varies in this sample varies in the whole
    reasons = _idle_terms(terms, rows) if len(sample) == len(rows) or _idle_terms(terms, sample) else {}
    notices = [
        Notice("terms-left-out", f"The default {setting} leaves out {term}{where}: {reason}.")
        for term, reason in reasons.items()
    ]
    return " + ".join(term for term in terms if term not in reasons) or "1", notices


def _idle_terms(terms: Sequence[str], rows: pd.DataFrame) -> dict[str, str]:
    """Each term that is constant, or that the terms before it determine, with the reason."""
    reasons, columns = {}, {}
    for term in terms:
        parsed = parse_formula(term)
        if not parsed.history_terms and (rows[list(parsed.columns)].nunique() <= 1).all():
            reasons[term] = _CONSTANT
            continue
        with suppress(ModelError, InputError):  # any other fault is for the fit to report
            columns[term] = fit_design(term, rows, intercept=False)[0]
    kept: list[Floats] = []
    for term, x in columns.items():
        if not np.ptp(x, axis=0).any():
            reasons[term] = _CONSTANT
        elif _is_determined(centred := x - x.mean(axis=0), kept):
            reasons[term] = "the terms before it determine it among the rows of the fit"
        else:
            kept.append(np.linalg.qr(_unexplained(centred, kept))[0])
    return reasons


def _unexplained(x: Floats, bases: Sequence[Floats]) -> Floats:
    for basis in bases:
        x = x - basis @ (basis.T @ x)
    return x


def _is_determined(x: Floats, bases: Sequence[Floats]) -> bool:
    return bool((_unexplained(x, bases) ** 2).sum() < COLLINEAR * (x**2).sum())
