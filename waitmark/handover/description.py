"""The one description of a score from which its equation, its SQL and its calculator are all made."""

import ast
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
import pandas as pd

from waitmark.analyses.scores.fitted import ModelScore
from waitmark.analyses.scores.points import PointsScore
from waitmark.analyses.urgency.models import DaysModel, HazardModel
from waitmark.errors import InputError
from waitmark.formulas.coding import Column
from waitmark.formulas.evaluation import Value
from waitmark.formulas.syntax import parse_formula
from waitmark.formulas.transforms import Factor
from waitmark.handover.arithmetic import Node, Number, Step, Steps, apply, case
from waitmark.handover.curves import Curve
from waitmark.handover.inputs import Input, inputs_of
from waitmark.handover.translation import Translation
from waitmark.scoring.published import PublishedModel
from waitmark.stats.arrays import Floats, floats

Part = tuple[str, int | None]  # of a design's column: see `Column`


@dataclass(frozen=True)
class Line:
    """One product in an equation: a coefficient or a curve, multiplied by each of the expressions in `times`."""

    weight: float | Curve
    times: tuple[str, ...]


@dataclass(frozen=True)
class Term:
    """A term of the formula, which is the sum of its `lines`. `value` is that sum as arithmetic."""

    name: str
    label: str
    lines: tuple[Line, ...]
    value: Node


@dataclass(frozen=True, kw_only=True)
class Description:
    """A score as arithmetic. Its `steps` end with `predictor`, `unclipped_days`, `urgency_days` and any `points`."""

    score: ModelScore
    points: PointsScore | None
    inputs: tuple[Input, ...]  # without those that the score holds
    reference: dict[str, float | str]  # the reference patient's values, and the held ones
    steps: tuple[Step, ...]
    intercept: float  # that of a Cox model takes away the predictor at the centre of its baseline
    terms: tuple[Term, ...]
    columns: tuple[Number, ...]  # of the design, for the interval. A Cox model's are centred
    baseline: dict[str, list[float]]  # the `width` in days and the cumulative `hazard` of each piece, for a Cox model
    link: str  # how the predictor becomes days, as the report prints it
    definitions: dict[str, str]  # of the calls whose names do not say what they compute
    basis_columns: dict[str, Curve]  # those that a line names, as when two splines interact
    edges: Mapping[tuple[str, float], ast.expr]  # see `Translation`


def describe(published: PublishedModel, label: Callable[[str], str]) -> Description:
    """Write a published score down. Raises `InputError`, which says why, if that cannot be done."""
    if not isinstance(score := published.urgency, ModelScore):
        raise InputError("It is not a regression, so it has no equation.")
    model, steps, every = score.model, Steps(), inputs_of(score, published.defaults, label)
    every = [x if x.default is None or x.number(x.default) is not None else replace(x, default=None) for x in every]
    given = {x.name: _given(steps, x, score) for x in every}
    evaluation = model.encoding.evaluation(pd.DataFrame([score.reference.values]))
    columns, values = model.encoding.coded(evaluation, allow_unseen=True)
    translation = Translation(steps, every, given, evaluation.states)
    design, coef = _Design(translation, parse_formula(score.formula).expressions, values), model.estimate.coef
    terms = [
        design.term(name, label(name), [columns[j] for j in own], coef[own])
        for name, own in model.encoding.groups.items()
    ]
    centre = model.estimate.baseline.center if isinstance(model, HazardModel) else np.zeros(len(coef))
    intercept = float(sum(b for b, column in zip(coef, columns, strict=True) if not column.parts) - centre @ coef)
    inputs = tuple(x for x in every if x.name not in score.held)
    total = sum((term.value for term in terms), intercept)
    are_known = [apply("=", given[x.name], given[x.name]) for x in inputs]  # even one that this row's terms do not read
    predictor = steps.named(case(apply("AND", *are_known), total) if inputs else total, "", "predictor")
    unclipped, link, baseline = _days(steps, model, predictor)
    days = steps.named(unclipped, "days without a transplant", "unclipped_days")
    steps.named(steps.clip(days, 0.0, float(score.horizon)), "", "urgency_days")
    if table := published.points:
        cuts = zip(table.most_days[:-1], table.points, strict=False)
        choices = [each for most, points in cuts for each in (apply("<=", days, most), float(points))]
        steps.named(case(*choices, apply(">", days, table.most_days[-2]), float(table.points[-1])), "", "points")
    centred = tuple(design.product(x.parts) - float(middle) for x, middle in zip(columns, centre, strict=True))
    return Description(
        score=score,
        points=published.points,
        inputs=inputs,
        reference=score.reference.values,
        columns=centred,
        steps=steps.all(),
        intercept=intercept,
        terms=tuple(terms),
        baseline=baseline,
        link=link,
        definitions=translation.definitions,
        basis_columns=design.basis_columns,
        edges=translation.edges,
    )


def _given(steps: Steps, own: Input, score: ModelScore) -> Node:
    if own.name in score.held:
        if (held := own.number(score.held[own.name])) is None:
            raise InputError(f"It holds {own.name} at a value that it was not fitted on.")
        return steps.named(held, f"{own.name}, which is held")
    return steps.named(Node("input", name=own.name), own.name)


def _days(steps: Steps, model: DaysModel, predictor: Node) -> tuple[Number, str, dict[str, list[float]]]:
    """The days that a predictor gives, the same in words, and the pieces of any baseline that they sum over."""
    horizon = float(model.horizon)
    if isinstance(model, HazardModel):
        hazard, width = model.estimate.baseline.pieces(horizon)
        ratio = steps.named(apply("EXP", steps.clip(predictor, -300.0, 600.0)), "the hazard ratio")
        total = Node("piece", name="hazard") * ratio
        area = apply(
            "SUM", Node("piece", name="width") * apply("EXP", case(apply(">", total, 300.0), -300.0, 0.0 - total))
        )
        link = "sum of width * exp(-hazard * exp(predictor))"
        return area, link, {"width": width.tolist(), "hazard": hazard.tolist()}
    if model.scale == "logit":
        odds = apply("EXP", 0.0 - steps.clip(predictor, -300.0, 300.0))
        return apply("/", horizon, 1.0 + odds), f"{horizon:.12g} / (1 + exp(-predictor))", {}
    if model.scale == "log":
        return apply("EXP", steps.clip(predictor, -300.0, 700.0)), "exp(predictor)", {}
    return predictor, "predictor", {}


class _Design:
    """The columns of a design as arithmetic. `values` has each expression's value for any one patient."""

    def __init__(self, translation: Translation, trees: Mapping[str, ast.expr], values: Mapping[str, Value]) -> None:
        self._steps = translation.steps
        self._levels = {name: list(x.values.categories) for name, x in values.items() if isinstance(x, Factor)}
        self._curves = {name: translation.curve(trees[name]) for name, x in values.items() if isinstance(x, list)}
        self._numbers = {
            name: translation.level(tree, self._levels[name]) if name in self._levels else translation.number(tree)
            for name, tree in trees.items()
            if name not in self._curves
        }
        self.basis_columns: dict[str, Curve] = {}

    def product(self, parts: Sequence[Part], first: Number = 1.0) -> Number:
        return reduce(lambda product, part: product * self._part(*part), parts, first)

    def term(self, name: str, label: str, columns: Sequence[Column], coef: Floats) -> Term:
        """The columns that differ only in their place in one basis become a single curve."""
        basis = next((part for column in columns for part, _ in column.parts if part in self._curves), None)
        weights = defaultdict[tuple[Part, ...], dict[int | None, float]](dict)
        for column, own in zip(columns, coef.tolist(), strict=True):
            weights[tuple(x for x in column.parts if x[0] != basis)][dict(column.parts).get(basis or "")] = own
        lines, products = [], []
        for others, by_position in weights.items():
            times = tuple(self._name(*part) for part in others)
            if None in by_position:
                lines.append(Line(by_position[None], times))
                products.append(self.product(others, by_position.pop(None)))
            if basis and by_position:
                curve, x = self._curves[basis]
                curve = curve.weighted(floats([by_position.get(j, 0) for j in range(curve.coefficients.shape[-1])]))
                lines.append(Line(curve, times))
                products.append(self.product(others, curve.at(x)))
        return Term(name, label, tuple(lines), self._steps.named(sum(products, 0.0), f"the term {name}"))

    def _column(self, name: str, position: int) -> Curve:
        curve = self._curves[name][0]
        return curve.weighted(np.eye(curve.coefficients.shape[-1])[position])

    def _part(self, name: str, position: int | None) -> Number:
        if position is None:
            return self._steps.kept(self._numbers[name], name)
        if name in self._curves:
            return self._column(name, position).at(self._curves[name][1])
        return self._steps.truth("=", self._numbers[name], float(position))

    def _name(self, name: str, position: int | None) -> str:
        if position is None:
            return name
        if name in self._levels:
            return f"({name} == {self._levels[name][position]!r})"
        self.basis_columns[f"{name}[{position + 1}]"] = self._column(name, position)
        return f"{name}[{position + 1}]"
