"""Design matrices and linear predictors over follow-up.

With daily measurements, a frame with every covariate of every interval is the largest thing in a run. A formula that is
a plain sum of columns needs no such frame, and a predictor needs no whole design.
"""

import numpy as np

from waitmark.formulas.design import Encoding, fit_design
from waitmark.formulas.syntax import parse_formula
from waitmark.stats.arrays import Floats, Ints, floats, ints
from waitmark.stats.cox import Design
from waitmark.stats.split_design import SplitDesign
from waitmark.warehouse.intervals import Intervals

_ROWS = 2**18  # of a design, at a time


def _changing_terms(formula: str, intervals: Intervals) -> dict[int, Floats] | None:
    """If the formula is a sum of finite numeric columns, those that change, by their place in it; otherwise None."""
    names, changing = tuple(name.strip() for name in formula.split("+")), intervals.changing
    kinds = {name: own.kind for part in (changing, intervals.fixed) for name, own in part.dtypes.items()}
    if names != parse_formula(formula).variables or any(kinds.get(name) != "f" for name in names):
        return None
    found = {j: floats(changing[name]) for j, name in enumerate(names) if name in changing}
    return found if 2 * len(found) < len(names) and all(np.isfinite(x).all() for x in found.values()) else None


def _over_time(at_listing: Floats, intervals: Intervals, changing: dict[int, Floats], first: int = 0) -> SplitDesign:
    """The design of every interval, from that at listing. `first` is the column of the formula's first term."""
    columns = [first + j for j in changing]
    at_listing[:, columns] = 0
    values = np.column_stack([np.empty((len(intervals.start), 0)), *changing.values()])
    return SplitDesign(at_listing, values, columns, intervals.candidate)


def fit_cox_design(formula: str, intervals: Intervals, stratum: Ints | None) -> tuple[Design, Encoding]:
    """The result of `fit_design` on the intervals' covariates, with no intercept."""
    if (changing := _changing_terms(formula, intervals)) is None:
        return fit_design(formula, intervals.covariates, intercept=False, stratum=stratum)
    x, encoding = fit_design(formula, intervals.at_listing(), intercept=False)
    return _over_time(x, intervals, changing), encoding


def cox_design(encoding: Encoding, intervals: Intervals) -> Floats:
    """The design of each interval in a Cox model. A level that it was not fitted on counts as the reference."""
    if encoding.levels or (changing := _changing_terms(encoding.formula, intervals)) is None:
        return encoding.matrix(intervals.covariates, allow_unseen=True)
    return _over_time(encoding.matrix(intervals.at_listing()), intervals, changing)[:]


def linear_predictor(encoding: Encoding, intervals: Intervals, coef: Floats) -> Floats:
    """The design of each interval times `coef`. A level that the model was not fitted on counts as the reference."""
    if encoding.levels or (changing := _changing_terms(encoding.formula, intervals)) is None:
        parts = np.array_split(ints(np.arange(len(intervals.start))), len(intervals.start) // _ROWS + 1)
        designs = (encoding.matrix(intervals.covariates_of(rows), allow_unseen=True) for rows in parts)
        return floats(np.concatenate([x @ coef for x in designs]))
    return _over_time(encoding.matrix(intervals.at_listing()), intervals, changing, encoding.intercept) @ coef
