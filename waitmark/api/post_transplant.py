"""`waitmark.post_transplant`."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from waitmark.analyses.effects import effects
from waitmark.analyses.post_transplant.chain import PostTransplant
from waitmark.analyses.post_transplant.findings import restricted_mean_warnings, selection_warnings
from waitmark.analyses.post_transplant.selection import band_table
from waitmark.analyses.urgency.models import DaysModel
from waitmark.api.frames import as_pandas
from waitmark.api.results import Result
from waitmark.api.studies import open_waitlist
from waitmark.errors import InputError
from waitmark.settings.methods import POST_TRANSPLANT_METHODS
from waitmark.wording import suggestion

METHODS = tuple(POST_TRANSPLANT_METHODS)


class PostTransplantResult(Result):
    """`excluded` counts the recipients left out, by reason.

    The two selection methods also set `selection` (the logistic model), `bias` (weighted minus unweighted
    coefficients), `baselines`, `band` with its `band_pvalue`, and the `weight_cap` that was used.
    """

    effects: pd.DataFrame | None = None
    selection: Result | None = None
    bias: Result | None = None
    baselines: pd.DataFrame | None = None
    band: pd.DataFrame | None = None
    band_pvalue: float | None = None
    weight_cap: float | None = None

    def __init__(self, chain: PostTransplant, method: str) -> None:
        self._model: DaysModel
        self.excluded = dict(chain.recipients.excluded)
        if method == "restricted-mean":
            self._model, rows = chain.restricted_mean.model, len(chain.recipients)
            warnings, found = restricted_mean_warnings(chain), effects(self._model, chain.recipients.covariates)
            self.effects = None if found is None else found.set_index("term")
        else:
            self._model = chain.cox if method == "cox" else chain.correction.model
            rows, warnings = int(chain.in_cox.sum()), () if method == "cox" else selection_warnings(chain)
            if rows < len(chain.recipients):
                self.excluded["not selected, or left out of the selection model"] = len(chain.recipients) - rows
        if POST_TRANSPLANT_METHODS[method].uses_selection:
            self._add_selection(chain)
        estimate = chain.correction.bias if method == "selection-bias" else self._model.estimate
        super().__init__(f"Post-transplant ({method})", estimate, self._model.encoding, rows, warnings)

    def _add_selection(self, chain: PostTransplant) -> None:
        model, correction = chain.selection, chain.correction
        self.selection = Result("Selection model", model.fit, model.fitted_encoding, len(model.fit.probability))
        self.bias = Result("Selection bias", correction.bias, correction.model.encoding, len(correction.rows))
        self.baselines, self.weight_cap = correction.baselines, correction.cap
        self.band, self.band_pvalue = band_table(correction.band), correction.band.p

    def predict(self, rows: Any) -> pd.Series:
        """Days lived with a transplant, within 0 and the horizon. Both selection methods use the weighted model."""
        frame = as_pandas(rows)
        return pd.Series(self._model.days(frame), index=frame.index, name="post_transplant_days")


def post_transplant(
    candidates: Any,
    recipients: Any,
    history: Any = None,
    *,
    formula: str,
    horizon: float | None = None,
    method: str | None = None,
    selection: str | None = None,
    weight_cap: float | str | None = None,
    selected: str | None = None,
    band_draws: int | None = None,
    scale: str | None = None,
    edition: int = 1,
    seed: int = 1,
    missing: str | None = None,
    defaults: Mapping[str, float | str] | None = None,
) -> PostTransplantResult:
    """Model survival after a transplant, on frames in the plain layout. The numbers equal a report's.

    `method` is `restricted-mean`, `cox`, `selection-cox` or `selection-bias`; the default is `selection-cox` with a
    `selection` formula and `restricted-mean` without. `weight_cap`, `selected` and `band_draws` are the settings of
    `[post_transplant.selection]`, and `missing` and `defaults` those of `[cohort]`, with the same defaults.
    """
    if method is None:
        method = "restricted-mean" if selection is None else "selection-cox"
    if method not in METHODS:
        raise InputError(f"method should be one of {', '.join(METHODS)}.{suggestion(str(method), METHODS)}")
    if recipients is None:
        raise InputError("recipients should be a pandas or polars data frame.")
    model = {"formula": selection, "weight_cap": weight_cap, "selected": selected, "band_draws": band_draws}
    if selection is None and (POST_TRANSPLANT_METHODS[method].uses_selection or selected is not None):
        raise InputError(f"{'selected' if selected else method} needs a selection formula. Pass selection.")
    section = {"formula": formula, "horizon": horizon, "scale": scale}
    waitlist = open_waitlist(
        "post_transplant",
        {"candidates": candidates, "history": history, "recipients": recipients},
        edition=edition,
        seed=seed,
        cohort={"missing": missing, "defaults": defaults},
        post_transplant=section | {"selection": None if selection is None else model},
    )
    assert waitlist.study.post_transplant is not None
    return PostTransplantResult(PostTransplant(waitlist, waitlist.study.post_transplant), method)
