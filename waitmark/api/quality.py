"""`waitmark.quality`."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from waitmark.analyses.quality.chain import Quality
from waitmark.analyses.quality.findings import candidate_times, completed_sets, quality_warnings
from waitmark.analyses.quality.sensitivity import sensitivity
from waitmark.api.results import Result
from waitmark.api.studies import open_waitlist
from waitmark.errors import InputError


class QualityResult(Result):
    def __init__(self, chain: Quality) -> None:
        self._chain, self._method = chain, chain.settings.methods[0]
        estimate, size = chain.estimate(self._method), len(chain.waitlist.cohort)
        title = f"Quality-adjusted time ({self._method})"
        super().__init__(title, estimate, chain.design[1], size, quality_warnings(chain))

    def times(self) -> pd.DataFrame:
        """Each patient's observed quality-adjusted time, whether it is censored, and its pseudo-observation."""
        return candidate_times(self._chain)

    def survival(self) -> pd.DataFrame:
        """The Zhao-Tsiatis curve, and with `mi` the imputed one: of everyone, and of each group of `by`."""
        return self._chain.survival.copy()

    def means(self) -> pd.DataFrame:
        """The restricted mean of each curve."""
        return self._chain.means.copy()

    def sensitivity(self) -> pd.DataFrame:
        """The coefficients as one state's utility runs from 0 to 1. `attrs["left_out"]` counts the fits that failed."""
        varied = sensitivity(self._chain)
        if varied is None:
            raise InputError("There is no state to vary. Give state and utilities, and name one in sensitivity.")
        varied.table.attrs["left_out"] = varied.left_out
        return varied.table

    def completed(self) -> pd.DataFrame:
        """The completed data sets in long form."""
        if self._method != "mi":
            raise InputError('po imputes nothing, so it has no completed data. Use method="mi".')
        return completed_sets(self._chain)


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
    defaults: Mapping[str, float | str] | None = None,
    **settings: Any,
) -> QualityResult:
    """Regress quality-adjusted time up to `horizon` on the covariates at listing, on frames in the plain layout.

    Give the column `utility`, or the column `state` and each state's `utilities`. Every keyword not named here is a
    setting of `[quality]`: `by`, `scale`, `imputations`, `donors`, `match` and `sensitivity`.
    """
    source = {"utility": utility, "state": state, "utilities": utilities}
    waitlist = open_waitlist(
        "quality",
        {"candidates": candidates, "history": history},
        edition=edition,
        seed=seed,
        cohort={"missing": missing, "defaults": defaults},
        quality={"formula": formula, "horizon": horizon, "methods": [method], **source, **settings},
    )
    assert waitlist.study.quality is not None
    return QualityResult(Quality(waitlist, waitlist.study.quality))
