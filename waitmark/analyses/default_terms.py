"""Trims a layout's default models to what an extract can support, and says what was left out."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from waitmark.analyses.findings import Notice
from waitmark.errors import InputError, ModelError
from waitmark.formulas.design import fit_design
from waitmark.formulas.syntax import parse_formula
from waitmark.layouts.catalogue import LAYOUTS
from waitmark.settings import Section, Study
from waitmark.stats.arrays import Bools, Floats
from waitmark.stats.rank import COLLINEAR
from waitmark.warehouse.blanks import find_blanks
from waitmark.warehouse.extract import Extract
from waitmark.warehouse.incomplete import MIN_OBSERVED
from waitmark.warehouse.needs import Needs, needs_score
from waitmark.warehouse.score_end import SCORE, when_score_ends
from waitmark.wording import listing

_SAMPLE_ROWS = 20_000
_CONSTANT = "it is constant among the rows of the fit"
_TERM_LISTS = ("formula", "strata", "match")

S = TypeVar("S", bound=Section)

# Gives the reason, if any, for which a section's default terms cannot use a column: why(section, column).
Why = Callable[[str, str], str | None]


def supported_study(study: Study, extract: Extract) -> tuple[Study, tuple[Notice, ...]]:
    """The study without the default terms that the extract cannot support, and notices of what was left out.

    Only settings that equal the layout's defaults are trimmed. One that the study wrote for itself is never changed, so
    a column that it names and the extract lacks remains an error.
    """
    notices: list[Notice] = []
    if not extract.has_structure:
        return study, ()
    if _lacks_recipients(study, extract):
        table = LAYOUTS[extract.layout].sources["recipients"]
        message = f"The release has no table {table}. So the default post-transplant model is left out."
        notices.append(Notice("model-left-out", message))
        study = study.model_copy(update={"post_transplant": None})
    trimmed = _trimmed(study, LAYOUTS[extract.layout].defaults, "", _reasons(study, extract), notices)
    return trimmed, tuple(notices)


def _lacks_recipients(study: Study, extract: Extract) -> bool:
    """Whether the study has the default post-transplant model, beside another, and the extract no file for it."""
    layout, after = LAYOUTS[extract.layout], study.post_transplant
    is_default = after and after.formula == " + ".join(layout.defaults.get("post_transplant", {}).get("formula", ()))
    return bool(is_default and len(study.models) > 1 and layout.sources["recipients"] not in extract.files)


def _reasons(study: Study, extract: Extract) -> Why:
    """Work out which columns the default terms cannot use: those that the extract lacks, or lacks for an era.

    The lung score is judged first, on those listed before its end. If it stays in the study, nobody listed later is
    analysed, and so their blanks in other columns do not matter. A trimmed study gets the same reasons as its original.
    """
    defaults = LAYOUTS[extract.layout].defaults
    if not defaults:
        return lambda _, column: extract.why_unsupported(column)
    score = _blank_eras(study, extract, [SCORE], to_score_end=True) if SCORE in extract.columns["history"] else {}

    def given(eras: Mapping[tuple[bool, str], str]) -> Why:
        return lambda section, column: (
            extract.why_unsupported(column) or eras.get((section == "post_transplant", column))
        )

    keeps_score = needs_score(_trimmed(study, defaults, "", given(score), []))
    others = sorted(set(_default_columns(defaults)) - {SCORE})
    return given(score | _blank_eras(study, extract, others, to_score_end=keeps_score))


def _blank_eras(
    study: Study, extract: Extract, columns: Sequence[str], *, to_score_end: bool
) -> dict[tuple[bool, str], str]:
    """The reason to leave out each column that is blank for an era, by whether it is needed at transplant, and name.

    A column that has an entry in `cohort.defaults` is never blank.
    """
    names = tuple(name for name in columns if name not in study.cohort.defaults)
    needs = Needs(cohort=names, at_transplant=names if study.post_transplant else ())
    blanks = find_blanks(extract, needs, study.cohort, needs_score=to_score_end)
    if SCORE in names and blanks.score_end is not None and blanks.by_day.empty:
        ended = (
            f"the score ends {when_score_ends(blanks.score_end)}, before the study's first listing. The weights then "
            "know nothing of how sick a candidate is, so write a censoring formula on the risk factors"
        )
        return {(False, SCORE): ended, (True, SCORE): ended}
    too_few = f"is known for fewer than {MIN_OBSERVED} candidates, which is too few to impute it from"
    hardly_known = blanks.hardly_known if study.cohort.missing == "impute" else []
    return {(is_after, name): f"{name} {too_few}" for name in hardly_known for is_after in (False, True)} | {
        (at_transplant, name): f"{name} is {era}. To keep it, set cohort.listed_from or listed_to to avoid those years"
        for at_transplant, eras in ((False, blanks.at_listing), (True, blanks.at_transplant))
        for name, era in eras.items()
    }


def _default_columns(defaults: Mapping[str, Any]) -> Iterator[str]:
    for key, default in defaults.items():
        if isinstance(default, Mapping):
            yield from _default_columns(default)
        elif key in _TERM_LISTS:
            yield from (column for term in default for column in parse_formula(term).columns)


def _why_left_out(term: str, section: str, why: Why) -> str | None:
    return next(filter(None, (why(section, column) for column in parse_formula(term).columns)), None)


def _trimmed(section: S, defaults: Mapping[str, Any], name: str, why: Why, notices: list[Notice]) -> S:
    changes: dict[str, Any] = {}
    for key, default in defaults.items():
        value = getattr(section, key, None)
        if isinstance(value, Section):
            changes[key] = _trimmed(value, default, f"{name}.{key}".lstrip("."), why, notices)
        elif key in _TERM_LISTS and value in (" + ".join(default), tuple(default)):
            reasons = {term: _why_left_out(term, name, why) for term in default}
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
    return dict(_default_formulas(study, LAYOUTS[extract.layout].defaults, "", _reasons(study, extract)))


def _default_formulas(
    section: Section, defaults: Mapping[str, Any], name: str, why: Why
) -> Iterator[tuple[str, tuple[str, ...]]]:
    for key, default in defaults.items():
        value = getattr(section, key, None)
        if isinstance(value, Section):
            yield from _default_formulas(value, default, f"{name}.{key}".lstrip("."), why)
        elif key == "formula":
            terms = tuple(term for term in default if not _why_left_out(term, name, why))
            if terms and value == " + ".join(terms):
                yield name, terms


def without_idle_terms(
    terms: Sequence[str], rows: pd.DataFrame, setting: str, where: str, *, selected: Bools | None = None
) -> tuple[str, list[Notice]]:
    """A default formula without the terms that these rows cannot estimate, and a notice for each term left out.

    A column can vary in the files while a term made from it is constant in one fit's rows: at listing, say, or among
    recipients. `setting` names the formula in the notices, and `where` may add a phrase that names the fit. A model
    of selection, which marks the rows that are `selected`, also loses a term with a level that is never selected.
    """
    sample = rows.iloc[:: len(rows) // _SAMPLE_ROWS + 1]  # a term that varies in this sample varies in the whole
    reasons = _idle_terms(terms, rows) if len(sample) == len(rows) or _idle_terms(terms, sample) else {}
    if selected is not None and selected.any():
        others = (term for term in terms if term not in reasons)
        reasons |= {x: "nobody in one of its groups is selected" for x in others if _has_unselected(x, rows, selected)}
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


def _has_unselected(term: str, rows: pd.DataFrame, selected: Bools) -> bool:
    x = fit_design(term, rows, intercept=False)[0]
    levels = np.column_stack([x, 1 - x.sum(axis=1)])
    return bool(np.isin(levels, (0, 1)).all() and not levels[selected].any(axis=0).all())


def _unexplained(x: Floats, bases: Sequence[Floats]) -> Floats:
    for basis in bases:
        x = x - basis @ (basis.T @ x)
    return x


def _is_determined(x: Floats, bases: Sequence[Floats]) -> bool:
    """Whether the columns before, with the term's own other columns, determine any one of a term's columns."""
    rest = np.diag(np.linalg.qr(_unexplained(x, bases), mode="r")) ** 2
    return len(rest) < x.shape[1] or bool((rest <= COLLINEAR * (x**2).sum(axis=0)).any())
