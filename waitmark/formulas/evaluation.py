"""Computes the expressions of a formula on the rows of a frame."""

import ast
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import center, scale

from waitmark.errors import InputError, ModelError
from waitmark.formulas.expressions import BRACKETS, FITTED, HISTORY, column_of, function_of
from waitmark.formulas.functions import COMPARISONS, ELEMENTWISE, OPERATORS
from waitmark.formulas.published_scores import PUBLISHED_SCORES, written_out
from waitmark.formulas.smooth import smooth
from waitmark.formulas.transforms import Basis, Factor, State, cut, factor, polynomial, spline
from waitmark.stats.arrays import Floats, floats
from waitmark.wording import normal_name

Value = Floats | Factor | Basis
_BASES: dict[str, Callable[..., Basis]] = {"bs": spline, "poly": polynomial, "smooth": smooth}


def fitted_calls(tree: ast.expr) -> dict[str, ast.Call]:
    """The calls in an expression that take knots or scalings from the rows of the fit, by name."""
    return {ast.unparse(x): x for x in ast.walk(tree) if isinstance(x, ast.Call) and function_of(x) in FITTED}


@dataclass(frozen=True)
class Evaluation:
    """`data` has a formula's columns, as numbers or categories. `states` has the state of each fitted call."""

    data: pd.DataFrame
    states: dict[str, State]

    def of(self, tree: ast.expr) -> Value:
        """Compute one expression. A library's own error could quote a patient's value, so none is passed on."""
        try:
            with np.errstate(all="ignore"):
                value: Value = self._value(tree)
        except (InputError, ModelError) as error:
            raise type(error)(f"In the formula's {ast.unparse(tree)}: {str(error).removesuffix('.')}.") from None
        except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError):
            raise InputError(f"The formula's {ast.unparse(tree)} cannot be computed. Check its arguments.") from None
        return value

    def _value(self, node: ast.expr) -> Any:
        match node:
            case ast.Name():
                values = self.data[column_of(node)]
                return Factor(values.array) if isinstance(values.dtype, pd.CategoricalDtype) else values.to_numpy()
            case ast.Constant(value=int() | float() as number):
                return np.float64(number)
            case ast.UnaryOp():
                return OPERATORS[type(node.op)](self._numbers(node.operand))
            case ast.BinOp():
                return OPERATORS[type(node.op)](self._numbers(node.left), self._numbers(node.right))
            case ast.Compare(left=left, ops=[comparison], comparators=[right]):
                if any(isinstance(side, ast.Constant) and isinstance(side.value, str) for side in (left, right)):
                    return floats(COMPARISONS[type(comparison)](self._text(left), self._text(right)))
                return OPERATORS[type(comparison)](self._numbers(left), self._numbers(right))
        assert isinstance(node, ast.Call)
        return self._call(node)

    def _text(self, node: ast.expr) -> Any:
        return self.data[column_of(node)].array if isinstance(node, ast.Name) else ast.literal_eval(node)

    def _numbers(self, node: ast.expr) -> Any:
        if isinstance(value := self._value(node), Factor | list):
            raise InputError(f"{ast.unparse(node)} gives several columns, so nothing can be computed from it")
        return value

    def _call(self, node: ast.Call) -> Any:
        name, (first, *others) = function_of(node), node.args
        if name in ELEMENTWISE:
            return ELEMENTWISE[name].compute(*map(self._numbers, node.args))
        if name in PUBLISHED_SCORES:
            return self._value(written_out(name, node.args))
        if name in ("I", BRACKETS):
            return self._value(first)
        if name in HISTORY:  # the warehouse has computed it, as a column under the name of the call
            assert isinstance(first, ast.Name)
            return self.data[f"{name}({normal_name(column_of(first))})"].to_numpy()
        keywords = {str(keyword.arg): ast.literal_eval(keyword.value) for keyword in node.keywords}
        if name == "C":
            return factor(self._levels(first), *map(_reference, others), **keywords)
        values, settings = self._numbers(first), map(ast.literal_eval, others)
        if name == "cut":
            return cut(values, *settings)
        state = self.states.setdefault(ast.unparse(node), {})
        if name in ("center", "scale"):
            return (center if name == "center" else scale)(values, _state=state)
        keywords.pop("higher", None)  # it concerns the fit, and not the columns
        return _BASES[name](state, values, *settings, **keywords)

    def _levels(self, node: ast.expr) -> Any:
        """The argument of `C()`. The levels of a comparison are named False and True."""
        if isinstance(value := self._value(node), Factor):
            return value.values
        return value.astype(bool) if _is_true_or_false(node) and not np.isnan(value).any() else value


def _reference(node: ast.expr) -> Any:
    if not isinstance(node, ast.Call):
        raise InputError("to choose the reference level, write Treatment('level')")
    return ast.literal_eval(node.args[0])


def _is_true_or_false(node: ast.expr) -> bool:
    match node:
        case ast.BinOp(op=ast.Mult()):
            return _is_true_or_false(node.left) and _is_true_or_false(node.right)
        case ast.Call(func=ast.Name(id="I" | "abs" | "minimum" | "maximum" | "where")):
            return all(map(_is_true_or_false, node.args[-2:]))
    return isinstance(node, ast.Compare) or isinstance(getattr(node, "op", None), ast.BitAnd | ast.BitOr | ast.Invert)


def has_minus_before_comparison(tree: ast.expr) -> bool:
    """Whether an expression holds the like of `-(age > 60)`."""
    minuses = (x for x in ast.walk(tree) if isinstance(x, ast.UnaryOp) and isinstance(x.op, ast.USub))
    return any(_is_true_or_false(minus.operand) for minus in minuses)
