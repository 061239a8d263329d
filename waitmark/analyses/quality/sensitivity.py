"""How the coefficients move as one state's utility runs from 0 to 1 (Xiang 2012, Figures 4.2 and 4.3)."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from waitmark.analyses.frames import estimate_table
from waitmark.analyses.quality.chain import Quality
from waitmark.analyses.quality.health import state_to_vary
from waitmark.analyses.steps import run_directly
from waitmark.analyses.waitlist import Waitlist
from waitmark.errors import DataError, ModelError
from waitmark.settings import QualitySettings, Study
from waitmark.warehouse.cohort import Cohort
from waitmark.warehouse.extract import Extract
from waitmark.warehouse.intervals import Intervals

UTILITIES = tuple(step / 10 for step in range(11))
_COLUMNS = ["state", "utility", "method", "term", "estimate", "se", "lower", "upper", "p", "match_relaxed"]


@dataclass(frozen=True)
class Sensitivity:
    """The coefficients of each method, refitted at each of several utilities for one health state."""

    state: str
    table: pd.DataFrame
    left_out: int  # fits that failed, one for each utility and method


def sensitivity(chain: Quality) -> Sensitivity | None:
    """Run the sensitivity analysis, or return None if there is no state to vary."""
    state, waitlist = state_to_vary(chain.intervals, chain.health, chain.settings), chain.waitlist
    if state is None:
        return None
    sets = [(each.intervals, each.waitlist.seed) for each in chain.sets]
    settings = chain.settings.model_copy(update={"imputations": chain.draws})
    return chain.run("sensitivity:quality", vary_utility, waitlist.extract, waitlist.cohort, sets, settings, state)


def vary_utility(
    extract: Extract, cohort: Cohort, sets: Sequence[tuple[Intervals, int]], settings: QualitySettings, state: str
) -> Sensitivity:
    """Refit each method with the state's utility at 0, 0.1 and so on up to 1. A fit that fails is left out.

    Every refit uses the same random numbers as the main fit. So the coefficients change smoothly with the utility, and
    agree with the main fit at the study's own utility. `sets` holds the intervals and the seed of each completed set.
    """
    chains = []
    for intervals, seed in sets:
        waitlist = Waitlist(run_directly, extract, Study(seed=seed))
        waitlist.cohort = cohort
        chains.append(Quality(waitlist, settings))
        chains[-1].intervals = intervals
    parts = []
    for utility in UTILITIES:
        varied, *others = (chain.with_utility(state, utility) for chain in chains)
        varied.sets = [varied, *others]
        for method in settings.methods:
            try:
                rows = estimate_table(varied.estimate(method))
            except (DataError, ModelError):
                continue
            relaxed = varied.imputations.relaxed if method == "mi" else 0
            parts.append(rows.assign(state=state, utility=utility, method=method, match_relaxed=relaxed))
    table = pd.concat(parts, ignore_index=True)[_COLUMNS] if parts else pd.DataFrame(columns=_COLUMNS)
    return Sensitivity(state, table, len(UTILITIES) * len(settings.methods) - len(parts))
