"""Turns the expressions of a formula into plain arithmetic, as `formulas/evaluation.py` turns them into arrays."""

import ast
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from waitmark.errors import InputError
from waitmark.formulas.evaluation import Evaluation
from waitmark.formulas.expressions import BRACKETS, HISTORY, column_of, function_of
from waitmark.formulas.published_scores import PUBLISHED_SCORES, written_out
from waitmark.formulas.syntax import inputs_of
from waitmark.formulas.transforms import State, band_names
from waitmark.handover.arithmetic import Node, Number, Steps, apply, case
from waitmark.handover.curves import Curve, curve_of
from waitmark.handover.inputs import Input

# SQL has no infinity. Where a bound or a comparison comes next, as in maximum(log(0), 1), this stands for it.
_INFINITY = 1e100
_COMPARISONS = {ast.Eq: "=", ast.NotEq: "<>", ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">="}
_OPERATORS: dict[type[ast.AST], Callable[..., Number]] = {
    ast.UAdd: lambda _, x: x,
    ast.USub: lambda _, x: 0.0 - x,
    ast.Invert: lambda steps, x: steps.truth("=", x, 0.0),
    ast.Add: lambda _, left, right: left + right,
    ast.Sub: lambda _, left, right: left - right,
    ast.Mult: lambda _, left, right: left * right,
    ast.Div: Steps.divide,
    ast.FloorDiv: lambda steps, left, right: steps.quotient_and_remainder(left, right)[0],
    ast.Mod: lambda steps, left, right: steps.quotient_and_remainder(left, right)[1],
    ast.Pow: Steps.power,
    ast.BitAnd: Steps.both,
    ast.BitOr: Steps.either,
}
FUNCTIONS: dict[str, Callable[..., Number]] = {  # one for each of `ELEMENTWISE`, in formulas/functions.py
    "log": Steps.log,
    "log2": lambda steps, x: steps.log_to(2.0, x),
    "log10": lambda steps, x: steps.log_to(10.0, x),
    "log1p": lambda steps, x: steps.log(1.0 + x),
    "exp": Steps.exp,
    "sqrt": lambda steps, x: apply("SQRT", steps.only(x, ">=", 0.0)),
    "abs": lambda _, x: apply("ABS", x),
    "round": Steps.rounded,
    "minimum": Steps.minimum,
    "maximum": Steps.maximum,
    "clip": Steps.clip,
    "where": Steps.where,
}


class Translation:
    """Adds to `steps` the arithmetic of expressions. `given` has each input's own step.

    On the way it collects `edges`, which are the values of an expression at which the score changes its rule, and the
    `definitions` of the calls whose names do not say what they compute.
    """

    def __init__(
        self, steps: Steps, inputs: Sequence[Input], given: Mapping[str, Node], states: Mapping[str, State]
    ) -> None:
        self.steps, self._inputs, self._given, self._states = steps, {x.name: x for x in inputs}, given, states
        self.edges: dict[tuple[str, float], ast.expr] = {}
        self.definitions: dict[str, str] = {}
        self._infinities = 0  # how often `_INFINITY` has been written

    def number(self, node: ast.expr, *, is_bounded: bool = False) -> Number:
        """An expression that gives one number. With `is_bounded`, an infinite value is a large one, not undefined."""
        if not (names := inputs_of(node)):
            return self._constant(node)
        match node:
            case ast.Name():
                return self._given[names.pop()]
            case ast.UnaryOp():
                return _OPERATORS[type(node.op)](self.steps, self.number(node.operand, is_bounded=is_bounded))
            case ast.BinOp():
                return self._operation(node, is_bounded)
            case ast.Compare():
                return self._comparison(node)
        assert isinstance(node, ast.Call)
        return self._given[names.pop()] if function_of(node) in HISTORY else self._call(node, is_bounded)

    def level(self, node: ast.expr, levels: Sequence[Any]) -> Node:
        """The position of a factor's value among its fitted `levels`. Any other value is undefined."""
        node = factor_source(node)
        source = node.args[0] if isinstance(node, ast.Call) and function_of(node) == "cut" else node
        x = self._given[_name(source)] if isinstance(source, ast.Name) else self.steps.named(self.number(source))
        if isinstance(node, ast.Call) and source is not node:
            edges = sorted(map(float, ast.literal_eval(node.args[1])))
            self.edges |= {(ast.unparse(source), edge): source for edge in edges}
            limits = [[apply("<", x, edges[0])], *([apply(">=", x, edge)] for edge in edges)]
            for own, edge in zip(limits[1:], edges[1:], strict=False):
                own.append(apply("<", x, edge))
            bands = dict(zip(band_names(edges), limits, strict=True))
            conditions = [apply("AND", *bands[level]) for level in levels]
        else:
            own_input = self._inputs[_name(source)] if isinstance(source, ast.Name) else None
            if own_input and own_input.is_text and list(own_input.levels) == list(levels):
                return x
            numbers = [own_input.number(level) if own_input else float(level) for level in levels]
            conditions = [apply("=", x, -1.0 if number is None else number) for number in numbers]
        choices = (each for j, condition in enumerate(conditions) for each in (condition, float(j)))
        return self.steps.named(case(*choices), f"the level of {ast.unparse(node)}, counted from 0")

    def curve(self, node: ast.expr) -> tuple[Curve, Node]:
        """A basis, and its argument as the pieces take it."""
        assert isinstance(node, ast.Call)
        if function_of(node) == "I":
            return self.curve(node.args[0])
        curve = curve_of(node, self._states[ast.unparse(node)])
        self.edges |= {(curve.argument, knot): node.args[0] for knot in curve.knots}
        x = self.number(node.args[0], is_bounded=bool(curve.bounds))
        x = self.steps.clip(x, *curve.bounds) if curve.bounds else x
        return curve, self.steps.named(apply("LN", x) if curve.is_log else x, f"the argument of {ast.unparse(node)}")

    def _constant(self, node: ast.expr) -> float:
        if not math.isfinite(value := np.asarray(Evaluation(pd.DataFrame(), {}).of(node)).item()):
            raise InputError(f"Its formula has {ast.unparse(node)}, which is not a finite number.")
        return float(value)

    def _edge(self, left: ast.expr, right: ast.expr) -> None:
        """Record that something changes where these two are equal."""
        left, right = (left, right) if inputs_of(left) else (right, left)
        tree, value = (ast.BinOp(left, ast.Sub(), right), 0.0) if inputs_of(right) else (left, self._constant(right))
        self.edges[ast.unparse(tree), value] = tree

    def _operation(self, node: ast.BinOp, is_bounded: bool) -> Number:
        # Adding a constant to an infinite value, or scaling it, leaves it infinite.
        is_linear = isinstance(node.op, ast.Add | ast.Sub | ast.Mult) or (
            isinstance(node.op, ast.Div) and not inputs_of(node.right)
        )
        passes_on = is_bounded and is_linear and not (inputs_of(node.left) and inputs_of(node.right))
        left, right = (self.number(side, is_bounded=passes_on) for side in (node.left, node.right))
        is_fixed = isinstance(right, float) and (right > 0 or isinstance(node.op, ast.Div))
        if is_fixed or not (is_bounded and isinstance(node.op, ast.Div | ast.Pow)):
            return _OPERATORS[type(node.op)](self.steps, left, right)
        self._infinities += 1
        left, right = self.steps.kept(left), self.steps.kept(right)
        if isinstance(node.op, ast.Pow):
            is_infinite = apply("AND", apply("=", left, 0.0), apply("<", right, 0.0))
            overflows = apply(">", right * self.steps.log(left), math.log(_INFINITY))
            return case(is_infinite, _INFINITY, overflows, _INFINITY, self.steps.power(left, right))
        infinite = case(apply(">", left, 0.0), _INFINITY, apply("<", left, 0.0), -_INFINITY)
        return case(apply("=", right, 0.0), infinite, self.steps.divide(left, right))

    def _comparison(self, node: ast.Compare) -> Number:
        sides = (node.left, node.comparators[0])
        if not any(isinstance(side, ast.Constant) and isinstance(side.value, str) for side in sides):
            self._edge(*sides)
            left, right = (self.number(side, is_bounded=True) for side in sides)
            return self.steps.truth(_COMPARISONS[type(node.ops[0])], left, right)
        (column,) = (side for side in sides if isinstance(side, ast.Name))
        own, x = self._inputs[_name(column)], self._given[_name(column)]
        levels = [*own.levels, *[""] * own.takes_other]
        rows = pd.DataFrame({column_of(column): pd.Categorical(levels, levels, ordered=True)})
        truths: Any = Evaluation(rows, {}).of(node)
        choices = (each for j, truth in enumerate(truths) for each in (apply("=", x, float(j)), float(truth)))
        return self.steps.named(case(*choices), ast.unparse(node))

    def _call(self, node: ast.Call, is_bounded: bool) -> Number:
        name, first, text = function_of(node), node.args[0], ast.unparse(node)
        if name in ("I", BRACKETS):
            return self.number(first, is_bounded=is_bounded)
        if name in PUBLISHED_SCORES:
            published = PUBLISHED_SCORES[name]
            self.definitions[f"{name}({', '.join(published.parameters)})"] = published.definition
            return self.steps.kept(self.number(written_out(name, node.args)), text)
        if name in ("center", "scale"):
            centre, spread = (float(self._states[text][key] or 0) for key in ("center", "scale"))
            self.definitions[text] = f"({ast.unparse(first)} - {centre!r})" + (f" / {spread!r}" if spread else "")
            return self.steps.divide(self.number(first) - centre, spread) if spread else self.number(first) - centre
        if name in ("minimum", "maximum", "clip"):
            for bound in node.args[1:]:
                self._edge(first, bound)
            before = self._infinities
            value = FUNCTIONS[name](self.steps, *(self.number(x, is_bounded=True) for x in node.args))
            value = self.steps.kept(value, text)
            is_finite = is_bounded or self._infinities == before
            return value if is_finite else case(apply("<", apply("ABS", value), math.sqrt(_INFINITY)), value)
        arguments = [self.steps.kept(self.number(x), ast.unparse(x)) for x in node.args]
        if is_bounded and name == "exp":
            arguments = [self.steps.minimum(arguments[0], 600.0)]
        value = FUNCTIONS[name](self.steps, *arguments)
        if is_bounded and name.startswith("log"):
            self._infinities += 1
            return case(apply("=", arguments[0], -1.0 if name == "log1p" else 0.0), -_INFINITY, value)
        return value


def factor_source(node: ast.expr) -> ast.expr:
    """An expression without any `C()` or `I()` around it, which change no value."""
    return factor_source(node.args[0]) if isinstance(node, ast.Call) and function_of(node) in ("C", "I") else node


def _name(column: ast.Name) -> str:
    return inputs_of(column).pop()
