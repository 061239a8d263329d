"""`waitmark.auxiliary`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from waitmark.analyses.auxiliary.chain import Auxiliary
from waitmark.analyses.auxiliary.findings import auxiliary_warnings, completed_sets, group_test
from waitmark.analyses.frames import curve_table
from waitmark.api.studies import open_waitlist
from waitmark.errors import InputError
from waitmark.settings.methods import AUXILIARY_METHODS
from waitmark.stats.arrays import floats
from waitmark.stats.estimate import JointTest


class SurvivalResult:
    """A curve, whose parameters are its values at the death times. `log_rank` compares the groups of `by`."""

    def __init__(self, chain: Auxiliary) -> None:
        self._chain, self._method = chain, chain.settings.methods[0]
        self._curve = chain.curve(self._method)
        self.nobs, self.warnings = len(chain.waitlist.cohort), auxiliary_warnings(chain, {self._method: self._curve})
        self.log_rank: JointTest | None = group_test(chain, self._method) if len(chain.groups) > 1 else None

    @property
    def params(self) -> pd.Series:
        return self.summary()["survival"]

    @property
    def bse(self) -> pd.Series:
        return self.summary()["se"]

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        return pd.DataFrame(dict(enumerate(self._curve.interval(1 - alpha))), index=self.params.index)

    def cov_params(self) -> pd.DataFrame:
        """Between times, as for a product limit: the relative variance at the earlier time is shared."""
        survival, times = self._curve.survival, self.params.index
        relative = np.divide(self._curve.se, survival, out=np.zeros(len(times)), where=survival > 0) ** 2
        earlier = np.minimum.outer(np.arange(len(times)), np.arange(len(times)))
        return pd.DataFrame(np.outer(survival, survival) * relative[earlier], index=times, columns=times)

    def summary(self, times: ArrayLike | None = None, *, group: str | None = None) -> pd.DataFrame:
        """Survival with its standard error and 95% interval: at every death time, or at `times`."""
        if group is not None and str(group) not in self._chain.groups:
            raise InputError(f"group should be a level of by: {', '.join(self._chain.groups) or 'none was given'}.")
        curve = self._curve if group is None else self._chain.curve(self._method, self._chain.groups[str(group)])
        return curve_table(curve if times is None else curve.at(floats(np.atleast_1d(times)))).set_index("time")

    def completed(self) -> pd.DataFrame:
        """The completed data sets in long form."""
        if not AUXILIARY_METHODS[self._method].draws_from:
            raise InputError("wkm imputes nothing, so it has no completed data.")
        return completed_sets(self._chain, self._method)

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
    defaults: Mapping[str, float | str] | None = None,
    **settings: Any,
) -> SurvivalResult:
    """Estimate survival with the help of auxiliary variables, on frames in the plain layout.

    Every keyword not named here is a setting of `[auxiliary]`: the formulas `event` and `censoring`, `match`, `by`,
    `neighbours`, `event_weight`, `imputations` and `refits`.
    """
    waitlist = open_waitlist(
        "auxiliary",
        {"candidates": candidates, "history": history},
        edition=edition,
        seed=seed,
        cohort={"missing": missing, "defaults": defaults},
        auxiliary={"methods": [method], **settings},
    )
    assert waitlist.study.auxiliary is not None
    waitlist.require_deaths()
    return SurvivalResult(Auxiliary(waitlist, waitlist.study.auxiliary))
