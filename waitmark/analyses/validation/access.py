"""Access to transplant: how often each subgroup is transplanted, beside others with the same score in use."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from waitmark.analyses.findings import Findings
from waitmark.analyses.scores.score import Score
from waitmark.analyses.validation.verdicts import holm
from waitmark.stats.arrays import Bools, Floats, Ints, count_distinct, ints
from waitmark.stats.rate_ratio import rate_ratios
from waitmark.stats.risk_sets import event_grid
from waitmark.warehouse.cohort import Cohort
from waitmark.warehouse.intervals import Intervals

ACCESS = ["by", "group", "candidates", "transplants", "hazard_ratio", "lower", "upper", "p"]
FEWEST_EXPECTED = 10  # transplants, in a group and among the others, for the two to be compared
_STEPS = 100  # a score is cut at so many quantiles of its values at transplant, and of all its values


def access_findings(cohort: Cohort, intervals: Intervals, groups: pd.DataFrame, in_use: Score) -> Findings:
    """The table `access`, with Holm's adjustment of `p`. It is left out if no group can be compared.

    Each transplant is set against those who were active, had waited as long and had the same latest score.
    """
    score = in_use.urgency(pd.DataFrame({name: intervals.column(name) for name in in_use.columns}))
    is_transplant = np.zeros(len(score), bool)
    is_transplant[intervals.offsets[1:] - 1] = cohort.censored_by(["transplant"])
    used = ((intervals.column("active") == 1).to_numpy() | is_transplant) & ~np.isnan(score)
    if not (is_transplant := is_transplant[used]).any():
        return Findings()
    grid = event_grid(intervals.start[used], intervals.stop[used], is_transplant, _steps(score[used], is_transplant))
    who = intervals.candidate[used]
    is_compared = np.bincount(who, minlength=len(cohort)) > 0

    def compared(by: str, values: pd.Series) -> Iterator[tuple[object, ...]]:
        code = ints(values.cat.codes)
        for number, own in rate_ratios(grid, code[who]).items():
            if min(own.expected, len(grid.events) - own.expected) >= FEWEST_EXPECTED:
                size = count_distinct(cohort.person[is_compared & (code == number)])
                yield by, values.cat.categories[number], size, own.events, own.ratio, own.lower, own.upper, own.p

    table = pd.DataFrame([row for by, values in groups.items() for row in compared(str(by), values)], columns=ACCESS)
    return Findings(tables={"access": table.assign(p=holm(table))} if len(table) else {})


def _steps(score: Floats, is_transplant: Bools) -> Ints:
    """Number steps of the score that are narrow enough to count as equal. If it has few values, each is a step."""
    if len(cuts := pd.unique(score)) > 2 * _STEPS:
        cuts = np.concatenate([np.quantile(x, np.linspace(0, 1, _STEPS + 1)) for x in (score, score[is_transplant])])
    return ints(np.searchsorted(np.unique(cuts), score, side="right"))
