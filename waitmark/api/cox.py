"""`waitmark.cox`."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from waitmark.analyses.findings import Notice
from waitmark.analyses.landmark.models import follow_up_ends, predicted_survival
from waitmark.analyses.steps import fitting
from waitmark.api.frames import as_pandas, column_names, days, fitted_groups, groups, numbers, refuse, text_warnings
from waitmark.api.results import Result
from waitmark.errors import InputError, ModelError
from waitmark.formulas.design import Encoding, fit_design
from waitmark.stats.arrays import Bools, Floats, Ints, ints
from waitmark.stats.cox import PartialLikelihood, State, Ties, fit_cox
from waitmark.stats.cox_fit import CoxFit
from waitmark.stats.proportional_hazards import km_time, scaled_schoenfeld, time_score
from waitmark.stats.risk_sets import FixedWeights, event_grid
from waitmark.stats.ties import merge_near_ties
from waitmark.wording import counted

_ROUNDING = 1e-10  # times this close, as a share of the median stop, are tied; the pipeline's clock is about as fine


@dataclass(frozen=True)
class _Rows:
    """The rows of a fit, which are kept so that its hazards can be tested if that is asked for."""

    x: Floats
    sets: FixedWeights
    start: Floats
    stop: Floats
    event: Bools
    stratum: Ints | None

    def km_time(self) -> Floats:
        """The transformed time at each event time."""
        return km_time(self.sets.grid, event_grid(self.start, self.stop, self.event))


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

    _rows: _Rows | None = None  # a pickle leaves them out
    _ends: Floats | None = None  # the end of each stratum's follow-up, which an older pickle lacks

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
        rows: _Rows | None = None,
    ) -> None:
        super().__init__("Cox model", fit, encoding, nobs, warnings)
        self.llf, self.events, self.ties, self.late_entries = fit.log_likelihood, fit.events, ties, late_entries
        self._fit, self._strata, self._labels, self._tolerance = fit, strata, labels, tolerance
        self._rows, self._ends = rows, follow_up_ends(rows.stop, rows.stratum) if rows else None

    def __getstate__(self) -> dict[str, Any]:
        """Pickle the test of proportional hazards in place of the rows, which are patients' data."""
        is_testable = self._rows and not self._fit.smooths
        return vars(self) | ({"_rows": None, "_hazards_test": self._hazards_test} if is_testable else {"_rows": None})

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
            Survival, with a row for each of `rows` and a column for each of `times`. It is NaN after the last time to
            which anyone in the row's stratum was followed.
        """
        frame, at = as_pandas(rows, self._encoding.formula, self._strata or None), days(times)
        stratum = np.zeros(len(frame), np.int64)
        if self._strata:
            stratum = fitted_groups(frame, pd.DataFrame(self._labels, columns=column_names(self._strata)))
            refuse(stratum < 0, "The strata", "not among those fitted")
        ends = None if self._ends is None else self._ends + 2 * self._tolerance
        survival = predicted_survival(self._fit, self._encoding.matrix(frame), stratum, at + self._tolerance, ends)
        return pd.DataFrame(survival, index=frame.index, columns=at)

    def proportional_hazards(self) -> pd.DataFrame:
        """Test whether each term's hazard ratio changes with time, as R's `cox.zph` does by default.

        It is the score test for a slope in each coefficient against one minus the Kaplan-Meier curve. Like `cox.zph`,
        it uses the model-based information even if the fit is weighted or clustered. So it counts weights as copies of
        a row, and p is too small if they are inverse probabilities, or if one event ends several rows.

        In a large data set a harmless change is significant. Plot `schoenfeld_residuals` to see its size.

        Returns
        -------
        DataFrame
            `chisq`, `df` and `p`, indexed by term and then `GLOBAL`. A factor or spline is one term. A coefficient
            whose change the data cannot show adds nothing to `df`, and a term with `df` 0 has no `chisq` or `p`.

        Raises
        ------
        ModelError
            If no term can be tested, as when all the events fall at one time.

        Examples
        --------
        >>> import waitmark
        >>> rows = pd.DataFrame({"stop": [1, 2, 3, 4], "event": 1, "treated": [1, 0, 0, 1]})
        >>> waitmark.cox(rows, "treated").proportional_hazards().round(3)
                 chisq  df      p
        treated  2.118   1  0.146
        GLOBAL   2.118   1  0.146
        """
        if not self._hazards_test["df"].any():
            raise ModelError(
                "Proportional hazards cannot be tested: the events that inform the fit all fall at one time, "
                "or after the Kaplan-Meier curve has reached 0."
            )
        return self._hazards_test.copy()

    def schoenfeld_residuals(self, *, km_scale: bool = False) -> pd.DataFrame:
        """Give the scaled Schoenfeld residuals. A smooth curve through them estimates a coefficient over time.

        They are `y` of R's `cox.zph(fit, terms = FALSE)`. With weights, they are scaled by the events' total weight
        where R takes their number, so that the unit of the weights does not matter; weight the smooth curve too.
        A residual describes one patient, so keep them as private as the data.

        Parameters
        ----------
        km_scale : bool, default False
            Whether to index them by the transformed time that `proportional_hazards` uses, and not by time.

        Returns
        -------
        DataFrame
            A row for each event, in order of time and then of the rows, and a column for each of `params`. A covariate
            that is constant within a stratum has no residuals there.

        Examples
        --------
        >>> import waitmark
        >>> rows = pd.DataFrame({"stop": [1, 2, 3, 4], "event": 1, "treated": [1, 0, 0, 1]})
        >>> waitmark.cox(rows, "treated").schoenfeld_residuals()["treated"].round(2).to_dict()
        {1.0: 3.31, 2.0: -1.93, 3.0: -2.82, 4.0: -0.48}
        """
        rows, likelihood, state = self._at_fit()
        stratum = np.zeros(len(rows.x), np.int64) if rows.stratum is None else rows.stratum
        time = rows.stop[likelihood.events]
        index = pd.Index(rows.km_time()[likelihood.slot], name="km_time") if km_scale else pd.Index(time, name="time")
        residuals = pd.DataFrame(scaled_schoenfeld(likelihood, state, stratum), index, list(self._fit.terms))
        return residuals.take(np.argsort(time, kind="stable"))

    @cached_property
    def _hazards_test(self) -> pd.DataFrame:
        rows, likelihood, state = self._at_fit()
        score = time_score(likelihood, state, rows.km_time())
        terms = [*self._encoding.groups.items(), ("GLOBAL", list(range(len(state.coef))))]
        tests = [score.test(columns) for _, columns in terms]
        return pd.DataFrame([(x.chisq, x.df, x.p) for x in tests], [name for name, _ in terms], ["chisq", "df", "p"])

    def _at_fit(self) -> tuple[_Rows, PartialLikelihood, State]:
        if self._fit.smooths:
            raise InputError(f"This cannot take {self._fit.smooths[0].name}, which is penalised. Fit it with bs().")
        if self._rows is None:
            raise InputError("This needs the fitted rows, which a pickle or a copy leaves out. Fit the model again.")
        likelihood = PartialLikelihood(self._rows.x, self._rows.sets, self.ties)
        return self._rows, likelihood, likelihood.at(self._fit.coef)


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
        A column of weights, none of them negative. Rows of weight 0 are left out, whatever else they hold.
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
        Log hazard ratios with their standard errors, the baseline hazard, predicted survival, and a test of
        proportional hazards.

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
    weight = numbers(frame, weights) if weights else np.ones(len(frame))
    refuse(weight < 0, f"Column {weights}", "a weight cannot be negative")
    with _weighted_rows(frame, weight) as (frame, notices):
        begin, end, tolerance, tied = _times(frame, start, stop)
        status = numbers(frame, event)
        refuse((status != 0) & (status != 1), f"Column {event}", "an event should be 0 or 1")
        stratum, labels = groups(frame, strata) if strata else (None, [None])
        clusters = groups(frame, cluster)[0] if cluster else ints(np.arange(len(frame))) if robust else None
        with fitting("Cox model"):
            x, encoding = fit_design(formula, frame, intercept=False, stratum=stratum)
            sets = FixedWeights(event_grid(begin, end, status == 1, stratum), weight[weight > 0])
            fit = fit_cox(
                x, sets, encoding.terms, ties=ties, cluster=clusters, overwrite=True, smooths=encoding.smooths
            )
    late = int((begin > min(begin.min(), 0)).sum()) if start else 0
    return CoxResult(
        fit,
        encoding,
        len(frame),
        strata,
        labels,
        ties=ties,
        late_entries=late,
        tolerance=tolerance,
        warnings=notices + tied + text_warnings(encoding),
        rows=_Rows(x, sets, begin, end, status == 1, stratum),
    )


@contextmanager
def _weighted_rows(frame: pd.DataFrame, weight: Floats) -> Iterator[tuple[pd.DataFrame, tuple[Notice, ...]]]:
    """The rows that weigh something, with a warning that counts any others. An error says how rows are then counted."""
    if weight.all():
        yield frame, ()
        return
    if not weight.any():
        raise ModelError("Every row has a weight of 0, so there are no events to fit.")
    message = f"Left out {counted(int((weight == 0).sum()), 'row')} of weight 0."
    try:
        yield frame[weight > 0], (Notice("zero-weights", message),)
    except InputError as error:
        raise InputError(f"{error} Rows of weight 0 are not counted here.") from None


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
