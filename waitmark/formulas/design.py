"""Design matrices, and the record of levels, knots and scalings that rebuilds them for new rows."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import Any

import numpy as np
import pandas as pd
from formulaic import Formula, ModelSpec
from formulaic.parser.types import Factor

from waitmark.errors import InputError, ModelError
from waitmark.formulas.columns import find_column, fitting_column, new_levels, new_numbers, without_repeats
from waitmark.formulas.spelling import MARK, respelled
from waitmark.formulas.syntax import ParsedFormula, parse_formula
from waitmark.formulas.transforms import UnseenLevel, functions, require_few_levels
from waitmark.library_warnings import ignoring_warnings
from waitmark.plain_data import plain_data
from waitmark.stats.arrays import Floats, Ints, floats
from waitmark.wording import counted, listing, normal_name, normal_text


@dataclass(frozen=True)
class Encoding:
    """A formula with the levels, knots and scalings that it was fitted with, so that new rows are coded alike.

    It is plain data, so that a published model can hold it.
    """

    formula: str
    intercept: bool  # False for a Cox model, whose baseline takes the intercept's place
    terms: tuple[str, ...]  # the name of each column of the design matrix
    groups: dict[str, list[int]]  # the positions of the columns that each of the formula's terms gives
    levels: dict[str, list[Any]]  # the levels of each factor
    transforms: dict[str, Any]  # knots and scalings
    # For a column that is compared with quoted text, its levels that are spelled like that text. If it is compared by
    # < or >, all its levels, in order.
    compared: dict[str, list[str]] = field(default_factory=dict)

    def matrix(self, frame: pd.DataFrame, *, allow_unseen: bool = False) -> Floats:
        """Build the design matrix of new rows. Each column is coded as it was in the fit, whatever its type is here.

        A level that the model was not fitted on is refused, or with `allow_unseen` counts as the reference level.
        """
        if not self.levels and (plain := _plain_matrix(self.formula, frame, self.intercept)) is not None:
            return plain
        parsed, terms = parse_formula(self.formula), _formula(self.formula, self.intercept)
        data = _variables(parsed, frame, lambda name: self._new_column(frame, name, allow_unseen))
        levels = {factor.expr: self._levels_of(factor.expr) for term in terms for factor in term.factors}
        transforms = {normal_text(key): _with_number_keys(state) for key, state in self.transforms.items()}
        spec = ModelSpec(
            formula=terms,
            na_action="ignore",
            output="numpy",
            transform_state=dict(transforms),
            encoder_state={x: (Factor.Kind.CATEGORICAL, {"categories": seen}) for x, seen in levels.items() if seen},
        )
        distinct, repeats = without_repeats(data)
        x, used = _evaluate(spec, distinct, self.formula, allow_unseen=allow_unseen)
        if any(state and key not in transforms for key, state in used.transform_state.items()):
            raise InputError(f"The model lacks the knots or scalings of its formula, {self.formula}. Fit it again.")
        return _finished(x, self, repeats)

    def text_levels(self, name: str) -> list[Any] | None:
        """The known levels of one of the formula's variables if it was fitted as text, or None if it was numbers."""
        parsed, levels = parse_formula(self.formula), self._column_levels(name)
        if any(isinstance(level, str) for level in levels) or self._levels_of(name):
            return levels
        quoted = parsed.compared_with_text.get(name)
        return None if quoted is None else self.compared.get(name, list(dict.fromkeys(quoted)))

    def _levels_of(self, factor: str) -> list[Any]:
        return next((seen for key, seen in self.levels.items() if normal_text(key) == normal_text(factor)), [])

    def _column_levels(self, name: str) -> list[Any]:
        """The levels of a variable that are known to each factor made from it, such as both `x` and `C(x)`."""
        factors = (factor for factor, column in parse_formula(self.formula).factors.items() if column == name)
        known = [levels for factor in factors if (levels := self._levels_of(factor))]
        return [level for level in known[0] if all(level in other for other in known)] if known else []

    def _new_column(self, frame: pd.DataFrame, name: str, allow_unseen: bool) -> pd.Series:
        fitted, text = self._column_levels(name), self.text_levels(name)
        if name in parse_formula(self.formula).ranked and name in self.compared:
            order = self.compared[name]
            return new_levels(frame, name, order, allow_unseen=allow_unseen).cat.set_categories(order, ordered=True)
        if text is not None:
            return new_levels(frame, name, text, allow_unseen=allow_unseen or not fitted)
        if fitted and not allow_unseen:
            new_levels(frame, name, fitted, allow_unseen=False)
        return new_numbers(frame, name)


def fit_design(formula: str, frame: pd.DataFrame, *, intercept: bool = True) -> tuple[Floats, Encoding]:
    """Build the design matrix of these rows, and return it with the `Encoding` that codes new rows alike.

    The columns of `frame` match the formula's names without regard to case.
    """
    parsed = parse_formula(formula)
    if (plain := _plain_matrix(formula, frame, intercept)) is not None:
        groups = {term: [j + intercept] for j, term in enumerate(parsed.variables)}
        return plain, Encoding(formula, intercept, ("Intercept",) * intercept + parsed.variables, groups, {}, {})
    data = _variables(parsed, frame, lambda name: fitting_column(frame, name, parsed))
    terms = _formula(formula, intercept)
    for factor, column in parsed.factors.items():
        if column != factor or isinstance(data[column].dtype, pd.CategoricalDtype):
            require_few_levels(data[column], f"Column {column}")
    distinct, repeats = without_repeats(data)
    unfitted = partial(ModelSpec, formula=terms, na_action="ignore", output="numpy")
    x, spec = _evaluate(unfitted(), distinct, formula)
    if repeats is not None and any(spec.transform_state.values()):  # knots and scalings must come from every row
        (x, spec), repeats = _evaluate(unfitted(), data, formula), None
    skip = 0 if intercept else 1
    groups = {
        normal_text(str(term)): [j - skip for j in columns]
        for term, columns in spec.term_indices.items()
        if str(term) != "1"
    }
    if empty := [term for term, columns in groups.items() if not columns]:
        raise ModelError(f"{listing(empty)} is constant: it has one level. Remove it from the formula.")
    encoding = Encoding(
        formula=formula,
        intercept=intercept,
        terms=tuple(map(normal_text, spec.column_names[skip:])),
        groups=groups,
        levels={
            normal_text(k): plain_data(state["categories"])
            for k, (_, state) in sorted(spec.encoder_state.items())
            if state
        },
        transforms=plain_data(dict(sorted(spec.transform_state.items()))),
        compared=_compared_levels(parsed, data),
    )
    return _finished(x, encoding, repeats), encoding


def _plain_matrix(formula: str, frame: pd.DataFrame, intercept: bool) -> Floats | None:
    """Build the design matrix directly if the formula is a sum of finite numeric columns; otherwise return None.

    This avoids the copies of the data that formulaic makes.
    """
    names = tuple(name.strip() for name in formula.split("+"))
    if names != parse_formula(formula).variables or "Intercept" in names:
        return None
    columns = [np.broadcast_to(1.0, len(frame))] * intercept + [find_column(frame, name) for name in names]
    if not all(isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf" for column in columns):
        return None
    arrays, x, block = (
        list(map(np.asarray, columns)),
        np.empty((len(frame), len(columns))),
        np.empty((len(columns), 2056)),
    )
    for first in range(0, len(x), 2056):  # transpose through a buffer that fits in the processor's cache
        part = block[:, : len(x) - first]
        for row, values in zip(part, arrays, strict=True):
            row[:] = values[first : first + 2056]
        if not np.isfinite(part).all():
            return None
        x[first : first + 2056] = part.T
    return x


def _compared_levels(parsed: ParsedFormula, data: pd.DataFrame) -> dict[str, list[str]]:
    """For `Encoding.compared`, the levels of each column that the formula compares with quoted text.

    The encoding is published, so it keeps only the levels that are needed to code new rows.
    """
    return {
        name: [
            level
            for level in data[name].cat.categories
            if name in parsed.ranked or normal_name(level) in map(normal_name, quoted)
        ]
        for name, quoted in parsed.compared_with_text.items()
    }


@lru_cache(maxsize=256)
def _formula(text: str, intercept: bool) -> Any:
    """Parse a formula for formulaic.

    A model with no intercept of its own is still coded as if it had one, so that each factor loses its reference level.
    `_finished` then drops the intercept's column.
    """
    return Formula(respelled(text) if intercept else f"{respelled(text)} + 1")


def _variables(parsed: ParsedFormula, frame: pd.DataFrame, read: Callable[[str], pd.Series]) -> pd.DataFrame:
    """Collect the columns that a formula uses, under the names that formulaic will look for."""
    data = {name: read(name) for name in parsed.variables}
    for marked in re.findall(rf"`([^`]*{MARK})`", respelled(parsed.text)):
        if normal_text(marked) in data:
            data[marked] = data[normal_text(marked)]
    for kind, column in parsed.history_terms:
        data[f"{kind}({column})"] = new_numbers(frame, f"{kind}({column})")
    return pd.DataFrame(data, index=pd.RangeIndex(len(frame)), copy=False)


def _evaluate(spec: Any, data: pd.DataFrame, formula: str, *, allow_unseen: bool = False) -> tuple[Any, Any]:
    """Have formulaic build the matrix, and return it with the fitted specification.

    The library's warnings and errors can quote patients' values, so none is passed on.
    """
    with ignoring_warnings(), np.errstate(all="ignore"):
        try:
            matrix = spec.get_model_matrix(data, context=functions(data, allow_unseen=allow_unseen))
        except UnseenLevel:
            raise InputError(f"In the formula {formula}, a factor has a level that is not listed or fitted.") from None
        except Exception as error:
            if isinstance(error.__cause__, InputError):
                raise InputError(f"In the formula {formula}: {error.__cause__}") from None
            term = match[1] if (match := re.match(r"Unable to evaluate factor `(.*?)`\. \[", str(error))) else formula
            raise InputError(
                f"The formula's {normal_text(term)} cannot be computed. Check its arguments, "
                "and that a reference level exists."
            ) from None
    return np.asarray(matrix), matrix.model_spec


def _finished(matrix: Any, encoding: Encoding, repeats: Ints | None) -> Floats:
    """Repeat the rows, drop the intercept's column if the model has none, and refuse values that are not finite."""
    own = floats(matrix if encoding.intercept else matrix[:, 1:])
    x = own if repeats is None else np.repeat(own, repeats, axis=0)
    if not np.isfinite(own).all():
        bad = (~np.isfinite(x)).sum(axis=0)
        where = [f"{encoding.terms[j]} in {counted(int(bad[j]), 'row')}" for j in np.flatnonzero(bad)]
        raise ModelError(f"not a finite number: {listing(where)}. Correct the values, or bound them with maximum().")
    return x


def _with_number_keys(state: Any) -> Any:
    """Turn keys that are digits back into integers. JSON stores keys as text, but `poly` looks up by degree."""
    if isinstance(state, dict):
        return {int(key) if key.isdigit() else key: _with_number_keys(value) for key, value in state.items()}
    return state
