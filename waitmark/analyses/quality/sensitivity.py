"""How the coefficients move as one state's utility runs from 0 to 1 (Xiang 2012, Figures 4.2 and 4.3)."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from waitmark.analyses.frames import estimate_table
from waitmark.analyses.futures import Future
from waitmark.analyses.quality.chain import Quality, QualityTables, fit_sets
from waitmark.analyses.quality.health import read_health, state_to_vary
from waitmark.analyses.steps import submit
from waitmark.errors import DataError, ModelError
from waitmark.settings import QualitySettings

UTILITIES = tuple(step / 10 for step in range(11))
_COLUMNS = ["state", "utility", "method", "term", "estimate", "se", "lower", "upper", "p", "match_relaxed"]


@dataclass(frozen=True)
class Sensitivity:
    """The coefficients of each method, refitted at each of several utilities for one health state."""

    state: str
    table: pd.DataFrame
    left_out: int  # fits that failed, one for each utility and method


def sensitivity(quality: Quality) -> Future[Sensitivity] | None:
    """Submit the sensitivity analysis, or return None if there is no state to vary."""
    settings, intervals = quality.settings, quality.sets[0].tables.intervals.result()
    if (state := state_to_vary(intervals, read_health(intervals, settings), settings)) is None:
        return None
    return submit("sensitivity:quality", vary_utility, [each.tables for each in quality.sets], settings, state)


def vary_utility(tables: Sequence[QualityTables], settings: QualitySettings, state: str) -> Sensitivity:
    """Refit each method with the state's utility at 0, 0.1 and so on up to 1. A fit that fails is left out.

    Every refit uses the same random numbers as the main fit. So the coefficients change smoothly with the utility, and
    agree with the main fit at the study's own utility.
    """
    parts = []
    for utility in UTILITIES:
        varied = fit_sets(tables, settings.model_copy(update={"utilities": settings.utilities | {state: utility}}))
        for method, estimate in varied.estimates.items():
            try:
                rows, drawn = estimate_table(estimate.result()), varied.sets[0].imputations
            except (DataError, ModelError):
                continue
            relaxed = drawn.result().relaxed if drawn and method == "mi" else 0
            parts.append(rows.assign(state=state, utility=utility, method=method, match_relaxed=relaxed))
    table = pd.concat(parts, ignore_index=True)[_COLUMNS] if parts else pd.DataFrame(columns=_COLUMNS)
    return Sensitivity(state, table, len(UTILITIES) * len(settings.methods) - len(parts))
