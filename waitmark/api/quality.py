"""`waitmark.quality`."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from waitmark.analyses.findings import Notice
from waitmark.analyses.futures import results
from waitmark.analyses.quality.chain import Quality, fit_quality
from waitmark.analyses.quality.findings import (
    candidate_times,
    completed_sets,
    quality_means,
    quality_survival,
    quality_warnings,
)
from waitmark.analyses.quality.sensitivity import Sensitivity, sensitivity
from waitmark.analyses.waitlist import Waitlist
from waitmark.api.results import Result, imputed_for
from waitmark.api.studies import open_frames
from waitmark.errors import InputError


class QualityResult(Result):
    """A fitted model of quality-adjusted time. It has all that `Result` has."""

    def __init__(self, waitlist: Waitlist, fitted: Quality, notices: tuple[Notice, ...]) -> None:
        self._fitted, self._method, self._is_imputed = fitted, fitted.settings.methods[0], waitlist.is_imputed.result()
        estimate, encoding = fitted.estimates[self._method].result(), fitted.sets[0].encoding.result()
        title, size = f"Quality-adjusted time ({self._method})", len(waitlist.cohort.result())
        super().__init__(title, estimate, encoding, size, notices + quality_warnings(fitted))
        self._note_imputed(imputed_for(waitlist, fitted.settings))

    def times(self) -> pd.DataFrame:
        """Each candidate's observed quality-adjusted time, whether it is censored, and its pseudo-observation."""
        return candidate_times(self._fitted)

    def survival(self) -> pd.DataFrame:
        """The Zhao-Tsiatis curve, and with `mi` the imputed one: of everyone, and of each group of `by`."""
        return quality_survival(self._fitted).result()

    def means(self) -> pd.DataFrame:
        """The restricted mean of each curve."""
        return quality_means(self._fitted).result()

    def sensitivity(self) -> pd.DataFrame:
        """The coefficients as one state's utility runs from 0 to 1. `attrs["left_out"]` counts the fits that failed."""
        varied: Sensitivity | None = results(sensitivity(self._fitted))
        if varied is None:
            raise InputError("There is no state to vary. Give state and utilities, and name one in sensitivity.")
        varied.table.attrs["left_out"] = varied.left_out
        return varied.table

    def completed(self) -> pd.DataFrame:
        """The completed data sets in long form."""
        if self._method != "mi":
            raise InputError('po imputes nothing, so it has no completed data. Use method="mi".')
        return completed_sets(self._fitted, self._is_imputed)


def quality(
    candidates: Any,
    history: Any = None,
    *,
    formula: str,
    horizon: float | None = None,
    utility: str | None = None,
    state: str | None = None,
    utilities: Mapping[Any, float] | None = None,
    method: str = "mi",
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
) -> QualityResult:
    """Regress quality-adjusted survival time on the covariates at listing.

    Each day alive up to the horizon counts at its utility, from 0 for death to 1 for full health. With Q that total,
    the model is E[log Q | Z] = b'Z, or the same for Q itself. Censoring in ordinary time is informative about Q even
    when it says nothing about death, so Kaplan-Meier on Q is biased; the Zhao-Tsiatis curve is used instead. It assumes
    that censoring does not depend on the covariates. Every outcome but death counts as censored.

    Parameters
    ----------
    candidates : pandas or polars DataFrame
        One row for each candidate, with `id`, `end`, `outcome` (death, transplant, removed or waiting) and the
        covariates at listing. `listed` and `person` are optional. Times are all dates, or all numbers on one clock.
    history : pandas or polars DataFrame, optional
        Later measurements, with `id`, `time`, the measured covariates and optionally `active` (1 or 0).
    formula : str
        The covariates Z.
    horizon : float, default 365
        In days of ordinary time.
    utility : str, optional
        A column with values from 0 to 1. Give this, or `state` and `utilities`.
    state : str, optional
        A column of health states.
    utilities : mapping, optional
        The utility of each state.
    method : {"mi", "po"}, default "mi"
        Multiple imputation, or pseudo-observations.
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
        Any setting of a study's `[quality]` section, with the same default: `by`, `scale` ("log"), `imputations`,
        `donors`, `match` and `sensitivity`.

    Returns
    -------
    QualityResult
        The coefficients with their standard errors, the curves and their means.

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
    Xiang (2012), chapter IV; Zhao & Tsiatis (1997).

    Examples
    --------
    >>> import waitmark
    >>> from waitmark.simulate.examples import example_list
    >>> candidates, history, recipients = example_list()
    >>> fit = waitmark.quality(candidates, history, formula="diabetes", utility="wellbeing", method="po", scale="days")
    >>> fit.params.round().to_dict()
    {'Intercept': 251.0, 'diabetes': -22.0}
    """
    source = {"utility": utility, "state": state, "utilities": utilities}
    waitlist, notices = open_frames(
        "quality",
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
        quality={"formula": formula, "horizon": horizon, "methods": [method], **source, **settings},
    )
    assert waitlist.study.quality is not None
    return QualityResult(waitlist, fit_quality(waitlist, waitlist.study.quality), notices)
