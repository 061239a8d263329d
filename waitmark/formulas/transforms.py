"""The transforms of a formula that make a factor or a basis of several columns."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import basis_spline, poly

from waitmark.errors import InputError, ModelError
from waitmark.formulas.levels import level_number, level_positions
from waitmark.stats.arrays import Floats, floats
from waitmark.wording import counted

State = dict[str, Any]  # what a transform took from the rows of the fit. It fills an empty one
Basis = list[Floats]  # the columns of a spline or polynomial

MAX_LEVELS = 200
# The limit on the levels of a column whose numbers are not all whole. More would publish patients' measurements.
_MAX_FRACTIONS = 10


def require_few_levels(values: Any, name: str, limit: int = MAX_LEVELS) -> None:
    """Raise `InputError` if a column has too many distinct values to be a factor.

    Levels become the names of terms, which are published. A column with a level for nearly every row would therefore
    identify patients.
    """
    levels = values.nunique()
    if levels > limit or levels > max(len(values) / 2, 5):
        raise InputError(
            f"{name} has {levels:,} different values, too many for a factor. Group them, or use it as a number."
        )


@dataclass(frozen=True)
class Factor:
    """Each row's level. `reference` is the level that a formula chose as the reference, or None for the first."""

    values: pd.Categorical
    reference: Any = None


def factor(values: Any, reference: Any = None, *, levels: Sequence[Any] | None = None) -> Factor:
    """Treat a column as a factor; this is a formula's `C()`.

    Whole numbers are named as integers, as in `C(region)[T.2]`, however the file stored them. A level may be given as 2
    or as '2'.
    """
    if values.dtype.kind == "f" and (values % 1 == 0).all():
        values = values.astype(np.int64)
    given = pd.Categorical(values)
    if len(given.categories) > (_MAX_FRACTIONS if values.dtype.kind == "f" else MAX_LEVELS):
        raise InputError("C() was given measurements, too many for a factor. Use cut(), or use them as a number.")
    if levels is None:
        return Factor(given, reference)
    listed = [_level_of(values, level) for level in levels]
    return Factor(with_levels(given, listed), reference)


def with_levels(values: pd.Categorical, levels: Sequence[Any]) -> pd.Categorical:
    """The same values among other levels, where 1, 1.0 and true are equal. One that is not among them is missing."""
    positions = {level: position for position, level in enumerate(levels)}
    codes = np.array([*(positions.get(level, -1) for level in values.categories), -1], np.int32)[values.codes]
    return pd.Categorical.from_codes(codes, pd.Index(levels, dtype=object), validate=False)


def _level_of(values: Any, level: Any) -> Any:
    """A level that a formula names, as the column holds it."""
    if isinstance(values, pd.Categorical):
        (position,) = level_positions([level], list(values.categories))
        return values.categories[position] if position >= 0 else level
    if isinstance(level, str) and (number := level_number(level)) is not None:
        return int(number) if number.is_integer() else number
    return level


def cut(values: Floats, edges: Sequence[float]) -> Factor:
    """Group numbers into bands that are closed on the left: `cut(age, [40, 60])` gives `<40`, `40-60` and `>=60`."""
    if not np.isfinite(values).all():
        raise InputError("cut() was given values that are not finite numbers. Bound them with maximum() or minimum().")
    edges = sorted(edges)
    bands = pd.cut(values, [-np.inf, *edges, np.inf], right=False, labels=band_names(edges))
    return Factor(bands.remove_unused_categories())


def band_names(edges: Sequence[float]) -> list[str]:
    """The levels of `cut()`, for edges in rising order."""
    return [f"<{edges[0]:g}", *(f"{low:g}-{high:g}" for low, high in pairwise(edges)), f">={edges[-1]:g}"]


def polynomial(state: State, values: Floats, degree: int = 1) -> Basis:
    """Make orthogonal polynomials, as R's `poly()` does."""
    if not state and len(pd.unique(values)) <= degree:
        raise ModelError(f"a polynomial of degree {degree} needs more than {counted(degree, 'different value')}")
    return list(np.asarray(poly(values, degree, _state=state)).T)


def spline(state: State, values: Floats, df: int | None = None, *, degree: int = 3, **stated: Any) -> Basis:
    """Make R's B-spline basis; this is a formula's `bs()`. Beyond its bounds it keeps its boundary value."""
    if is_new := not state:
        state |= _knots(values, df, degree, **stated)
    position, distinct = pd.factorize(values, use_na_sentinel=False)
    basis = list(basis_spline(distinct, degree=degree, extrapolation="clip", _state=state).values())
    if is_new and np.linalg.matrix_rank(np.column_stack([np.ones(len(distinct)), *basis])) <= len(basis):
        raise ModelError("it has too few different values between its knots. Lower df or degree, or state fewer knots")
    return [np.where(np.isnan(distinct), np.nan, column)[position] for column in basis]


def _knots(
    values: Floats,
    df: int | None,
    degree: int,
    knots: Any = None,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
) -> State:
    """A spline's bounds and knots. The inner knots are those stated, or else evenly spaced quantiles.

    A knot on or beyond a bound, or one that is repeated more than `degree` + 1 times, would give a column that no fit
    can estimate. Such knots are dropped, and counted under `left_out`.
    """
    if not np.isfinite(values).all():
        raise ModelError("it is given values that are not finite numbers. Bound them with maximum() or minimum()")
    low = float(values.min()) if lower_bound is None else lower_bound
    high = float(values.max()) if upper_bound is None else upper_bound
    if not low < high:
        raise ModelError("it is constant between its bounds. Remove it from the formula")
    if df and (knots is not None or df < degree):
        raise InputError("bs() takes either knots, or a df that is at least the degree, which is 3 by default.")
    if df:
        knots = np.quantile(values[(low <= values) & (values <= high)], np.linspace(0, 1, df - degree + 2))[1:-1]
    wanted = np.sort(floats([] if knots is None else np.atleast_1d(knots))).tolist()
    inner = [x for j, x in enumerate(wanted) if low < x < high and wanted[:j].count(x) <= degree]
    state: State = {"lower_bound": low, "upper_bound": high}
    state["knots"] = np.pad([low, *inner, high], degree, mode="edge").tolist()
    return state | ({"left_out": len(wanted) - len(inner)} if inner != wanted else {})
