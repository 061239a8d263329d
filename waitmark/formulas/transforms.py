"""The functions that a formula may call, where formulaic lacks them or ours differ."""

from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from formulaic import FactorValues
from formulaic.transforms import TRANSFORMS as BUILT_IN
from formulaic.transforms import encode_contrasts
from formulaic.utils.stateful_transforms import stateful_transform

from waitmark.errors import InputError
from waitmark.formulas.levels import level_number, level_positions
from waitmark.formulas.syntax import ELEMENTWISE
from waitmark.wording import normal_name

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


class UnseenLevel(Exception):
    """A factor has a value that is not among its listed or fitted levels."""


def _categorical(series: pd.Series, contrasts: Any, levels: Any, allow_unseen: bool) -> Any:
    """Call formulaic's `C()`, but raise `UnseenLevel` for an unknown level unless those are allowed.

    The library itself only warns, and Python's filters of warnings cannot be relied on while other threads run.
    """

    def encoder(values: Any, reduced_rank: bool, drop_rows: Any, encoder_state: dict[str, Any], model_spec: Any) -> Any:
        known = encoder_state.get("categories") if levels is None else levels
        if known is not None and not allow_unseen and set(pd.unique(series)).difference(known):
            raise UnseenLevel
        options = {"contrasts": contrasts, "levels": levels, "reduced_rank": reduced_rank}
        return encode_contrasts(series, **options, _state=encoder_state, _spec=model_spec)

    return FactorValues(series, kind="categorical", spans_intercept=True, encoder=encoder)


def factor(allow_unseen: bool, values: Any, contrasts: Any = None, *, levels: Any = None) -> Any:
    """Treat a column as a factor; this is a formula's `C()`.

    Whole numbers are named as integers, as in `C(region)[T.2]`, however the file stored them. A level may be given as 2
    or as '2'.
    """
    series = pd.Series(getattr(values, "__wrapped__", values))
    if series.dtype.kind == "f" and (series % 1 == 0).all():
        series = series.astype(np.int64)
    if series.nunique() > (_MAX_FRACTIONS if series.dtype.kind == "f" else MAX_LEVELS):
        raise InputError("C() was given measurements, too many for a factor. Use cut(), or use them as a number.")
    if hasattr(contrasts, "base"):
        contrasts = BUILT_IN["Treatment"](_level_of(series, contrasts.base))
    listed = None if levels is None else [_level_of(series, x) for x in levels]
    return _categorical(series, contrasts, listed, allow_unseen)


def _level_of(series: pd.Series, level: Any) -> Any:
    """A level that a formula names, as the column holds it."""
    if isinstance(series.dtype, pd.CategoricalDtype):
        (position,) = level_positions([level], list(series.cat.categories))
        return series.cat.categories[position] if position >= 0 else level
    if isinstance(level, str) and (number := level_number(level)) is not None:
        return int(number) if number.is_integer() else number
    return level


def cut(allow_unseen: bool, values: Any, edges: Sequence[float]) -> Any:
    """Group numbers into bands that are closed on the left: `cut(age, [40, 60])` gives `<40`, `40-60` and `>=60`."""
    if not np.isfinite(np.asarray(values, float)).all():
        raise InputError("cut() was given values that are not finite numbers. Bound them with maximum() or minimum().")
    labels = [f"<{edges[0]:g}", *(f"{low:g}-{high:g}" for low, high in pairwise(edges)), f">={edges[-1]:g}"]
    bands = pd.cut(np.asarray(values), [-np.inf, *edges, np.inf], right=False, labels=labels)
    return _categorical(pd.Series(bands).cat.remove_unused_categories(), None, None, allow_unseen)


def spline(values: Any, df: int | None = None, _state: Any = None, **options: Any) -> Any:
    """Make a B-spline basis; this is a formula's `bs()`. Beyond the fitted range it keeps its boundary value."""
    return BUILT_IN["bs"](values, df=df, extrapolation="clip", _state=_state, **options)


def history_functions(data: pd.DataFrame) -> dict[str, Any]:
    """Return the functions `slope` and `share` for a formula to call.

    They compute nothing. The warehouse has already made columns named `slope(x)` and `share(x)` from each candidate's
    history, and these functions look them up in `data`.
    """

    def look_up(kind: str, values: Any) -> Any:
        return data[f"{kind}({normal_name(values.name)})"]

    return {kind: partial(look_up, kind) for kind in ("slope", "share")}


_SHARED = {name: getattr(np, name) for name in ELEMENTWISE} | {"bs": stateful_transform(spline)}


def functions(data: pd.DataFrame, *, allow_unseen: bool) -> dict[str, Any]:
    """Every function that a formula may call on these rows, by name, besides formulaic's own."""
    return _SHARED | history_functions(data) | {"C": partial(factor, allow_unseen), "cut": partial(cut, allow_unseen)}
