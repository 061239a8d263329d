"""Restates a fit on round knots, bounds and scalings, none of which is one patient's value or gives a count."""

from dataclasses import dataclass, replace
from math import ceil, floor
from typing import Any

import numpy as np
import pandas as pd

from waitmark.errors import InputError
from waitmark.formulas.design import Encoding
from waitmark.formulas.syntax import smoothed
from waitmark.stats.arrays import Floats, Ints, count_distinct
from waitmark.stats.rounding import multiples, round_mean, round_step, significant


@dataclass(frozen=True)
class Restated:
    """The `transforms` of the new encoding. On the fitted rows, the old design is near `offset + new @ matrix`."""

    transforms: dict[str, Any]
    matrix: list[list[float]]
    offset: list[float]
    error: float  # the largest change in the linear predictor of a fitted row


def restated(encoding: Encoding, rows: pd.DataFrame, person: Ints, coef: Floats, threshold: int) -> Restated:
    """Round what the encoding learned from the rows, and project the old design onto the new.

    A spline's bounds move outwards, and a scaling is only a change of units, so neither changes a fitted value. Moving
    an inner knot changes them a little. A smooth term's bounds are round already, and its curve stays as it is, so that
    it keeps its direction.

    Raises `InputError` if a transform cannot be rounded.
    """
    transforms = {
        call: _rounded(call, state, encoding.argument(call, rows), person, max(threshold, 2))
        if not smoothed(call)
        else state
        for call, state in encoding.transforms.items()
    }
    old, new = encoding.matrix(rows), replace(encoding, transforms=transforms).matrix(rows)
    matrix, offset, moved = np.eye(old.shape[1]), np.zeros(old.shape[1]), (old != new).any(axis=0)
    if moved.any():
        basis = new if encoding.intercept else np.column_stack([new, np.ones(len(new))])
        size = np.maximum(np.abs(basis).max(axis=0), 1e-300)
        size[[j for smooth in encoding.smooths for j in smooth.columns]] = np.inf  # so they take no part
        solved = np.linalg.lstsq(basis / size, old[:, moved])[0]
        solved[np.abs(solved) < 1e-10 * np.abs(solved).max(axis=0)] = 0
        solved /= size[:, None]
        matrix[:, moved], offset[moved] = solved[: len(matrix)], 0 if encoding.intercept else solved[-1]
    error = np.abs(new @ (matrix @ coef) + offset @ coef - old @ coef).max()
    return Restated(transforms, matrix.tolist(), offset.tolist(), float(error))


def _rounded(call: str, state: dict[str, Any], values: Floats, person: Ints, threshold: int) -> dict[str, Any]:
    if "knots" in state:
        return _spline(call, state, values, person, threshold)

    def location(mean: float) -> float:
        return round_mean(mean, float(np.ptp(values)), count_distinct(person), threshold)

    def size(value: float) -> float:
        return significant(value, 1)

    ways = {"center": location, "alpha": location, "scale": size, "norms2": size, "ddof": int}
    if not state.keys() <= ways.keys():
        raise InputError(f"{call} holds a value that is not declared.")
    return {
        name: {k: ways[name](x) for k, x in own.items()} if isinstance(own, dict) else own and ways[name](own)
        for name, own in state.items()
    }


def _spline(call: str, state: dict[str, Any], values: Floats, person: Ints, threshold: int) -> dict[str, Any]:
    def holders(value: float) -> int:
        return count_distinct(person[np.isclose(values, value, rtol=1e-9, atol=0)])

    stated, low, high = call.replace(" ", ""), state["lower_bound"], state["upper_bound"]
    wide, moved = round_step((high - low) / 10), {}
    if "lower_bound=" not in stated and holders(low) < threshold:
        moved[low] = multiples(wide, ceil(low / wide - 1e-6) - 1)[0]
    if "upper_bound=" not in stated and holders(high) < threshold:
        moved[high] = multiples(wide, floor(high / wide + 1e-6) + 1)[0]
    fine = round_step((np.subtract(*np.quantile(values, [0.75, 0.25])) or high - low) / 20)
    for knot in () if "knots=" in stated else sorted(set(state["knots"]) - {low, high}):
        if holders(knot) < threshold:
            near = multiples(fine, round(knot / fine) + np.array([0, 0.5, -0.5, 0.25, -0.25, 0.125, -0.125]))
            free = [x for x in near if low < x < high and x not in moved.values() and not 0 < holders(x) < threshold]
            if not free:
                raise InputError(f"{call} has a knot with no round number near it.")
            moved[knot] = free[0]
    knots = sorted(float(moved.get(knot, knot)) for knot in state["knots"])
    return {"lower_bound": knots[0], "upper_bound": knots[-1], "knots": knots}
