"""`waitmark.gee`."""

import re
from collections.abc import Sequence
from typing import Any, get_args

import numpy as np
import pandas as pd

from waitmark.analyses.findings import Notice
from waitmark.analyses.steps import fitting
from waitmark.api.frames import as_pandas, groups, numbers, refuse, text_warnings
from waitmark.api.results import Result
from waitmark.errors import InputError
from waitmark.formulas.columns import find_column
from waitmark.formulas.design import Encoding, fit_design
from waitmark.formulas.levels import level_number
from waitmark.formulas.syntax import as_one_term, parse_formula
from waitmark.stats.arrays import Ints, floats, ints
from waitmark.stats.gee import Correlation, Gee, GeeFit
from waitmark.wording import listing


class GeeResult(Result):
    """A fitted GEE. It has all that `Result` has.

    Attributes
    ----------
    clusters : int
        The number of clusters.
    correlation : DataFrame
        The fitted working correlation, indexed by window.
    """

    def __init__(
        self, fit: GeeFit, encoding: Encoding, nobs: int, windows: list[Any], warnings: Sequence[Notice] = ()
    ) -> None:
        super().__init__("Gaussian GEE", fit, encoding, nobs, (*warnings, *text_warnings(encoding)))
        self.clusters = fit.clusters
        self.correlation = pd.DataFrame(fit.correlation, index=windows, columns=windows)

    def predict(self, rows: Any) -> pd.Series:
        """Predict the response's mean.

        Parameters
        ----------
        rows : pandas or polars DataFrame
            The formula's columns, with no missing value.

        Returns
        -------
        Series
            b'Z, with the index of `rows`.
        """
        frame = as_pandas(rows, self._encoding.formula)
        return pd.Series(self._encoding.matrix(frame) @ self._estimate.coef, index=frame.index)


def gee(
    rows: Any, formula: str, *, cluster: str, window: str | None = None, correlation: Correlation = "independence"
) -> GeeResult:
    """Fit a linear model to clustered rows, by generalised estimating equations.

    The model is E[y | Z] = b'Z. With V a cluster's working correlation, b solves the sum over clusters of
    Z' V^-1 (y - Zb) = 0. The standard errors are the sandwich by cluster, with no small-sample factor.

    Clusters are assumed independent. Where a cluster's later rows exist only if its earlier outcomes were good, as with
    windows and death, any correlation but independence biases b.

    Parameters
    ----------
    rows : pandas or polars DataFrame
        The data, in any order, with no missing value in the columns that are used.
    formula : str
        The response and the covariates, such as `"y ~ age"`.
    cluster : str
        The column that says which rows belong together.
    window : str, optional
        The column that places a row within its cluster. `ar1` and `unstructured` need it. For `ar1`, a lag of 1 is the
        smallest step between two windows. Windows of text follow their declared order, or else the numbers in them, and
        each level is one step, even if no row has it.
    correlation : {"independence", "exchangeable", "ar1", "unstructured"}, default "independence"
        The form of the working correlation.

    Returns
    -------
    GeeResult
        The coefficients with their standard errors, and the fitted correlation.

    Raises
    ------
    InputError
        If an argument or a column cannot be used.
    ModelError
        If a term is constant or collinear, or the fit does not converge.

    References
    ----------
    Tayob & Murray (2017), section 2.4, after Liang & Zeger (1986).

    Examples
    --------
    Under independence the coefficients are those of least squares. Here y has mean 2 before, and 5 after.

    >>> import pandas as pd
    >>> import waitmark
    >>> rows = pd.DataFrame({"id": [1, 1, 2, 2, 3, 3], "after": [0, 1, 0, 1, 0, 1], "y": [1, 3, 2, 7, 3, 5]})
    >>> waitmark.gee(rows, "y ~ after", cluster="id").params.round(6).to_dict()
    {'Intercept': 2.0, 'after': 3.0}
    """
    if correlation not in get_args(Correlation):
        raise InputError(f"correlation should be one of {listing(get_args(Correlation))}.")
    if window is None and correlation in ("ar1", "unstructured"):
        raise InputError(f"The {correlation} correlation needs window=, the column that says which window a row is.")
    response, tilde, covariates = formula.partition("~")
    if not tilde or not response.strip():
        raise InputError('The formula should have the form "y ~ age + score".')
    name = response.strip() if response.strip().isidentifier() else as_one_term(response.strip())
    frame = as_pandas(rows, covariates, parse_formula(name).variables, cluster, window)
    unit, notices = groups(frame, cluster)[0], list[Notice]()
    if window is None:
        position = ints(pd.Series(unit).groupby(unit).cumcount())
        labels = list(range(position.max() + 1))
    else:
        position, labels = groups(frame, window)
        repeated = pd.Series(unit * len(labels) + position).duplicated().to_numpy()
        refuse(repeated, f"Columns {cluster} and {window}", "a repeated window within a cluster. Keep one row for each")
        if correlation == "ar1" and None not in map(level_number, labels):
            position = _lags(frame, window)
            labels = sorted(labels, key=lambda label: level_number(label) or 0.0)
        elif correlation == "ar1":
            values = find_column(frame, window)
            position = ints(values.cat.codes) if isinstance(values.dtype, pd.CategoricalDtype) else position
            notices += _uneven_windows(window, labels, np.unique(position))
    with fitting("GEE"):
        y, named = fit_design(name, frame, intercept=False)
        if len(named.terms) != 1 or named.levels:
            raise InputError(f"The response {response.strip()} should be one column of numbers.")
        x, encoding = fit_design(covariates.strip(), frame)
        fit = Gee(x, encoding.terms, unit=unit, window=position, correlation=correlation, smooths=encoding.smooths).fit(
            floats(y[:, 0])
        )
    return GeeResult(fit, encoding, len(frame), labels, notices)


def _lags(frame: pd.DataFrame, window: str) -> Ints:
    values = numbers(frame, window)
    steps = (values - values.min()) / np.diff(np.unique(values)).min(initial=np.ptp(values) or 1.0)
    refuse(np.abs(steps - steps.round()) > 1e-6, f"Column {window}", "ar1 needs windows on an even grid. Number them")
    return ints(steps.round())


def _uneven_windows(window: str, labels: list[Any], steps: Ints) -> list[Notice]:
    """Warn if windows are dates, or have numbers in their names, and those are not spaced as `steps` is."""
    if isinstance(labels[0], pd.Timestamp):
        times = [label.timestamp() for label in labels]
    elif len({re.sub(r"\d+", "#", str(label), count=1) for label in labels}) == 1 and len(labels) > 1:
        times = [float(re.findall(r"\d+", str(label))[0]) for label in labels]
    else:
        return []
    per_step = np.abs(np.diff(times)) / np.diff(steps)
    if per_step.max(initial=0) <= 1.25 * per_step.min(initial=np.inf):  # months differ a little in length
        return []
    message = (
        f"ar1 took each value of {window} as one step after the one before, but they look unevenly spaced. "
        "Number the windows, so that an empty one still counts."
    )
    return [Notice("uneven-windows", message)]
