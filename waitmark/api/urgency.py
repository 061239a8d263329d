"""`waitmark.urgency`."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from waitmark.analyses.censoring import CensoringModel, weight_warnings
from waitmark.analyses.effects import effects
from waitmark.analyses.urgency.bootstrap import bootstrapped
from waitmark.analyses.urgency.chain import Urgency
from waitmark.analyses.urgency.findings import urgency_warnings
from waitmark.api.frames import as_pandas
from waitmark.api.results import Result
from waitmark.api.studies import censoring_section, open_waitlist
from waitmark.settings.methods import URGENCY_METHODS
from waitmark.study.editions import default_method


class UrgencyResult(Result):
    """`censoring` and `removal` are the fitted models behind the weights, if the method used them.

    `excluded` counts candidates by reason, and `failed_resamples` the bootstrap's failures. On the logit scale,
    `effects` gives each term in days and as a ratio of days lost to days lived.
    """

    def __init__(self, chain: Urgency) -> None:
        method, waitlist = chain.settings.primary, chain.waitlist
        fitted, rows = bootstrapped(chain, method), chain.rows(method)
        self._model, self.failed_resamples = fitted.model, fitted.failed
        warnings = urgency_warnings(chain, rows, {method: fitted})
        self.excluded = waitlist.cohort.excluded
        self.censoring: Result | None = None
        self.removal: Result | None = None
        if waitlist.study.censoring and URGENCY_METHODS[method].is_weighted:
            models = waitlist.exit_models
            warnings = weight_warnings(waitlist.cohort, models, waitlist.weights, waitlist.study.censoring) + warnings
            self.censoring = _exit_result("Censoring model", models[0])
            self.removal = _exit_result("Removal model", models[1]) if len(models) > 1 else None
        found = effects(self._model, chain.first_window.covariates)
        self.effects = None if found is None else found.set_index("term")
        super().__init__(f"Urgency ({method})", self._model.estimate, self._model.encoding, len(rows), warnings)

    def predict(self, rows: Any) -> pd.Series:
        """Days lived without a transplant, within 0 and the horizon. On the log scale this is a geometric mean."""
        frame = as_pandas(rows)
        return pd.Series(self._model.days(frame), index=frame.index, name="urgency_days")


def _exit_result(title: str, model: CensoringModel) -> Result | None:
    return Result(title, model.fit, model.encoding, len(model.start)) if model.fit and model.encoding else None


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
    events: Sequence[str] | None = None,
    weight_cap: float | None = None,
    strata: Sequence[str] | None = None,
    missing: str | None = None,
    defaults: Mapping[str, float | str] | None = None,
    **settings: Any,
) -> UrgencyResult:
    """Model the days that a candidate would live without a transplant, on frames in the plain layout.

    `edition=2` makes `dr-windows` on the logit scale the default, in place of `mi-windows` on the log scale.
    `censoring` is the formula of the transplant model, and `removal`, `events`, `weight_cap` and `strata` are its
    settings. `missing` and `defaults` are those of a study's `[cohort]`. Every other keyword is a setting of
    `[urgency]`, such as `horizon`, `spacing`, `windows`, `correlation` or `donors`, with the same default. The numbers
    equal a report's.
    """
    waitlist = open_waitlist(
        "urgency",
        {"candidates": candidates, "history": history},
        edition=edition,
        seed=seed,
        cohort={"missing": missing, "defaults": defaults},
        censoring=censoring_section(censoring, removal=removal, events=events, weight_cap=weight_cap, strata=strata),
        urgency={"formula": formula, "methods": [default_method(edition) if method is None else method], **settings},
    )
    assert waitlist.study.urgency is not None
    return UrgencyResult(Urgency(waitlist, waitlist.study.urgency))
