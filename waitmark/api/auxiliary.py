"""`waitmark.auxiliary`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from waitmark.analyses.auxiliary.chain import Auxiliary, fit_auxiliary
from waitmark.analyses.auxiliary.findings import auxiliary_warnings, completed_sets, group_test
from waitmark.analyses.findings import Notice
from waitmark.analyses.frames import curve_table
from waitmark.analyses.missing.findings import mostly_missing
from waitmark.analyses.waitlist import Waitlist, require_deaths
from waitmark.api.frames import days
from waitmark.api.results import imputed_counts, imputed_for
from waitmark.api.studies import open_frames
from waitmark.errors import InputError
from waitmark.formulas.levels import level_positions
from waitmark.settings.methods import AUXILIARY_METHODS
from waitmark.stats.estimate import JointTest


class SurvivalResult:
    """An estimated survival curve. Its parameters are its values at the death times.

    Attributes
    ----------
    nobs : int
        The number of candidates.
    log_rank : JointTest or None
        With `by`, the log-rank test between its groups, pooled over the completed data sets.
    warnings : tuple of Notice
        What a report would warn of, each with a `code` and a `message`.
    imputed : dict
        With `missing="impute"`, the number of values that were imputed in each column.
    """

    def __init__(self, waitlist: Waitlist, fitted: Auxiliary, notices: tuple[Notice, ...]) -> None:
        self._fitted, self._method, self._is_imputed = fitted, fitted.settings.methods[0], waitlist.is_imputed.result()
        self._curve, imputed = fitted.curve(self._method), imputed_for(waitlist, fitted.settings)
        self.nobs, self.imputed = len(waitlist.cohort.result()), imputed_counts(imputed)
        self.warnings = notices + auxiliary_warnings(fitted, {self._method: self._curve}) + mostly_missing(imputed)
        self.log_rank: JointTest | None = group_test(fitted, self._method) if len(fitted.groups()) > 1 else None

    @property
    def params(self) -> pd.Series:
        """Survival at each death time."""
        return self.summary()["survival"]

    @property
    def bse(self) -> pd.Series:
        """Its standard error at each death time."""
        return self.summary()["se"]

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Pointwise intervals, made on the log(-log) scale.

        Parameters
        ----------
        alpha : float, default 0.05
            One less the intervals' level.

        Returns
        -------
        DataFrame
            Column 0 is the lower limit, and column 1 the upper.
        """
        return pd.DataFrame(dict(enumerate(self._curve.interval(1 - alpha))), index=self.params.index)

    def cov_params(self) -> pd.DataFrame:
        """The covariance between times. As for a product limit, two times share the earlier one's relative variance."""
        survival, times = self._curve.survival, self.params.index
        relative = np.divide(self._curve.se, survival, out=np.zeros(len(times)), where=survival > 0) ** 2
        earlier = np.minimum.outer(np.arange(len(times)), np.arange(len(times)))
        return pd.DataFrame(np.outer(survival, survival) * relative[earlier], index=times, columns=times)

    def summary(self, times: ArrayLike | None = None, *, group: str | None = None) -> pd.DataFrame:
        """Tabulate the curve.

        Parameters
        ----------
        times : array_like, optional
            Where to tabulate it; by default at every death time.
        group : str, optional
            A level of `by`, for that group's own curve.

        Returns
        -------
        DataFrame
            `survival`, `se` and the 95% limits `lower` and `upper`, indexed by time.
        """
        curve, levels = self._curve, list(self._fitted.groups())
        if group is not None:
            (position,) = level_positions([group], levels)
            if position < 0:
                raise InputError(f"group should be a level of by: {', '.join(levels) or 'none was given'}.")
            curve = self._fitted.curve(self._method, self._fitted.groups()[levels[position]])
        return curve_table(curve if times is None else curve.at(days(times))).set_index("time")

    def completed(self) -> pd.DataFrame:
        """The completed data sets in long form."""
        if not AUXILIARY_METHODS[self._method].draws_from:
            raise InputError("wkm imputes nothing, so it has no completed data.")
        return completed_sets(self._fitted, self._method, self._is_imputed)

    def __repr__(self) -> str:
        return f"Survival ({self._method}), {self.nobs:,} patients\n{self.summary()!r}"


def auxiliary(
    candidates: Any,
    history: Any = None,
    *,
    method: str = "kmib",
    edition: int = 1,
    seed: int = 1,
    missing: str | None = None,
    covariate_imputations: int | None = None,
    defaults: Mapping[str, float | str] | None = None,
    columns: Mapping[str, str] | None = None,
    outcomes: Mapping[str, Any] | None = None,
    unit: str | None = None,
    cutoff: Any = None,
    types: Mapping[str, str] | None = None,
    onsets: Mapping[str, Mapping[str, str]] | None = None,
    time_zone: str | None = None,
    **settings: Any,
) -> SurvivalResult:
    """Estimate one survival curve, with censored times recovered from auxiliary variables.

    Two working Cox models, one for death and one for censoring, give each candidate two risk scores. Each censored
    candidate takes a time from their nearest neighbours on those scores who were followed for longer. The curve is the
    mean of the completed data sets' Kaplan-Meier curves, with Rubin's variance. It assumes that censoring is
    independent of death given the auxiliary variables, and needs one of the two models to be right. Every outcome but
    death counts as censored.

    Parameters
    ----------
    candidates : pandas or polars DataFrame
        One row for each candidate, with `id`, `end`, `outcome` (death, transplant, removed or waiting) and the
        covariates at listing. `listed` and `person` are optional. Times are all dates, or all numbers on one clock.
    history : pandas or polars DataFrame, optional
        Later measurements, with `id`, `time`, the measured covariates and optionally `active` (1 or 0).
    method : {"kmib", "kmi", "rsib", "rsi", "wkm"}, default "kmib"
        `kmi` draws from the neighbours' Kaplan-Meier curve, and `rsi` copies one neighbour. A final `b` adds a
        bootstrap stage, without which intervals are too short. `wkm` averages the curves of the strata in `match`.
    edition : {1, 2, 3}, default 1
        Which set of defaults applies.
    seed : int, default 1
        Fixes every random draw.
    missing : {"block", "exclude", "impute"}, default "block"
        Whether a covariate that is unknown at listing is an error, leaves that candidate out, or is imputed.
    covariate_imputations : int, default 5
        With `missing="impute"`, the number of completed sets of covariates to fit and pool.
    defaults : mapping, optional
        For each column, a value that stands until the column is first known.
    columns, outcomes, unit, cutoff, types, onsets : optional
        How to read the frames, as in a study's `[extract]` section: your names for the columns, your codes for the
        outcomes, the unit of numeric times, the day that an empty `end` stands for, the type of a column, and the
        covariates that turn from 0 to 1. `candidates` may also be a long table of visits, or (start, stop] rows.
    time_zone : str, optional
        The clock on which times with a zone or an offset become dates, such as `"Europe/Berlin"`. Else their own.
    **settings
        Any setting of a study's `[auxiliary]` section, with the same default: the formulas `event` and `censoring`,
        `match`, `by`, `neighbours` (10), `event_weight`, `imputations` (10) and `refits`. Give at least one of the
        first three.

    Returns
    -------
    SurvivalResult
        The curve with its standard errors, and the completed data.

    Raises
    ------
    InputError
        If an argument or a column cannot be used.
    DataError
        If the frames break a rule of the data gate.
    ModelError
        If the model cannot be fitted to these data.

    References
    ----------
    Hsu et al. (2006).

    Examples
    --------
    >>> import waitmark
    >>> from waitmark.simulate.examples import example_list
    >>> candidates, history, recipients = example_list()
    >>> curve = waitmark.auxiliary(candidates, history, event="severity", censoring="severity")
    >>> curve.summary([365])["survival"].round(2).tolist()
    [0.69]
    """
    waitlist, notices = open_frames(
        "auxiliary",
        {"candidates": candidates, "history": history},
        edition=edition,
        extract=dict(
            columns=columns,
            outcomes=outcomes,
            unit=unit,
            cutoff=cutoff,
            types=types,
            onsets=onsets,
            time_zone=time_zone,
        ),
        seed=seed,
        cohort={"missing": missing, "imputations": covariate_imputations, "defaults": defaults},
        auxiliary={"methods": [method], **settings},
    )
    assert waitlist.study.auxiliary is not None
    require_deaths(waitlist.cohort.result())
    return SurvivalResult(waitlist, fit_auxiliary(waitlist, waitlist.study.auxiliary), notices)
