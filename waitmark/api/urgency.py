"""`waitmark.urgency`."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import pandas as pd

from waitmark.analyses.effects import effects
from waitmark.analyses.findings import Notice
from waitmark.analyses.urgency.chain import Urgency, fit_urgency, with_bootstrap
from waitmark.analyses.urgency.findings import urgency_warnings
from waitmark.analyses.waitlist import Waitlist, with_weights
from waitmark.analyses.weighting import censoring_warnings, exit_fits
from waitmark.api.frames import as_pandas
from waitmark.api.results import Result, imputed_for
from waitmark.api.studies import censoring_section, open_frames
from waitmark.errors import InputError
from waitmark.settings.methods import LATE_ENTRY_METHODS, URGENCY_METHODS
from waitmark.settings.sensitivity import LEAST_EXCESS, MOST_EXCESS
from waitmark.study.editions import default_method
from waitmark.wording import listing


class UrgencyResult(Result):
    """A fitted urgency model. It has all that `Result` has.

    Attributes
    ----------
    effects : DataFrame or None
        On the logit scale, each term's effect in `days`, and as a `ratio` of days lost to days lived, with intervals.
    censoring, removal : Result or None
        The Cox models behind the weights, if the method used them.
    excluded : dict
        The number of candidates left out, by reason.
    failed_resamples : int
        The number of bootstrap resamples that could not be fitted.
    """

    def __init__(self, waitlist: Waitlist, urgency: Urgency, notices: tuple[Notice, ...], excess_risk: float) -> None:
        method = urgency.settings.primary
        fitted, warnings = urgency.published[method].result(), urgency_warnings(urgency)
        self._model, self.failed_resamples = fitted.model, fitted.failed
        self.excluded, exits = waitlist.cohort.result().excluded, {}
        if waitlist.censoring:
            warnings = censoring_warnings(waitlist.censoring) + warnings
            intervals = len(waitlist.censoring[0].models[0].result().start)
            exits = {
                x: Result(f"{x.title()} model", *fit, intervals)
                for (x, _), fit in exit_fits(waitlist.censoring).items()
            }
        self.censoring, self.removal = exits.get("censoring"), exits.get("removal")
        found = effects(self._model, urgency.at_listing.result())
        self.effects = None if found is None else found.set_index("term")
        title = f"Urgency ({method}{'' if excess_risk == 1 else f', excess risk {excess_risk:g}'})"
        rows = len(urgency.primary.inputs.rows.result())
        super().__init__(title, self._model.estimate, self._model.encoding, rows, notices + warnings)
        self._note_imputed(imputed_for(waitlist, urgency.settings))

    def predict(self, rows: Any) -> pd.Series:
        """Predict the days lived without a transplant. On the log scale this is a geometric mean.

        Parameters
        ----------
        rows : pandas or polars DataFrame
            The formula's columns, and any history term under its own name, such as `slope(meld)`. None may be missing.

        Returns
        -------
        Series
            Days, between 0 and the horizon, with the index of `rows`.
        """
        frame = as_pandas(rows, self._encoding.formula)
        return pd.Series(self._model.days(frame), index=frame.index, name="urgency_days")


def urgency(
    candidates: Any,
    history: Any = None,
    *,
    formula: str,
    censoring: str | None = None,
    removal: str | None = None,
    method: str | None = None,
    edition: int = 1,
    seed: int = 1,
    excess_risk: float = 1.0,
    events: Sequence[str] | None = None,
    weight_cap: float | None = None,
    strata: Sequence[str] | None = None,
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
) -> UrgencyResult:
    """Model the days that a candidate would live without a transplant.

    Follow-up is cut into windows of one horizon H, which start at listing and at regular times after it. With T the
    time to death from a window's start and Z the covariates then, the logit scale models

        E[min(T, H) | Z] = H expit(b'Z).

    Transplant hides T for the sickest. The methods correct for that by weighting or imputation, and assume that the
    recorded covariates hold all that drives both transplant and death. The numbers equal those of a report.

    Pass `edition=3` to rank a list. Edition 1 follows the papers, whose log scale predicts a geometric mean.

    Parameters
    ----------
    candidates : pandas or polars DataFrame
        One row for each candidate, with `id`, `end`, `outcome` (death, transplant, removed or waiting) and the
        covariates at listing. `listed` and `person` are optional. Times are all dates, or all numbers on one clock.
    history : pandas or polars DataFrame, optional
        Later measurements, with `id`, `time`, the measured covariates and optionally `active` (1 or 0).
    formula : str
        The covariates Z, such as `"age + log(bilirubin)"`. `waited` is the time since listing. A method that uses
        all windows can take `slope(x)`, the trend of x so far, and `share(x)`, the share of the wait with x not 0.
    censoring : str, optional
        The formula of the Cox model for transplant. It should hold all that drives both transplant and death.
        Every weighted method needs it.
    removal : str, optional
        The formula of a second Cox model, for removal from the list. The two weights multiply.
    method : str, optional
        `dr-windows` (the default from edition 2), `mi-windows` (edition 1's), `ipcw-po-windows` or `mi-chained`; or, on
        the first window alone, `po`, `ipcw-po`, `mi`, `cox` or `ipcw-cox`.
    edition : {1, 2, 3}, default 1
        Which set of defaults applies.
    seed : int, default 1
        Fixes every random draw.
    excess_risk : float, default 1
        The ratio by which a recipient's hazard of death, had they stayed, would have exceeded that of others with the
        same record. It is from 0.01 to 100, and needs `dr-windows` or a method that imputes. 1 is the main analysis.
    events : sequence of str, default ("transplant",)
        The outcomes that the `censoring` model covers. Other exits are taken as independent of death.
    weight_cap : float, default 20
        The largest weight. `math.inf` means no cap.
    strata : sequence of str, optional
        Columns that give the censoring models a baseline hazard for each combination.
    enter : {"listing", "first-measurement"}, default "listing"
        When a candidate starts to be at risk. Choose the second if some are first measured after listing.
        The default method is then `dr-windows`, and those that impute are refused.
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
        Any setting of a study's `[urgency]` section, with the same default: `horizon` (365), `spacing` (182.5),
        `windows`, `scale`, `correlation`, `working`, `bootstrap`, and for imputation `imputations`, `donors`,
        `match`, `within`, `caliper`, `urgency_weight`, `chained_donors` and `pooling`.

    Returns
    -------
    UrgencyResult
        The coefficients with their standard errors, and `predict` for new rows.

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
    Tayob & Murray (2017) for the windows and their imputation; Xiang (2012) for the methods on the first window.

    Examples
    --------
    >>> import waitmark
    >>> from waitmark.simulate.examples import example_list
    >>> candidates, history, recipients = example_list()
    >>> fit = waitmark.urgency(
    ...     candidates, history, formula="severity + diabetes", censoring="severity + small", edition=3
    ... )
    >>> fit.effects["days"].round().to_dict()
    {'severity': -33.0, 'diabetes': -29.0}
    >>> import pandas as pd
    >>> fit.predict(pd.DataFrame({"severity": [0, 2], "diabetes": [0, 1]})).round().tolist()
    [316.0, 204.0]
    """
    if isinstance(excess_risk, bool) or not (
        isinstance(excess_risk, Real) and LEAST_EXCESS <= excess_risk <= MOST_EXCESS
    ):
        raise InputError(f"excess_risk should be a number from {LEAST_EXCESS:g} to {MOST_EXCESS:g}.")
    default = LATE_ENTRY_METHODS["urgency"][0] if enter == "first-measurement" else default_method(edition)
    waitlist, notices = open_frames(
        "urgency",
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
        cohort={"enter": enter, "missing": missing, "imputations": covariate_imputations, "defaults": defaults},
        censoring=censoring_section(censoring, removal=removal, events=events, weight_cap=weight_cap, strata=strata),
        urgency={"formula": formula, "methods": [default if method is None else method], **settings},
    )
    section = waitlist.study.urgency
    assert section is not None
    if excess_risk != 1 and not URGENCY_METHODS[section.primary].takes_excess_risk:
        able = (name for name, each in URGENCY_METHODS.items() if each.takes_excess_risk)
        raise InputError(f"excess_risk works with the methods {listing(able)} alone. Choose one of those.")
    section = section.model_copy(update={"methods": (section.primary,)})
    waitlist = with_weights(waitlist) if section.weighted_methods else waitlist
    fitted = with_bootstrap(fit_urgency(waitlist, section), float(excess_risk))
    return UrgencyResult(waitlist, fitted, notices, float(excess_risk))
