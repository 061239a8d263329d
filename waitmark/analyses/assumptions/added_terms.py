"""Terms that a check can offer to add to a formula, in the formula's own syntax."""

import re

import numpy as np
import pandas as pd

from waitmark.analyses.assumptions.bins import TENTHS, bins_of_candidates, even_cuts, means_in
from waitmark.formulas.columns import find_column
from waitmark.formulas.design import fit_design
from waitmark.formulas.expressions import HISTORY
from waitmark.formulas.spelling import quoted
from waitmark.formulas.syntax import inputs_of, parse_formula, transforms_by_column
from waitmark.stats.arrays import Floats, Ints, floats

_KNOTS = 3


def numbers_in(formula: str, rows: pd.DataFrame) -> dict[str, Floats]:
    """The columns and history terms that a formula uses as numbers, and that take more than two values, by name."""
    parsed = parse_formula(formula)
    names = (*parsed.columns, *parsed.history_names)
    columns = {name: find_column(rows, name) for name in names if name not in parsed.named_factors}
    return {name: floats(own) for name, own in columns.items() if own.dtype.kind in "iuf" and own.nunique() > 2}


def curve_terms(formula: str, name: str, values: Floats, candidate: Ints) -> list[str]:
    """The terms of a linear spline in one column, on the log scale if that is how the formula takes the column.

    They leave the formula's own terms as they are, so they suit a column that is transformed, curved or in an
    interaction. The knots are rounded means of inner bins, so none is a patient's value or leaves few rows beyond it.
    A column that is in a smooth term has its curve already, and gets none.
    """
    parsed = parse_formula(formula)
    if any(name in inputs_of(parsed.expressions[term]) for term in parsed.smooths):
        return []
    history = re.fullmatch(rf"({'|'.join(HISTORY)})\((.*)\)", name)
    column = f"{history[1]}({quoted(history[2])})" if history else quoted(name)
    means = means_in(bins_of_candidates(values, even_cuts(TENTHS), candidate), values)
    inner, knots = means[1:-1], list[float]()
    for place in np.unique(np.linspace(1, len(inner), min(_KNOTS, len(inner))).round().astype(int)):
        gap = np.diff(means[place - 1 : place + 2]).min()
        knots.append(round(float(means[place]), -int(np.floor(np.log10(gap)))) + 0.0)
    is_logged = any(
        own == name and re.fullmatch(r"log(2|10)?\((`[^`]*`|\w+)\)", text)
        for own, text in transforms_by_column(formula)
    )
    if is_logged:
        return [f"log({column})", *(f"log(maximum({column}, {knot:.12g}))" for knot in knots)]
    return [column, *(f"maximum({column}, {knot:.12g})" for knot in knots)]


def new_terms(formula: str, terms: list[str], rows: pd.DataFrame) -> list[str]:
    """Those of some one-column terms that the formula and the terms before them do not already hold."""
    kept, basis = [], np.linalg.qr(fit_design(formula, rows)[0])[0]
    for term in terms:
        column = fit_design(term, rows, intercept=False)[0][:, 0]
        rest = column - basis @ (basis.T @ column)
        if rest.std() > 1e-3 * column.std() > 0:
            kept.append(term)
            basis = np.column_stack([basis, rest / np.linalg.norm(rest)])
    return kept


def with_terms(formula: str, terms: list[str]) -> str:
    """The whole formula with these terms added, as a study file would give it.

    >>> print(with_terms("age", ["maximum(age, 50)"]))
    formula = "age + maximum(age, 50)"
    """
    text = " + ".join([formula.strip(), *terms]).replace("\n", " ").replace('"', '\\"')
    return f'formula = "{text}"'
