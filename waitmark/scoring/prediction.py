"""What scoring new candidates needs beyond the predicted days: their design matrix, intervals and ranks."""

import numpy as np
import pandas as pd

from waitmark.analyses.urgency.models import DaysModel, HazardModel
from waitmark.errors import InputError, ModelError
from waitmark.stats.arrays import Floats, Ints, floats, ints
from waitmark.stats.estimate import critical_value

_TIED = 1e-12  # equal rows can differ in the last bits of a matrix product


def design(model: DaysModel, values: pd.DataFrame) -> Floats:
    """The model's design matrix for new candidates' values.

    The model is already fitted, so a term that cannot be computed is the fault of the values, and raises `InputError`.
    """
    encoding = model.encoding
    try:
        x = encoding.matrix(values)
    except ModelError as error:
        raise InputError(f"A term of the model is {error}") from None
    if x.shape[1] != len(encoding.terms):
        raise InputError("model.json is damaged: its terms do not match its formula. Run the study again.")
    return x


def interval(model: DaysModel, x: Floats) -> tuple[Floats, Floats]:
    """The lower and upper 95% limits of the predicted days, for each row of the design matrix `x`.

    They come from the coefficients' covariance alone. A Cox model's baseline is taken as known, so its interval is too
    narrow.
    """
    estimate = model.estimate
    centred = x - model.estimate.baseline.center if isinstance(model, HazardModel) else x
    se = np.sqrt(np.maximum(((centred @ estimate.cov) * centred).sum(axis=1), 0))
    half = critical_value(float(np.min(estimate.df, initial=np.inf))) * se
    middle = centred @ estimate.coef
    if isinstance(model, HazardModel):
        lower, upper = (model.estimate.baseline.restricted_mean(middle + by, model.horizon) for by in (half, -half))
    else:
        lower, upper = (model.days_at(middle + by) for by in (-half, half))
    return floats(np.clip(lower, 0, model.horizon)), floats(np.clip(upper, 0, model.horizon))


def ranks(values: Floats) -> Ints:
    """Rank the values, with 1 for the lowest. Ties share the best of their places: 1, 2, 2, 4."""
    order = np.argsort(values)
    ordered = values[order]
    is_new = np.diff(ordered, prepend=-np.inf) > _TIED * np.abs(ordered)
    places = np.empty(len(values), np.int64)
    places[order] = np.maximum.accumulate(np.where(is_new, np.arange(1, len(values) + 1), 0))
    return ints(places)
