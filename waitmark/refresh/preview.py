"""The cohort that a study would analyse, as `waitmark check` shows it before any model is fitted."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from waitmark.analyses.exits import yearly_rates
from waitmark.refresh.gating import GatedExtract, can_be_counted
from waitmark.warehouse.cohort import build_cohort, needed_covariates
from waitmark.warehouse.needs import needs_score


@dataclass(frozen=True)
class CohortPreview:
    """The cohort's size, its exclusions by reason, and the rows of the tables `exclusions` and `yearly_rates`.

    The counts are exact, like those of the manifest: they are for the analyst, and small ones are not hidden.
    """

    candidates: int
    excluded: dict[str, int]
    exclusions: list[dict[str, Any]]
    yearly_rates: list[dict[str, Any]]


def preview_cohort(gated: GatedExtract) -> CohortPreview | None:
    """Build and count the cohort, or return None if the gate found the records too faulty for that."""
    if not can_be_counted(gated.verdict):
        return None
    study, extract = gated.study, gated.extract
    covariates = needed_covariates(extract, study.columns, study.cohort)
    cohort = build_cohort(extract, covariates, study.cohort, needs_score=needs_score(study))
    yearly = _rows(yearly_rates(cohort, is_dated=extract.is_dated)) if len(cohort) else []
    return CohortPreview(len(cohort), cohort.excluded, _rows(cohort.exclusions), yearly)


def _rows(table: pd.DataFrame) -> list[dict[str, Any]]:
    return list(table.astype(object).where(table.notna(), None).to_dict("records"))
