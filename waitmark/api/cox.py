"""`waitmark.cox`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from waitmark.analyses.findings import Notice
from waitmark.analyses.landmark.models import predicted_survival
from waitmark.analyses.steps import fitting
from waitmark.api.frames import as_pandas, column_names, days, fitted_groups, groups, numbers, refuse, text_warnings
from waitmark.api.results import Result
from waitmark.errors import InputError
from waitmark.formulas.design import Encoding, fit_design
from waitmark.stats.arrays import Floats, ints
from waitmark.stats.cox import CoxFit, Ties, fit_cox
from waitmark.stats.risk_sets import FixedWeights, event_grid
from waitmark.stats.ties import merge_near_ties
from waitmark.wording import counted

_ROUNDING = 1e-10  # times this close, as a share of the median stop, are tied; the pipeline's clock is about as fine


class CoxResult(Result):
    """A fitted Cox model. It has all that `Result` has.

    Attributes
    ----------
    llf : float
        The log partial likelihood.
    events : int
        The number of events.
    ties : str
        How tied events were handled.
    late_entries : int
        The number of rows that start after time 0, or after the earliest start if that is negative.
    """

    def __init__(
        self,
        fit: CoxFit,
        encoding: Encoding,
        nobs: int,
        strata: str | Sequence[str] | None,
        labels: list[Any],
        *,
        ties: Ties = "breslow",
        late_entries: int = 0,
        tolerance: float = 0.0,
        warnings: Sequence[Notice] = (),
    ) -> None:
        super().__init__("Cox model", fit, encoding, nobs, warnings)
        self.llf, self.events, self.ties, self.late_entries = fit.log_likelihood, fit.events, ties, late_entries
        self._fit, self._strata, self._labels, self._tolerance = fit, strata, labels, tolerance

    def _heading(self) -> str:
        late = f", {counted(self.late_entries, 'row')} with late entry" if self.late_entries else ""
        return f"{super()._heading()}, {counted(self.events, 'event')}, {self.ties.title()}'s ties{late}"

    @property
    def center(self) -> pd.Series:
        """The terms' mean among the events."""
        return self._series(self._fit.baseline.center)

    def baseline_hazard(self, *, centered: bool = False) -> pd.DataFrame:
        """Tabulate the baseline hazard of each stratum.

        Parameters
        ----------
        centered : bool, default False
            Whether the baseline is for terms at `center`, and not at 0. Use it when a term lies far from 0, as a
            calendar year does, since the other baseline is then too large or too small to represent.

        Returns
        -------
        DataFrame
            `stratum`, `time`, the jump `hazard`, and its running total `cumulative_hazard`.
        """
        baseline = self._fit.baseline
        stratum = np.repeat(np.arange(len(baseline.offsets) - 1), np.diff(baseline.offsets))
        with np.errstate(over="ignore"):
            hazard = pd.Series(baseline.hazard * (1 if centered else np.exp(-baseline.center @ self._fit.coef)))
        labels = [self._labels[s] for s in stratum]
        cumulative = hazard.groupby(stratum).cumsum()
        return pd.DataFrame(
            {"stratum": labels, "time": baseline.times, "hazard": hazard, "cumulative_hazard": cumulative}
        )

    def predict_survival(self, rows: Any, times: ArrayLike) -> pd.DataFrame:
        """Predict survival as exp(-cumulative hazard), for covariates that stay as they are.

        Parameters
        ----------
        rows : pandas or polars DataFrame
            The formula's columns, and the strata.
        times : array_like
            On the clock of the fit. A duration counts as days.

        Returns
        -------
        DataFrame
            Survival, with a row for each of `rows` and a column for each of `times`.
        """
        frame, at = as_pandas(rows, self._encoding.formula, self._strata or None), days(times)
        stratum = np.zeros(len(frame), np.int64)
        if self._strata:
            stratum = fitted_groups(frame, pd.DataFrame(self._labels, columns=column_names(self._strata)))
            refuse(stratum < 0, "The strata", "not among those fitted")
        survival = predicted_survival(self._fit, self._encoding.matrix(frame), stratum, at + self._tolerance)
        return pd.DataFrame(survival, index=frame.index, columns=at)


def cox(
    rows: Any,
    formula: str,
    *,
    start: str | None = None,
    stop: str = "stop",
    event: str = "event",
    weights: str | None = None,
    strata: str | Sequence[str] | None = None,
    cluster: str | None = None,
    robust: bool = False,
    ties: Ties = "breslow",
) -> CoxResult:
    """Fit a Cox model to rows that are each at risk during (start, stop].

    The hazard of a row with covariates Z in stratum s is h_s(t) exp(b'Z). Censoring is assumed to say nothing about the
    event, given Z.

    By default the standard errors are model-based, which treats weights as counts. With inverse probability weights,
    ask for the sandwich by `cluster` or `robust`.

    Parameters
    ----------
    rows : pandas or polars DataFrame
        The data, with no missing value in the columns that are used.
    formula : str
        The covariates Z, such as `"age + log(bilirubin)"`.
    start : str, optional
        The column of entry times. Without it, every row is at risk from the beginning.
    stop : str, default "stop"
        The column of exit times. A duration counts as days, and times that differ only by rounding are tied.
    event : str, default "event"
        The column that is 1 where the row ends in an event, and otherwise 0.
    weights : str, optional
        A column of weights, none of them negative.
    strata : str or sequence of str, optional
        Columns with a baseline hazard for each combination.
    cluster : str, optional
        Ask for the sandwich by this column. Use it whenever one person has several rows.
    robust : bool, default False
        Ask for the sandwich by row.
    ties : {"breslow", "efron"}, default "breslow"
        How tied events are handled. R's `coxph` defaults to Efron's.

    Returns
    -------
    CoxResult
        Log hazard ratios with their standard errors, the baseline hazard and predicted survival.

    Raises
    ------
    InputError
        If an argument or a column cannot be used.
    ModelError
        If a term is constant, collinear or separates the events from the rest.

    References
    ----------
    The sandwich is that of Lin & Wei (1989).

    Examples
    --------
    With r = exp(b), this partial likelihood is r / (2r + 1) x 1 / (r + 1), which is greatest at r = 1 / sqrt(2).

    >>> import pandas as pd
    >>> import waitmark
    >>> rows = pd.DataFrame({"stop": [1, 2, 3], "event": [1, 1, 0], "treated": [1, 0, 1]})
    >>> waitmark.cox(rows, "treated").params.round(4).to_dict()
    {'treated': -0.3466}
    """
    if ties not in ("breslow", "efron"):
        raise InputError('ties should be "breslow" or "efron".')
    frame = as_pandas(rows, formula, stop, event, *(name or None for name in (start, weights, strata, cluster)))
    begin, end, tolerance, notices = _times(frame, start, stop)
    status, weight = numbers(frame, event), numbers(frame, weights) if weights else np.ones(len(frame))
    refuse((status != 0) & (status != 1), f"Column {event}", "an event should be 0 or 1")
    refuse(weight < 0, f"Column {weights}", "a weight cannot be negative")
    stratum, labels = groups(frame, strata) if strata else (None, [None])
    clusters = groups(frame, cluster)[0] if cluster else ints(np.arange(len(frame))) if robust else None
    with fitting("Cox model"):
        x, encoding = fit_design(formula, frame, intercept=False)
        sets = FixedWeights(event_grid(begin, end, (status == 1) & (weight > 0), stratum), weight)
        fit = fit_cox(x, sets, encoding.terms, ties=ties, cluster=clusters, overwrite=True)
    late, notices = int((begin > min(begin.min(), 0)).sum()) if start else 0, notices + text_warnings(encoding)
    return CoxResult(
        fit, encoding, len(frame), strata, labels, ties=ties, late_entries=late, tolerance=tolerance, warnings=notices
    )


def _times(frame: pd.DataFrame, start: str | None, stop: str) -> tuple[Floats, Floats, float, tuple[Notice, ...]]:
    """Each row's start and stop with near ties made exact, the largest gap that counts as a tie, and any warning."""
    end = numbers(frame, stop)
    given = np.concatenate([numbers(frame, start), end]) if start else end
    tolerance = _ROUNDING * float(np.median(np.abs(end)))
    times, notices = merge_near_ties(given, tolerance), []
    if moved := int((times != given).sum()):
        notices.append(
            Notice("near-ties", f"Tied with a time that differs only by rounding: {counted(moved, 'time')}.")
        )
    begin, end = times[: len(end)] if start else np.full(len(end), -np.inf), times[-len(end) :]
    refuse(begin >= end, f"Columns {start} and {stop}", "the stop is not after the start. Correct or drop those rows")
    if not start:
        advice = "a duration cannot be negative. Correct those rows, or pass start= if time begins before 0"
        refuse(end < -tolerance, f"Column {stop}", advice)
    return begin, end, tolerance, tuple(notices)
