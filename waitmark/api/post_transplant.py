"""`waitmark.post_transplant`."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from waitmark.analyses.effects import effects
from waitmark.analyses.findings import Notice
from waitmark.analyses.futures import results
from waitmark.analyses.post_transplant.chain import (
    Selection,
    in_cox,
    restricted_mean,
    unweighted_cox,
    weighted_for_selection,
)
from waitmark.analyses.post_transplant.findings import restricted_mean_warnings, selection_warnings
from waitmark.analyses.post_transplant.period import left_out_of_cox, period_warnings
from waitmark.analyses.post_transplant.selection import band_table, one_sided_table
from waitmark.analyses.post_transplant.tables import recipient_tables, selection_tables
from waitmark.analyses.urgency.models import DaysModel
from waitmark.analyses.waitlist import Waitlist
from waitmark.api.frames import as_pandas
from waitmark.api.results import Result, imputed_counts
from waitmark.api.studies import exclusion_warnings, open_frames
from waitmark.errors import InputError
from waitmark.settings import PostTransplantSettings
from waitmark.settings.methods import POST_TRANSPLANT_METHODS
from waitmark.wording import suggestion

METHODS = tuple(POST_TRANSPLANT_METHODS)


class PostTransplantResult(Result):
    """A fitted model of survival after a transplant. It has all that `Result` has.

    Attributes
    ----------
    excluded : dict
        The number of recipients left out, by reason.
    effects : DataFrame or None
        For `restricted-mean` on the logit scale, each term's effect in days and as a ratio.
    selection, bias : Result or None
        For the selection methods: the logistic model, and the weighted less the unweighted coefficients.
    one_sided : DataFrame or None
        By term, the one-sided tests of that difference: `p_higher` for one above 0, and `p_lower` for one below.
    baselines, band : DataFrame or None
        Both cumulative hazards, and their difference with its simultaneous 95% band.
    band_pvalue, weight_cap : float or None
        The test that the baselines are equal, and the cap that was used.
    within : float or None
        For the Cox methods, the period of selection that was used, if any.
    """

    effects: pd.DataFrame | None = None
    selection: Result | None = None
    bias: Result | None = None
    one_sided: pd.DataFrame | None = None
    baselines: pd.DataFrame | None = None
    band: pd.DataFrame | None = None
    band_pvalue: float | None = None
    weight_cap: float | None = None
    within: float | None = None

    def __init__(
        self, waitlist: Waitlist, settings: PostTransplantSettings, method: str, notices: tuple[Notice, ...]
    ) -> None:
        tables = recipient_tables(waitlist, settings)
        recipients, imputed = tables.sets[0].result(), results(tables.imputed)
        self.excluded, rows = dict(recipients.excluded), len(recipients)
        notices += exclusion_warnings(recipients.excluded, "recipient")
        selected = None
        if settings.selection and POST_TRANSPLANT_METHODS[method].is_cox:
            selected = selection_tables(waitlist, tables, settings.selection)
            imputed |= results(selected.imputed)
            notices += period_warnings(tables, selected, waitlist.extract.clock)
            self.excluded |= left_out_of_cox(tables, selected)
            self.within = period.within if (period := selected.observed.result().period) else None
            rows = int(in_cox(tables, selected).result().sum())
        self._model: DaysModel
        if selected and POST_TRANSPLANT_METHODS[method].uses_selection:
            selection = weighted_for_selection(tables, selected, waitlist.study.seed)
            self._add_selection(selection, imputed_counts(imputed, "selection candidates"))
            notices += selection_warnings(selection)
        elif method == "cox":
            self._model = unweighted_cox(tables, in_cox(tables, selected)).result()
        else:
            self._model = restricted_mean(tables).result().model
            notices += restricted_mean_warnings(tables, self._model)
            found = effects(self._model, recipients.covariates)
            self.effects = None if found is None else found.set_index("term")
        estimate = self.bias._estimate if self.bias and method == "selection-bias" else self._model.estimate
        super().__init__(f"Post-transplant ({method})", estimate, self._model.encoding, rows, notices)
        self._note_imputed(imputed, "recipients")

    def _add_selection(self, selection: Selection, imputed: dict[str, int]) -> None:
        model, correction = selection.model.result(), selection.correction.result()
        self.selection = Result("Selection model", model.fit, model.fitted_encoding, len(model.fit.probability))
        self._model, self.selection.imputed = correction.model, imputed
        self.bias = Result("Selection bias", correction.bias, correction.model.encoding, len(correction.rows))
        self.one_sided = one_sided_table(correction.bias).set_index("term")
        self.baselines, self.weight_cap = correction.baselines, correction.cap
        self.band, self.band_pvalue = band_table(correction.band), correction.band.p

    def predict(self, rows: Any) -> pd.Series:
        """Predict the days lived with a transplant. Both selection methods use the weighted model.

        Parameters
        ----------
        rows : pandas or polars DataFrame
            The formula's columns, with no missing value.

        Returns
        -------
        Series
            Days, between 0 and the horizon, with the index of `rows`.
        """
        frame = as_pandas(rows, self._encoding.formula)
        return pd.Series(self._model.days(frame), index=frame.index, name="post_transplant_days")


def post_transplant(
    candidates: Any,
    recipients: Any = None,
    history: Any = None,
    *,
    formula: str,
    horizon: float | None = None,
    method: str | None = None,
    selection: str | None = None,
    weight_cap: float | str | None = None,
    selected: str | None = None,
    within: float | None = None,
    adapt_within: bool | None = None,
    band_draws: int | None = None,
    scale: str | None = None,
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
) -> PostTransplantResult:
    """Model survival after a transplant.

    `restricted-mean` regresses pseudo-observations of min(T, horizon), with T the time from transplant to death. The
    other methods are Cox models. Recipients are chosen, so they are not typical of candidates: `selection-cox` weights
    each by 1 / P(selected), to describe the whole list. That assumes that `selection` holds all that drives both the
    choice and survival. Every method takes the end of follow-up as independent of death.

    Parameters
    ----------
    candidates : pandas or polars DataFrame
        One row for each candidate, with `id`, `end`, `outcome` (death, transplant, removed or waiting) and the
        covariates at listing. `listed` and `person` are optional. Times are all dates, or all numbers on one clock.
    recipients : pandas or polars DataFrame
        One row for each transplant, with `id`, `transplanted`, `end`, `outcome` (death or alive) and any covariates.
        Leave it out if `columns` names `transplanted` in `candidates`, whose follow-up then goes on after it.
    history : pandas or polars DataFrame, optional
        Later measurements, with `id`, `time`, the measured covariates and optionally `active` (1 or 0).
    formula : str
        The covariates. One that `recipients` lacks takes its last value before the transplant.
    horizon : float, default 365
        How many days are counted, in `restricted-mean` and in predictions. The Cox fits use all follow-up.
    method : {"restricted-mean", "cox", "selection-cox", "selection-bias"}, optional
        By default `selection-cox` with a `selection` formula, and `restricted-mean` without. `selection-bias` gives the
        weighted less the unweighted coefficients.
    selection : str, optional
        The formula of the logistic model for being selected, on the values at listing.
    weight_cap : float or "mse", optional
        The largest selection weight; by default there is none. `"mse"` takes the cap with the least estimated error.
    selected : str, optional
        A 0/1 column of `candidates` that says who is selected. By default, those who have a row in `recipients`.
    within : float, optional
        Selected then means transplanted within this many days of listing. Candidates listed more recently than that are
        left out, or without `listed` those still waiting are weighted for. Both Cox models use the selected alone, and
        `restricted-mean` all recipients. By default there is no limit.
    adapt_within : bool, default False
        Whether to shorten `within` until half of the candidates could have been followed that long, and to give it up
        if the models cannot be fitted with it. Either gives a warning.
    band_draws : int, default 500
        Random draws for the band around the difference of the two baseline hazards.
    scale : {"log", "days", "logit"}, optional
        The scale of `restricted-mean`: by default `log` in edition 1, and `logit` from edition 2.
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

    Returns
    -------
    PostTransplantResult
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
    Xiang (2012) for the restricted mean; Pan & Schaubel (2009) for selection.

    Examples
    --------
    >>> import waitmark
    >>> from waitmark.simulate.examples import example_list
    >>> candidates, history, recipients = example_list()
    >>> fit = waitmark.post_transplant(candidates, recipients, formula="diabetes", selection="small")
    >>> fit.params.round(2).to_dict()
    {'diabetes': 0.13}
    """
    if method is None:
        method = "restricted-mean" if selection is None else "selection-cox"
    if method not in METHODS:
        raise InputError(f"method should be one of {', '.join(METHODS)}.{suggestion(str(method), METHODS)}")
    if recipients is None and "transplanted" not in (columns or {}):
        raise InputError("recipients should be a pandas or polars data frame.")
    model = {"formula": selection, "weight_cap": weight_cap, "selected": selected, "band_draws": band_draws}
    if selection is None and (POST_TRANSPLANT_METHODS[method].uses_selection or selected is not None):
        raise InputError(f"{'selected' if selected else method} needs a selection formula. Pass selection.")
    if selection is None and within is not None:
        raise InputError("within needs a selection formula. Pass selection.")
    model |= {"within": within, "adapt_within": adapt_within}
    section = {"formula": formula, "horizon": horizon, "scale": scale}
    waitlist, notices = open_frames(
        "post_transplant",
        {"candidates": candidates, "history": history, "recipients": recipients},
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
        post_transplant=section | {"selection": None if selection is None else model},
    )
    assert waitlist.study.post_transplant is not None
    return PostTransplantResult(waitlist, waitlist.study.post_transplant, method, notices)
