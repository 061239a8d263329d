"""`waitmark.landmark`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from waitmark.analyses.landmark.chain import Landmark
from waitmark.analyses.landmark.findings import calendar, landmark_warnings
from waitmark.analyses.landmark.models import SECTION, predicted_survival
from waitmark.api.frames import as_pandas, refuse
from waitmark.api.results import Result
from waitmark.api.studies import censoring_section, open_waitlist
from waitmark.errors import InputError
from waitmark.formulas.design import complete_column
from waitmark.stats.arrays import floats, ints


class LandmarkResult(Result):
    def __init__(self, chain: Landmark) -> None:
        method = chain.settings.methods[0]
        self._chain, self._fit = chain, chain.fit(method)
        super().__init__(
            f"Landmark ({method})", self._fit, chain.design.encoding, len(chain.sections), landmark_warnings(chain)
        )
        self.dates = calendar(chain, chain.sections.days)

    @property
    def cross_sections(self) -> pd.DataFrame:
        """The rows that were fitted: `id`, `cross_section` (its position in `dates`), covariates and history terms."""
        sections = self._chain.sections
        keys = pd.DataFrame(
            {"id": self._chain.waitlist.cohort.ids(sections.candidate), "cross_section": sections.section}
        )
        return pd.concat([keys, sections.covariates], axis=1)

    def predict_survival(self, rows: Any, times: ArrayLike, *, cross_section: int = -1) -> pd.DataFrame:
        """Survival without a transplant for `times` days from one cross-section, on that date's baseline.

        `rows` hold the formula's columns, the strata, and any history term under its name, such as `slope(meld)`.
        """
        if not -len(self.dates) <= cross_section < len(self.dates):
            raise InputError(f"cross_section should be a position among the {len(self.dates)} dates.")
        frame, at, strata = as_pandas(rows), floats(np.atleast_1d(times)), self._chain.design.strata
        keys = [np.full(len(frame), cross_section % len(self.dates))]
        keys += [complete_column(frame, name) for name in strata if name != SECTION]
        stratum = pd.MultiIndex.from_frame(strata).get_indexer(pd.MultiIndex.from_arrays(keys))
        refuse(stratum < 0, "The strata", "nobody like this was in that cross-section, so it has no baseline")
        survival = predicted_survival(self._fit, self._encoding.matrix(frame), ints(stratum), at)
        return pd.DataFrame(survival, index=frame.index, columns=at)


def landmark(
    candidates: Any,
    history: Any = None,
    *,
    formula: str,
    censoring: str | None = None,
    removal: str | None = None,
    method: str = "weight-b",
    edition: int = 1,
    events: Sequence[str] | None = None,
    censoring_strata: Sequence[str] | None = None,
    missing: str | None = None,
    defaults: Mapping[str, float | str] | None = None,
    **settings: Any,
) -> LandmarkResult:
    """Model death without a transplant from calendar cross-sections of the list, on frames in the plain layout.

    `censoring` is the formula of the transplant model. Every keyword not named here is a setting of `[landmark]`:
    `first`, `spacing`, `count`, `strata`, `weight_cap` and `variance`.
    """
    waitlist = open_waitlist(
        "landmark",
        {"candidates": candidates, "history": history},
        edition=edition,
        cohort={"missing": missing, "defaults": defaults},
        censoring=censoring_section(censoring, removal=removal, events=events, strata=censoring_strata),
        landmark={"formula": formula, "methods": [method], **settings},
    )
    assert waitlist.study.landmark is not None
    return LandmarkResult(Landmark(waitlist, waitlist.study.landmark))
