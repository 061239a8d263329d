"""`waitmark.landmark`."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from waitmark.analyses.findings import Notice
from waitmark.analyses.landmark.chain import Landmark, fit_landmark
from waitmark.analyses.landmark.findings import calendar, landmark_warnings
from waitmark.analyses.landmark.models import SECTION, predicted_survival
from waitmark.analyses.waitlist import Waitlist, with_weights
from waitmark.analyses.weighting import censoring_warnings
from waitmark.api.frames import as_pandas, days, fitted_groups, refuse
from waitmark.api.results import Result, imputed_for
from waitmark.api.studies import censoring_section, open_frames
from waitmark.errors import InputError
from waitmark.stats.arrays import Floats


class LandmarkResult(Result):
    """A fitted landmark model. It has all that `Result` has.

    Attributes
    ----------
    dates : list
        The date of each cross-section.
    """

    _ends: Floats | None = None  # an older pickle lacks them

    def __init__(self, waitlist: Waitlist, fitted: Landmark, notices: tuple[Notice, ...]) -> None:
        method, design = fitted.settings.methods[0], fitted.first.design.result()
        self._fit, self._strata, self._ends = fitted.fits[method].result(), design.strata, design.ends
        self._sections = fitted.first.tables.sections.result()
        self._ids = waitlist.cohort.result().ids(self._sections.candidate)
        self._score = fitted.score.result() if fitted.model else None
        notices += censoring_warnings(waitlist.censoring) if waitlist.censoring else ()
        notices += landmark_warnings(self._sections)
        super().__init__(f"Landmark ({method})", self._fit, design.encoding, len(self._sections), notices)
        self._note_imputed(imputed_for(waitlist, fitted.settings))
        self.dates = calendar(self._sections.days, is_dated=waitlist.extract.is_dated)

    @property
    def cross_sections(self) -> pd.DataFrame:
        """The rows that were fitted: `id`, `cross_section` (its position in `dates`), covariates and history terms."""
        keys = pd.DataFrame({"id": self._ids, "cross_section": self._sections.section})
        return pd.concat([keys, self._sections.covariates], axis=1)

    def predict(self, rows: Any) -> pd.DataFrame:
        """Score candidates on any date, with one baseline for all cross-sections and strata. It needs a `horizon`.

        Parameters
        ----------
        rows : pandas or polars DataFrame
            The formula's columns, and any history term under its own name, such as `slope(meld)`.

        Returns
        -------
        DataFrame
            For each of `rows`, `urgency_days` and `death_chance`: the expected days without a transplant, and the
            chance of death without one, both within the horizon.
        """
        if self._score is None:
            raise InputError("predict needs a horizon. Fit again with one, such as horizon=90.")
        frame = as_pandas(rows, self._encoding.formula)
        self._encoding.matrix(frame)  # refuses a level that the model was not fitted on
        scores = {"urgency_days": self._score.predict(frame), "death_chance": self._score.death_chance(frame)}
        return pd.DataFrame(scores, index=frame.index)

    def predict_survival(self, rows: Any, times: ArrayLike, *, cross_section: int = -1) -> pd.DataFrame:
        """Predict survival without a transplant from one cross-section, on that date's baseline hazard.

        Parameters
        ----------
        rows : pandas or polars DataFrame
            The formula's columns, the strata, and any history term under its own name, such as `slope(meld)`.
        times : array_like
            Days since the cross-section, as numbers or durations, up to any horizon.
        cross_section : int, default -1
            A position in `dates`; by default the last.

        Returns
        -------
        DataFrame
            Survival, with a row for each of `rows` and a column for each of `times`. It is NaN after the last time to
            which anyone in that cross-section and stratum was followed.
        """
        if not -len(self.dates) <= cross_section < len(self.dates):
            raise InputError(f"cross_section should be a position among the {len(self.dates)} dates.")
        frame, at = as_pandas(rows, self._encoding.formula, self._strata.columns.drop(SECTION)), days(times)
        if self._score and (at > self._score.horizon).any():
            raise InputError(f"times should not pass the horizon of {self._score.horizon:g} days.")
        stratum = fitted_groups(frame.assign(**{SECTION: cross_section % len(self.dates)}), self._strata)
        refuse(stratum < 0, "The strata", "nobody like this was in that cross-section, so it has no baseline")
        survival = predicted_survival(self._fit, self._encoding.matrix(frame), stratum, at, self._ends)
        return pd.DataFrame(survival, index=frame.index, columns=at)


def landmark(
    candidates: Any,
    history: Any = None,
    *,
    formula: str,
    censoring: str | None = None,
    removal: str | None = None,
    method: str = "weight-b",
    horizon: float | None = None,
    edition: int = 1,
    events: Sequence[str] | None = None,
    censoring_strata: Sequence[str] | None = None,
    enter: str | None = None,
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
) -> LandmarkResult:
    """Model death without a transplant among those who wait on the same day, as an organ offer compares them.

    The list is sampled on regular calendar dates. For those waiting and active on date k, with covariates Z frozen
    then, the hazard of death t days later is

        h_k(t) exp(b'Z).

    Weights correct for later transplant. They assume that `censoring` holds all that drives both transplant and death.

    Parameters
    ----------
    candidates : pandas or polars DataFrame
        One row for each candidate, with `id`, `end`, `outcome` (death, transplant, removed or waiting) and the
        covariates at listing. `listed` and `person` are optional. Times are all dates, or all numbers on one clock.
    history : pandas or polars DataFrame, optional
        Later measurements, with `id`, `time`, the measured covariates and optionally `active` (1 or 0).
    formula : str
        The covariates Z. It may use `waited`, and the history terms `slope(x)` and `share(x)`.
    censoring : str, optional
        The formula of the Cox model for transplant. It should hold all that drives both transplant and death.
        Every weighted method needs it.
    removal : str, optional
        The formula of a second Cox model, for removal from the list. The two weights multiply.
    method : {"weight-b", "weight-a", "weight-c", "unweighted"}, default "weight-b"
        A weights from the cross-section on, B is A stabilised, and C weights from listing.
    horizon : float, optional
        The days after each date at which follow-up is cut. With one, the result's `predict` scores anyone on any date.
    edition : {1, 2, 3}, default 1
        Which set of defaults applies.
    events : sequence of str, default ("transplant",)
        The outcomes that the `censoring` model covers. Other exits are taken as independent of death.
    censoring_strata : sequence of str, optional
        Columns that give the censoring models a baseline hazard for each combination.
    enter : {"listing", "first-measurement"}, default "listing"
        When a candidate starts to be at risk. Choose the second if some are first measured after listing.
        `weight-c` and the history terms are then refused.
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
        Any setting of a study's `[landmark]` section, with the same default: `first`, `spacing` (30), `count`,
        `strata`, `weight_cap` (10) and `variance`.

    Returns
    -------
    LandmarkResult
        Log hazard ratios with sandwich standard errors, and `predict` and `predict_survival` for new rows.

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
    Gong & Schaubel (2013), model (2).

    Examples
    --------
    >>> import waitmark
    >>> from waitmark.simulate.examples import example_list
    >>> candidates, history, recipients = example_list()
    >>> fit = waitmark.landmark(candidates, history, formula="severity + diabetes", censoring="severity + small")
    >>> fit.params.round(2).to_dict()
    {'severity': 0.38, 'diabetes': 0.47}
    """
    waitlist, notices = open_frames(
        "landmark",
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
        cohort={"enter": enter, "missing": missing, "imputations": covariate_imputations, "defaults": defaults},
        censoring=censoring_section(censoring, removal=removal, events=events, strata=censoring_strata),
        landmark={"formula": formula, "methods": [method], "horizon": horizon, **settings},
    )
    section = waitlist.study.landmark
    assert section is not None
    waitlist = with_weights(waitlist) if section.weighted_methods else waitlist
    return LandmarkResult(waitlist, fit_landmark(waitlist, section), notices)
