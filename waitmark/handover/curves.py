"""A formula's `smooth()`, `bs()` and `poly()` as polynomials in pieces, which is how they are written down.

The pieces are found from the basis that the fit itself uses, so no basis is implemented a second time.
"""

import ast
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from waitmark.errors import InputError
from waitmark.formulas.expressions import function_of
from waitmark.formulas.smooth import smooth_basis
from waitmark.formulas.transforms import Basis, State, polynomial, spline
from waitmark.handover.arithmetic import Node, Number, apply, case
from waitmark.stats.arrays import Floats, floats
from waitmark.stats.smoothing import PIECES

CURVES = ("smooth", "bs", "poly")
_MOST_DEGREE = 8  # beyond this, the powers of a number lose too many digits


@dataclass(frozen=True)
class Curve:
    """A function of `argument`, which is first kept within any `bounds`, and then logged if `is_log`.

    From `starts[k]` on, it is a polynomial in the distance from there, with `coefficients[k]` from the constant up.
    Those of a whole basis have a last axis for its columns.
    """

    argument: str
    starts: Floats
    coefficients: Floats
    bounds: tuple[float, float] | None = None
    is_log: bool = False

    def weighted(self, weights: Floats) -> "Curve":
        """The one curve that a basis gives with these coefficients of its columns."""
        return replace(self, coefficients=floats(self.coefficients @ weights))

    @property
    def knots(self) -> list[float]:
        """The bounds and the joins of the pieces, in the argument's own unit."""
        return (
            [*self.bounds, *(np.exp(self.starts) if self.is_log else self.starts)[1:].tolist()] if self.bounds else []
        )

    def at(self, x: Node) -> Number:
        """The curve as arithmetic on its argument, which has been bounded and logged."""
        pieces: list[Number] = []
        for start, own in zip(self.starts.tolist(), self.coefficients.tolist(), strict=True):
            value: Number = own[-1]
            for coefficient in own[-2::-1]:
                value = coefficient + (x - start) * value
            pieces = [apply(">=", x, start), value, *pieces] if pieces else [value]
        return case(*pieces) if len(pieces) > 1 else pieces[0]


def curve_of(call: ast.Call, state: State) -> Curve:
    """The basis of a call of one of `CURVES`, given what it took from the rows of the fit."""
    argument, name = ast.unparse(call.args[0]), function_of(call)
    if name == "smooth":
        bounds, is_log = (float(state["lower"]), float(state["upper"])), bool(state["is_log"])
        low, high = map(math.log, bounds) if is_log else bounds
        joins = np.linspace(low, high, PIECES + 1)
        pieces = _pieces(lambda x: smooth_basis(state, np.exp(x) if is_log else x), joins, 3)
        return Curve(argument, joins[:-1], pieces, bounds, is_log)
    if name == "poly":
        degree, spread = len(state["alpha"]), math.sqrt(state["norms2"][1] / state["norms2"][0])
        joins = floats([state["alpha"][0], state["alpha"][0] + 3 * spread])
        return Curve(argument, joins[:-1], _pieces(lambda x: polynomial(state, x, degree), joins, degree))
    degree = next((ast.literal_eval(x.value) for x in call.keywords if x.arg == "degree"), 3)
    joins = floats(np.unique(state["knots"]))
    pieces = _pieces(lambda x: spline(state, x, degree=degree), joins, degree)
    return Curve(argument, joins[:-1], pieces, (float(state["lower_bound"]), float(state["upper_bound"])))


def _pieces(basis: Callable[[Floats], Basis], joins: Floats, degree: int) -> Floats:
    """Between two joins a column is a polynomial, which its values at `degree` + 1 points determine."""
    if degree > _MOST_DEGREE:
        raise InputError(
            f"It has a polynomial of a degree over {_MOST_DEGREE}, which plain powers would not give exactly."
        )
    shares, widths = (np.polynomial.chebyshev.chebpts1(degree + 1) + 1) / 2, np.diff(joins)
    values = np.column_stack(basis((joins[:-1, None] + np.outer(widths, shares)).ravel()))
    in_shares = np.linalg.solve(np.vander(shares, increasing=True), values.reshape(len(widths), degree + 1, -1))
    in_shares[np.abs(in_shares) < 1e-13 * np.abs(in_shares).max(axis=(0, 1))] = 0  # only the error of arithmetic
    return floats(in_shares / (widths[:, None] ** np.arange(degree + 1))[..., None])
