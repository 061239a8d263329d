"""`waitmark.gee`."""

from typing import Any, get_args

import numpy as np
import pandas as pd

from waitmark.analyses.steps import fitting
from waitmark.api.frames import as_pandas, groups, numbers, refuse
from waitmark.api.results import Result
from waitmark.errors import InputError
from waitmark.formulas.design import Encoding, fit_design
from waitmark.stats.arrays import Ints, floats, ints
from waitmark.stats.gee import Correlation, Gee, GeeFit
from waitmark.wording import listing


class GeeResult(Result):
    """`correlation` is the fitted working correlation, indexed by window."""

    def __init__(self, fit: GeeFit, encoding: Encoding, nobs: int, windows: list[Any]) -> None:
        super().__init__("Gaussian GEE", fit, encoding, nobs)
        self.clusters = fit.clusters
        self.correlation = pd.DataFrame(fit.correlation, index=windows, columns=windows)

    def predict(self, rows: Any) -> pd.Series:
        frame = as_pandas(rows)
        return pd.Series(self._encoding.matrix(frame) @ self._estimate.coef, index=frame.index)


def gee(
    rows: Any, formula: str, *, cluster: str, window: str | None = None, correlation: Correlation = "independence"
) -> GeeResult:
    """Fit a Gaussian GEE such as `"y ~ age"`, with the sandwich variance and no small-sample factor.

    Rows may come in any order. `ar1` and `unstructured` need `window`, which indexes the correlation. For `ar1`, a lag
    of 1 is the smallest step between two windows.
    """
    if correlation not in get_args(Correlation):
        raise InputError(f"correlation should be one of {listing(get_args(Correlation))}.")
    if window is None and correlation in ("ar1", "unstructured"):
        raise InputError(f"The {correlation} correlation needs window=, the column that says which window a row is.")
    response, tilde, covariates = formula.partition("~")
    if not tilde or not response.strip():
        raise InputError('The formula should have the form "y ~ age + score".')
    frame, name = as_pandas(rows), response.strip()
    unit = groups(frame, cluster)[0]
    if window is None:
        position = ints(pd.Series(unit).groupby(unit).cumcount())
        labels = list(range(position.max() + 1))
    else:
        position, labels = groups(frame, window)
        repeated = pd.Series(unit * len(labels) + position).duplicated().to_numpy()
        refuse(repeated, f"Columns {cluster} and {window}", "a repeated window within a cluster. Keep one row for each")
        if correlation == "ar1" and not isinstance(labels[0], str):
            position = _lags(frame, window)
    with fitting("GEE"):
        y, named = fit_design(name if name.isidentifier() else f"I({name})", frame, intercept=False)
        if len(named.terms) != 1 or named.levels:
            raise InputError(f"The response {response.strip()} should be one column of numbers.")
        x, encoding = fit_design(covariates.strip(), frame)
        fit = Gee(x, encoding.terms, unit=unit, window=position, correlation=correlation).fit(floats(y[:, 0]))
    return GeeResult(fit, encoding, len(frame), labels)


def _lags(frame: pd.DataFrame, window: str) -> Ints:
    values = numbers(frame, window)
    steps = (values - values.min()) / np.diff(np.unique(values)).min(initial=np.ptp(values) or 1.0)
    refuse(np.abs(steps - steps.round()) > 1e-6, f"Column {window}", "ar1 needs windows on an even grid. Number them")
    return ints(steps.round())
