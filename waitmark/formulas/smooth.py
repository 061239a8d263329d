"""A formula's `smooth()`: the bounds and the scale that it takes from the rows of a fit, and its columns."""

import math
from collections.abc import Callable

import numpy as np
import pandas as pd

from waitmark.errors import InputError, ModelError
from waitmark.formulas.transforms import Basis, State
from waitmark.stats.arrays import Floats, floats
from waitmark.stats.rounding import multiples, round_step
from waitmark.stats.smoothing import basis

_TAIL = 0.0005  # the share of the rows beyond each default bound. It is small, since organs go to those in the tails
_TYPICAL = (0.1, 0.3, 0.5, 0.7, 0.9)
_SKEWED = 1.0  # a positive column that is more skewed than this is smoothed on the log scale


def smooth(state: State, values: Floats, *, lower: float | None = None, upper: float | None = None) -> Basis:
    """The columns of a smooth term, which are flat beyond its bounds."""
    state |= state or _state(values, lower, upper)
    row, distinct = pd.factorize(values, use_na_sentinel=False)
    return [column[row] for column in smooth_basis(state, distinct)]


def smooth_basis(state: State, values: Floats) -> Basis:
    """The columns of a fitted smooth term at these values."""
    scale: Callable[[Floats], Floats] = np.log if state["is_log"] else floats
    low, high = scale(bounds := floats([state["lower"], state["upper"]]))
    return basis((scale(np.clip(values, *bounds)) - low) / (high - low))


def _state(values: Floats, lower: float | None, upper: float | None) -> State:
    """The bounds, the scale, and five `typical` quantiles. All are published, so all are rounded."""
    if not np.isfinite(values).all():
        raise ModelError("it is given values that are not finite numbers. Bound them with maximum() or minimum()")
    if lower is not None and upper is not None and not -math.inf < lower < upper < math.inf:
        raise InputError("lower should be less than upper")
    low, high = np.quantile(values, [_TAIL, 1 - _TAIL])
    if low == high:  # nearly everyone has one value
        low, high = values.min(), values.max()
    low, high = low if lower is None else lower, high if upper is None else upper
    bounded = np.clip(values, low, high)
    if not low < high or not np.ptp(bounded):
        raise ModelError("it is constant between its bounds. Remove it from the formula")
    centred = bounded - bounded.mean()
    is_log = bool(low > 0 and np.mean(centred * centred * centred) > _SKEWED * centred.std() ** 3)

    def rounded(value: float, way: Callable[[float], int]) -> float:
        step = round_step(min(value / 5, (high - low) / 20) if is_log else (high - low) / 20)
        return float(multiples(step, way(round(value / step, 6)))[0])

    bounds = {
        "lower": rounded(low, math.floor) if lower is None else float(lower),
        "upper": rounded(high, math.ceil) if upper is None else float(upper),
    }
    typical = np.clip(
        [rounded(value, round) for value in np.quantile(bounded, _TYPICAL)], bounds["lower"], bounds["upper"]
    )
    return bounds | {"is_log": is_log, "typical": typical.tolist()}
