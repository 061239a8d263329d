"""Design matrices, and the record of levels, knots and scalings that rebuilds them for new rows."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from waitmark.errors import InputError, ModelError
from waitmark.formulas.coding import Column, design_columns, design_matrix
from waitmark.formulas.columns import fitting_column, new_levels, new_numbers, without_repeats
from waitmark.formulas.evaluation import Evaluation, Value, fitted_calls, has_minus_before_comparison
from waitmark.formulas.syntax import ParsedFormula, Term, parse_formula, smoothed
from waitmark.formulas.transforms import Factor, State, require_few_levels, with_levels
from waitmark.plain_data import plain_data
from waitmark.stats.arrays import Floats, Ints, floats
from waitmark.stats.smoothing import Smooth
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
    minus_was_not: bool = True  # only in older models, whose fits took -(x > 1) for the opposite of x > 1

    def matrix(self, frame: pd.DataFrame, *, allow_unseen: bool = False) -> Floats:
        """Build the design matrix of new rows. Each column is coded as it was in the fit, whatever its type is here.

        A level that the model was not fitted on is refused, or with `allow_unseen` counts as the reference level.
        """
        data, repeats = without_repeats(self._new_rows(frame, allow_unseen))
        columns, values = self.coded(Evaluation(data, self._states()), allow_unseen=allow_unseen)
        return _matrix(columns, values, len(data), repeats)

    def evaluation(self, frame: pd.DataFrame) -> Evaluation:
        """What computes any part of the formula on new rows, with the knots and scalings of the fit."""
        return Evaluation(self._new_rows(frame, allow_unseen=True), self._states())

    def coded(self, evaluation: Evaluation, *, allow_unseen: bool) -> tuple[list[Column], dict[str, Value]]:
        """The columns of the design, and the value of each expression that they are products of."""
        parsed = parse_formula(self.formula)
        if self.minus_was_not and any(map(has_minus_before_comparison, parsed.expressions.values())):
            raise InputError(f'The model was fitted with a minus read as "not" in {self.formula}. Fit it again.')
        values = {name: evaluation.of(tree) for name, tree in parsed.expressions.items()}
        for name, value in values.items():
            if isinstance(value, Factor):
                values[name] = _known(
                    name, replace(value, values=with_levels(value.values, self._levels_of(name))), allow_unseen
                )
        columns = _columns(parsed, values, self.intercept)
        if len(columns) != len(self.terms):  # the strata of the fit stood for some
            columns = [column for column in columns if column.name in self.terms]
        if len(columns) != len(self.terms):
            raise InputError(f"The model's terms are not those of its formula, {self.formula}. Fit it again.")
        return columns, values

    def argument(self, call: str, frame: pd.DataFrame) -> Floats:
        """The values that one of `transforms` is given, such as those of `log(bili)` for `bs(log(bili), df=4)`."""
        evaluation = Evaluation(self._new_rows(frame, allow_unseen=False), self._states())
        return floats(np.asarray(evaluation.of(_fitted_calls(parse_formula(self.formula))[call].args[0])))

    @property
    def smooths(self) -> tuple[Smooth, ...]:
        """The smooth terms, as an estimator takes them."""
        directions = parse_formula(self.formula).smooths.items()
        return tuple(Smooth(name, tuple(self.groups[name]), way) for name, way in directions)

    @property
    def plain_groups(self) -> dict[str, list[int]]:
        """`groups` without the smooth terms, whose coefficients mean nothing one by one."""
        return {term: own for term, own in self.groups.items() if not smoothed(term)}

    @property
    def lost_knots(self) -> list[str]:
        """The splines that have fewer knots than they asked for."""
        return [call for call, state in self.transforms.items() if "left_out" in state]

    def text_levels(self, name: str) -> list[Any] | None:
        """The known levels of one of the formula's variables if it was fitted as text, or None if it was numbers."""
        parsed, levels = parse_formula(self.formula), self.column_levels(name)
        if any(isinstance(level, str) for level in levels) or self._levels_of(name):
            return levels
        quoted = parsed.compared_with_text.get(name)
        return None if quoted is None else self.compared.get(name, list(dict.fromkeys(quoted)))

    def _levels_of(self, factor: str) -> list[Any]:
        return next((seen for key, seen in self.levels.items() if normal_text(key) == normal_text(factor)), [])

    def column_levels(self, name: str) -> list[Any]:
        """The levels of a variable that are known to each factor made from it, such as both `x` and `C(x)`."""
        factors = (factor for factor, column in parse_formula(self.formula).factors.items() if column == name)
        known = [levels for factor in factors if (levels := self._levels_of(factor))]
        return [level for level in known[0] if all(level in other for other in known)] if known else []

    def _states(self) -> dict[str, State]:
        """The knots and scalings of each call. Older models spell a quoted name there with underscores."""
        states, calls = {}, _fitted_calls(parse_formula(self.formula))
        for call in calls:
            parts = enumerate(call.split("`"))
            older = "".join("_?" + re.sub(r"\W", "_", x) + "_*" if j % 2 else re.escape(x) for j, x in parts)
            keys = [key for key in self.transforms if key == call]
            keys = keys or [key for key in self.transforms if key not in calls and re.fullmatch(older, key)]
            if len(keys) != 1 or not self.transforms[keys[0]]:
                raise InputError(f"The model lacks the knots or scalings of its formula, {self.formula}. Fit it again.")
            states[call] = _with_number_keys(self.transforms[keys[0]])
        return states

    def _new_rows(self, frame: pd.DataFrame, allow_unseen: bool) -> pd.DataFrame:
        parsed = parse_formula(self.formula)
        names = [name for name in parsed.variables if normal_name(name) in parsed.inputs]
        return _with_history(parsed, frame, {name: self._new_column(frame, name, allow_unseen) for name in names})

    def _new_column(self, frame: pd.DataFrame, name: str, allow_unseen: bool) -> pd.Series:
        fitted, text = self.column_levels(name), self.text_levels(name)
        if name in parse_formula(self.formula).ranked and name in self.compared:
            order = self.compared[name]
            return new_levels(frame, name, order, allow_unseen=allow_unseen).cat.set_categories(order, ordered=True)
        if text is not None:
            return new_levels(frame, name, text, allow_unseen=allow_unseen or not fitted)
        if fitted and not allow_unseen:
            new_levels(frame, name, fitted, allow_unseen=False)
        return new_numbers(frame, name)


def fit_design(
    formula: str, frame: pd.DataFrame, *, intercept: bool = True, stratum: Ints | None = None
) -> tuple[Floats, Encoding]:
    """Build the design matrix of these rows, and return it with the `Encoding` that codes new rows alike.

    The columns of `frame` match the formula's names without regard to case. A stratified Cox model gives each row's
    `stratum`, so that a term may interact with the strata.
    """
    parsed = parse_formula(formula)
    data = _with_history(parsed, frame, {name: fitting_column(frame, name, parsed) for name in parsed.variables})
    for factor, column in parsed.factors.items():
        if column != factor or isinstance(data[column].dtype, pd.CategoricalDtype):
            require_few_levels(data[column], f"Column {column}")
    # Knots and scalings must come from every row.
    distinct, repeats = (data, None) if _fitted_calls(parsed) else without_repeats(data)
    evaluation = Evaluation(distinct, {})
    values = {name: evaluation.of(tree) for name, tree in parsed.expressions.items()}
    factors = {name: _known(name, x, allow_unseen=False) for name, x in values.items() if isinstance(x, Factor)}
    columns = _columns(parsed, values, intercept)
    if empty := [parsed.name_of(term) for term in parsed.terms if term and all(x.term != term for x in columns)]:
        raise ModelError(f"{listing(empty)} is constant: it has one level. Remove it from the formula.")
    if stratum is not None:
        columns = _without_strata(columns, parsed.terms, values, stratum, repeats)
    groups = {
        parsed.name_of(term): [j for j, x in enumerate(columns) if x.term == term] for term in parsed.terms if term
    }
    encoding = Encoding(
        formula=formula,
        intercept=intercept,
        terms=tuple(column.name for column in columns),
        groups={term: own for term, own in groups.items() if own},
        levels={name: plain_data(list(factors[name].values.categories)) for name in sorted(factors)},
        transforms=plain_data(dict(sorted(evaluation.states.items()))),
        compared=_compared_levels(parsed, data),
        minus_was_not=False,
    )
    return _matrix(columns, values, len(distinct), repeats), encoding


def _fitted_calls(parsed: ParsedFormula) -> dict[str, Any]:
    return {name: call for tree in parsed.expressions.values() for name, call in fitted_calls(tree).items()}


def _known(name: str, factor: Factor, allow_unseen: bool) -> Factor:
    if not allow_unseen and (factor.values.codes < 0).any():
        raise InputError(f"In the formula's {name}, a row has a level that is not listed or fitted.")
    return factor


def _columns(parsed: ParsedFormula, values: Mapping[str, Value], intercept: bool) -> list[Column]:
    """A model with no intercept of its own is coded as if it had one, so that each factor loses its reference level."""
    if intercept:
        return design_columns(parsed.terms, values)
    return design_columns([(), *filter(None, parsed.terms)], values)[1:]


def _without_strata(
    columns: list[Column], terms: Sequence[Term], values: Mapping[str, Value], stratum: Ints, repeats: Ints | None
) -> list[Column]:
    """Drop the columns that only tell strata apart and that come with an interaction, as `centre` does in `sex:centre`.

    The baseline hazards stand for those. A term that is constant within strata and interacts with nothing stays, and
    the fit then refuses it.
    """
    interactions = [set(term) for term in terms if len(term) > 1]
    constant = {name for name in set().union(*interactions) if _is_constant_within(values[name], stratum, repeats)}
    varying = [term for term in interactions if not term <= constant]
    return [
        column
        for column in columns
        if not any({name for name, _ in column.parts} <= term & constant for term in varying)
    ]


def _is_constant_within(value: Value, stratum: Ints, repeats: Ints | None) -> bool:
    own = value.values.codes if isinstance(value, Factor) else np.asarray(value).T
    own = own if repeats is None else np.repeat(own, repeats, axis=0)
    of_stratum = np.empty((stratum.max() + 1, *own.shape[1:]), own.dtype)
    of_stratum[stratum] = own
    return bool((of_stratum[stratum] == own).all())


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


def _with_history(parsed: ParsedFormula, frame: pd.DataFrame, columns: dict[str, pd.Series]) -> pd.DataFrame:
    """These columns of a frame, under the names that the formula gives them, and its history terms."""
    data = columns | {name: new_numbers(frame, name) for name in parsed.history_names}
    return pd.DataFrame(data, index=pd.RangeIndex(len(frame)), copy=False)


def _matrix(columns: Sequence[Column], values: Mapping[str, Value], rows: int, repeats: Ints | None) -> Floats:
    """Multiply out the columns, repeat the rows, and refuse values that are not finite."""
    x, is_finite = design_matrix(columns, values, rows)
    x = x if repeats is None else np.repeat(x, repeats, axis=0)
    if not is_finite:
        bad = (~np.isfinite(x)).sum(axis=0)
        where = [f"{columns[j].name} in {counted(int(bad[j]), 'row')}" for j in np.flatnonzero(bad).tolist()]
        raise ModelError(f"not a finite number: {listing(where)}. Correct the values, or bound them with maximum().")
    return x


def _with_number_keys(state: Any) -> Any:
    """Turn keys that are digits back into integers. JSON stores keys as text, but `poly` looks up by degree."""
    if isinstance(state, dict):
        return {int(key) if key.isdigit() else key: _with_number_keys(value) for key, value in state.items()}
    return state
