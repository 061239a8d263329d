"""A score's description as the report prints it, with the reference patient worked through."""

from dataclasses import dataclass

import pandas as pd

from waitmark.handover.curves import Curve
from waitmark.handover.description import Description
from waitmark.handover.inputs import shown


@dataclass(frozen=True)
class Equation:
    """What the report's section lays out for one score."""

    description: Description
    caveat: str
    lines: list[list[str]]  # of each term
    curves: dict[str, Curve]  # by the name that those lines use
    values: dict[str, str]  # the worked patient's inputs, including those that are held
    terms: list[float]  # this and the rest are that patient's results
    predictor: float
    days: float
    points: int | None


def equation_of(description: Description, caveat: str) -> Equation:
    """The worked patient's numbers are Waitmark's own, so a reader can check the printed equation against them."""
    lines, curves = list[list[str]](), dict[str, Curve]()
    for term in description.terms:
        lines.append([])
        for line in term.lines:
            if isinstance(line.weight, Curve):
                curves[weight := f"curve {len(curves) + 1}"] = line.weight
            else:
                weight = f"{line.weight:.7g}"
            lines[-1].append(" * ".join([weight, *line.times]))
    score, model, row = description.score, description.score.model, pd.DataFrame([description.reference])
    products, unclipped = model.encoding.matrix(row)[0] * model.estimate.coef, score.predict(row)
    terms = [float(products[model.encoding.groups[term.name]].sum()) for term in description.terms]
    return Equation(
        description,
        caveat,
        lines,
        curves | description.basis_columns,
        values={name: shown(value) for name, value in description.reference.items()},
        terms=terms,
        predictor=description.intercept + sum(terms),
        days=float(unclipped.clip(0, score.horizon)[0]),
        points=int(description.points.of_days(unclipped)[0]) if description.points else None,
    )
