"""The terms of a model, and which of a layout's default terms the rows of a fit can estimate."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from waitmark.analyses.findings import Findings, Notice
from waitmark.analyses.futures import Future, Known
from waitmark.analyses.steps import submit
from waitmark.errors import InputError, ModelError
from waitmark.formulas.design import fit_design
from waitmark.formulas.syntax import parse_formula
from waitmark.stats.arrays import Bools, Floats
from waitmark.stats.rank import COLLINEAR
from waitmark.stats.smoothing import as_one_column

_SAMPLE_ROWS = 20_000
_CONSTANT = "it is constant among the rows of the fit"


@dataclass(frozen=True)
class Terms:
    """The terms of one section's formula. A formula that a study wrote for itself is one piece, and is never trimmed.

    `left_out` has a warning for each default term that a fit dropped. `is_first_window` marks the urgency methods that
    use the first window alone, in which fewer terms may vary.
    """

    section: str
    kept: tuple[str, ...]
    is_default: bool = False
    is_first_window: bool = False
    left_out: tuple[Notice, ...] = ()

    @property
    def formula(self) -> str:
        return " + ".join(self.kept) or "1"


def decide_terms(terms: Terms, rows: Future[pd.DataFrame], selected: Future[Bools] | None = None) -> Future[Terms]:
    """Submit `estimable` for default terms. Do so once, on the first completed set, so that every set has the same."""
    name = f"terms:{terms.section}" + "-first-window" * terms.is_first_window
    return submit(name, estimable, terms, rows, selected) if terms.is_default else Known(terms)


def estimable(terms: Terms, rows: pd.DataFrame, selected: Bools | None = None) -> Terms:
    """Default terms without those that these rows cannot estimate.

    A column can vary in the files while a term made from it is constant in one fit's rows: at listing, say, or among
    recipients. A model of selection, which marks the rows that are `selected`, also loses a term with a level that is
    never selected.
    """
    if not (terms.is_default and len(rows)):  # a fit with no rows, as for an era that has not begun, has no model
        return terms
    sample = rows.iloc[:: len(rows) // _SAMPLE_ROWS + 1]  # a term that varies in this sample varies in the whole
    reasons = _idle_terms(terms.kept, rows) if len(sample) == len(rows) or _idle_terms(terms.kept, sample) else {}
    if selected is not None and selected.any():
        others = (term for term in terms.kept if term not in reasons)
        reasons |= {x: "nobody in one of its groups is selected" for x in others if _has_unselected(x, rows, selected)}
    where = " in the methods that use the first window alone" * terms.is_first_window
    notices = tuple(
        Notice("terms-left-out", f"The default {terms.section}.formula leaves out {term}{where}: {reason}.")
        for term, reason in reasons.items()
    )
    return replace(terms, kept=tuple(term for term in terms.kept if term not in reasons), left_out=notices)


def term_findings(fitted: Iterable[Terms]) -> Findings:
    """The fact `fitted_defaults`, with each default formula as it was fitted, and a warning for each dropped term."""
    defaults = sorted((x for x in fitted if x.is_default), key=lambda x: (x.section, x.is_first_window))
    formulas = {"first_window" if x.is_first_window else x.section: x.formula for x in defaults}
    notices = sorted((notice for x in defaults for notice in x.left_out), key=lambda notice: notice.message)
    return Findings(facts={"fitted_defaults": formulas}, warnings=tuple(notices))


def _idle_terms(terms: Sequence[str], rows: pd.DataFrame) -> dict[str, str]:
    """Each term that is constant, or that the terms before it determine, with the reason."""
    reasons, columns = {}, {}
    for term in terms:
        parsed = parse_formula(term)
        if not parsed.history_terms and (rows[list(parsed.columns)].nunique() <= 1).all():
            reasons[term] = _CONSTANT
            continue
        with suppress(ModelError, InputError):  # any other fault is for the fit to report
            x = fit_design(term, rows, intercept=False)[0]
            columns[term] = as_one_column(x)[:, None] if parsed.smooths else x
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
