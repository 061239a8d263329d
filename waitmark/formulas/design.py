"""Design matrices, and the record of levels, knots and scalings that rebuilds them for new rows."""

import re
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from formulaic import Formula, ModelSpec
from formulaic.errors import DataMismatchWarning
from formulaic.parser.types import Factor

from waitmark.errors import InputError, ModelError
from waitmark.formulas.syntax import ParsedFormula, parse_formula
from waitmark.formulas.transforms import CONTEXT, history_functions, require_few_levels
from waitmark.plain_data import plain_data
from waitmark.stats.arrays import Floats, floats
from waitmark.wording import counted, listing, normal_name, suggestion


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

    def matrix(self, frame: pd.DataFrame, *, allow_unseen: bool = False) -> Floats:
        """Build the design matrix of new rows.

        A level that the model was not fitted on is refused, or with `allow_unseen` counts as the reference level.
        """
        if not self.levels and (plain := _plain_matrix(self.formula, frame, self.intercept)) is not None:
            return plain
        data = _variables(parse_formula(self.formula), frame)
        if not allow_unseen:
            self._require_seen(data)
        spec = ModelSpec(
            formula=_formula(self.formula, self.intercept),
            na_action="ignore",
            output="numpy",
            transform_state=_with_number_keys(self.transforms),
            encoder_state={name: (Factor.Kind.CATEGORICAL, {"categories": seen}) for name, seen in self.levels.items()},
        )
        x, _ = _evaluate(spec, data, self.formula, allow_unseen=allow_unseen)
        return _finished(x, self)

    def _require_seen(self, data: pd.DataFrame) -> None:
        for name, seen in self.levels.items():
            column = _factor_column(name)
            if column in data and (unseen := int((~data[column].isin(seen)).sum())):
                raise InputError(
                    f"Column {column}: {counted(unseen, 'row')} with a level that the model was not fitted on. "
                    f"It knows {listing(map(str, seen))}. Recode them, or refit."
                )


def fit_design(formula: str, frame: pd.DataFrame, *, intercept: bool = True) -> tuple[Floats, Encoding]:
    """Build the design matrix of these rows, and return it with the `Encoding` that codes new rows alike.

    The columns of `frame` match the formula's names without regard to case.
    """
    parsed = parse_formula(formula)
    if (plain := _plain_matrix(formula, frame, intercept)) is not None:
        groups = {term: [j + intercept] for j, term in enumerate(parsed.variables)}
        return plain, Encoding(formula, intercept, ("Intercept",) * intercept + parsed.variables, groups, {}, {})
    data = _variables(parsed, frame)
    terms = _formula(formula, intercept)
    for name in {factor.expr for term in terms for factor in term.factors}:
        column = _factor_column(name)
        if column in data and (column != name or isinstance(data[column].dtype, pd.CategoricalDtype)):
            require_few_levels(data[column], f"Column {column}")
    x, spec = _evaluate(ModelSpec(formula=terms, na_action="ignore", output="numpy"), data, formula)
    skip = 0 if intercept else 1
    groups = {str(term): [j - skip for j in columns] for term, columns in spec.term_indices.items() if str(term) != "1"}
    if empty := [term for term, columns in groups.items() if not columns]:
        raise ModelError(f"{listing(empty)} is constant: it has one level. Remove it from the formula.")
    encoding = Encoding(
        formula=formula,
        intercept=intercept,
        terms=tuple(spec.column_names[skip:]),
        groups=groups,
        levels={k: plain_data(state["categories"]) for k, (_, state) in sorted(spec.encoder_state.items()) if state},
        transforms=plain_data(dict(sorted(spec.transform_state.items()))),
    )
    return _finished(x, encoding), encoding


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


def _factor_column(factor: str) -> str:
    """Return the column behind a factor: `region`, for both `region` and `C(region, ...)`."""
    return match[1].strip("`") if (match := re.match(r"C\(([^,()]+)[,)]", factor)) else factor


def _formula(text: str, intercept: bool) -> Any:
    """Parse a formula for formulaic.

    A model with no intercept of its own is still coded as if it had one, so that each factor loses its reference level.
    `_finished` then drops the intercept's column.
    """
    return Formula(text if intercept else f"{text} + 1")


def find_column(frame: pd.DataFrame, name: str) -> Any:
    """Return the column of this name, or failing that the one whose name differs only in case or padding."""
    if name in frame.columns and frame.columns.is_unique:
        return frame[name]
    matches = [c for c in frame.columns if c == name] or [c for c in frame if normal_name(str(c)) == normal_name(name)]
    if len(matches) > 1:
        raise InputError(f"Several columns are named {name}. Rename or drop all but one.")
    if not matches:
        raise InputError(f"There is no column named {name}.{suggestion(name, map(str, frame.columns))}")
    return frame[matches[0]]


def complete_column(frame: pd.DataFrame, name: str) -> Any:
    """Return the column of this name with a fresh index, raising `InputError` if any value is missing."""
    values = find_column(frame, name).reset_index(drop=True)
    if values.hasnans:
        missing = values.isna().to_numpy()
        raise InputError(
            f"Column {name} is missing in {counted(int(missing.sum()), 'row')} (first at position {missing.argmax()}). "
            "Fill in the values, or drop those rows."
        )
    return values


def _variables(parsed: ParsedFormula, frame: pd.DataFrame) -> pd.DataFrame:
    """Collect the columns that a formula uses, as numbers or categories, and check that each suits its use."""
    data = {}
    for name in parsed.variables:
        values = complete_column(frame, name)
        if values.dtype.kind in "mM":
            raise InputError(f"Column {name} holds dates. Turn it into a number of days.")
        if values.dtype == object:
            values = values.infer_objects()
        if values.dtype.kind in "biuf":
            if name in parsed.compared_with_text:
                raise InputError(
                    f"Column {name} holds numbers, but the formula compares it with text. Drop the quotes."
                )
            data[name] = values.astype(np.float64)
        elif name in parsed.arithmetic:
            raise InputError(f"Column {name} holds text, but the formula uses it as a number.")
        else:
            data[name] = values.astype("category").cat.remove_unused_categories()
    for kind, column in parsed.history_terms:
        data[f"{kind}({column})"] = complete_column(frame, f"{kind}({column})")
    return pd.DataFrame(data, index=pd.RangeIndex(len(frame)), copy=False)


def _evaluate(spec: Any, data: pd.DataFrame, formula: str, *, allow_unseen: bool = False) -> tuple[Any, Any]:
    """Have formulaic build the matrix, and return it with the fitted specification.

    The library's warnings and errors can quote patients' values, so none is passed on.
    """
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        warnings.simplefilter("ignore" if allow_unseen else "error", DataMismatchWarning)
        try:
            matrix = spec.get_model_matrix(data, context=CONTEXT | history_functions(data))
        except DataMismatchWarning:
            raise InputError(f"In the formula {formula}, a factor has a level that is not listed or fitted.") from None
        except Exception as error:
            if isinstance(error.__cause__, InputError):
                raise InputError(f"In the formula {formula}: {error.__cause__}") from None
            term = match[1] if (match := re.match(r"Unable to evaluate factor `(.*?)`\. \[", str(error))) else formula
            raise InputError(
                f"The formula's {term} cannot be computed. Check its arguments, and that a reference level exists."
            ) from None
    return np.asarray(matrix), matrix.model_spec


def _finished(matrix: Any, encoding: Encoding) -> Floats:
    """Drop the intercept's column if the model has no intercept, and refuse values that are not finite."""
    x = floats(matrix if encoding.intercept else matrix[:, 1:])
    if not np.isfinite(x).all():
        bad = (~np.isfinite(x)).sum(axis=0)
        where = [f"{encoding.terms[j]} in {counted(int(bad[j]), 'row')}" for j in np.flatnonzero(bad)]
        raise ModelError(f"not a finite number: {listing(where)}. Correct the values, or bound them with maximum().")
    return x


def _with_number_keys(state: Any) -> Any:
    """Turn keys that are digits back into integers. JSON stores keys as text, but `poly` looks up by degree."""
    if isinstance(state, dict):
        return {int(key) if key.isdigit() else key: _with_number_keys(value) for key, value in state.items()}
    return state
