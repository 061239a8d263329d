"""`waitmark.urgency`."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from waitmark.analyses.censoring import weight_warnings
from waitmark.analyses.urgency.bootstrap import bootstrapped
from waitmark.analyses.urgency.chain import Urgency
from waitmark.analyses.urgency.findings import urgency_warnings
from waitmark.api.frames import as_pandas
from waitmark.api.results import Result
from waitmark.api.studies import censoring_section, open_waitlist
from waitmark.settings import UNWEIGHTED_METHODS


class UrgencyResult(Result):
    """`censoring` is the fitted censoring model, if the method used one. `excluded` counts candidates by reason."""

    def __init__(self, chain: Urgency) -> None:
        method, waitlist = chain.settings.primary, chain.waitlist
        self._model, rows = bootstrapped(chain, method)[0], chain.rows(method)
        warnings = urgency_warnings(chain, rows)
        self.censoring, self.excluded = None, waitlist.cohort.excluded
        if waitlist.study.censoring and method not in UNWEIGHTED_METHODS:
            model = waitlist.censoring
            warnings = weight_warnings(model, waitlist.weights, waitlist.study.censoring) + warnings
            if model.fit and model.encoding:
                self.censoring = Result("Censoring model", model.fit, model.encoding, len(model.start))
        super().__init__(f"Urgency ({method})", self._model.estimate, self._model.encoding, len(rows), warnings)

    def predict(self, rows: Any) -> pd.Series:
        """Days lived without a transplant, within 0 and the horizon. On the log scale this is a geometric mean."""
        frame = as_pandas(rows)
        return pd.Series(self._model.days(frame), index=frame.index, name="urgency_days")


def urgency(
    candidates: Any,
    history: Any = None,
    *,
    formula: str,
    censoring: str | None = None,
    method: str = "mi-windows",
    seed: int = 1,
    events: Sequence[str] | None = None,
    weight_cap: float | None = None,
    strata: Sequence[str] | None = None,
    missing: str | None = None,
    defaults: Mapping[str, float | str] | None = None,
    **settings: Any,
) -> UrgencyResult:
    """Model the days that a candidate would live without a transplant, on frames in the plain layout.

    `censoring` is the formula of the transplant model, and `events`, `weight_cap` and `strata` are its settings.
    `missing` and `defaults` are those of a study's `[cohort]`. Every other keyword is a setting of `[urgency]`, such as
    `horizon`, `spacing`, `windows`, `correlation` or `donors`, with the same default. The numbers equal a report's.
    """
    waitlist = open_waitlist(
        "urgency",
        {"candidates": candidates, "history": history},
        seed=seed,
        cohort={"missing": missing, "defaults": defaults},
        censoring=censoring_section(censoring, events=events, weight_cap=weight_cap, strata=strata),
        urgency={"formula": formula, "methods": [method], **settings},
    )
    assert waitlist.study.urgency is not None
    return UrgencyResult(Urgency(waitlist, waitlist.study.urgency))
