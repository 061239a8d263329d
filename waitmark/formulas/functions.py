"""The operators and functions of a formula that work row by row.

All take and give numbers, with true as 1 and false as 0. As in R, any number but 0 counts as true, and a comparison
with an undefined value (NaN) is undefined too.
"""

import ast
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


def _comparison(compare: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    return lambda left, right: np.where(np.isnan(left) | np.isnan(right), np.nan, compare(left, right))


def _not(value: Any) -> Any:
    return np.where(np.isnan(value), np.nan, value == 0)


def _and(left: Any, right: Any) -> Any:
    """One false side settles it, so that `(x > 0) & (log(x) > 1)` is defined for every x."""
    return np.where((left == 0) | (right == 0), 0.0, np.where(np.isnan(left) | np.isnan(right), np.nan, 1.0))


def _or(left: Any, right: Any) -> Any:
    return _not(_and(_not(left), _not(right)))


def _where(condition: Any, if_true: Any, if_false: Any) -> Any:
    return np.where(np.isnan(condition), np.nan, np.where(condition != 0, if_true, if_false))


def _round(value: Any) -> Any:
    """A half goes away from 0, as in SAS and SQL, in which allocation scores are computed. R takes the even side."""
    return np.sign(value) * np.floor(np.abs(value) + 0.5) + 0.0


COMPARISONS: dict[type[ast.AST], Callable[[Any, Any], Any]] = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
OPERATORS: dict[type[ast.AST], Callable[..., Any]] = {
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
    ast.Invert: _not,
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
    ast.BitAnd: _and,
    ast.BitOr: _or,
    **{node: _comparison(compare) for node, compare in COMPARISONS.items()},
}


class Function(NamedTuple):
    compute: Callable[..., Any]
    arguments: int
    usage: str


ELEMENTWISE = {
    "log": Function(np.log, 1, "log(x), log2(x) or log10(x)"),
    **{name: Function(getattr(np, name), 1, f"{name}(x)") for name in ("log2", "log10", "log1p", "exp", "sqrt", "abs")},
    "round": Function(_round, 1, "round(x), or round(10 * x) / 10 for one decimal"),
    "minimum": Function(np.minimum, 2, "minimum(x, 20)"),
    "maximum": Function(np.maximum, 2, "maximum(x, 0)"),
    "clip": Function(np.clip, 3, "clip(x, 6, 40)"),
    "where": Function(_where, 3, "where(x > 1, x, 0)"),
}
