"""Gives the excess risk a scale: how large it would be if a covariate that is recorded were not."""

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from waitmark.analyses.urgency.working import WorkingModel
from waitmark.formulas.syntax import parse_formula, term_spellings
from waitmark.stats.doubly_robust import other_exits
from waitmark.warehouse.cohort import Cohort
from waitmark.warehouse.intervals import Intervals


def omitted_excess_risks(cohort: Cohort, intervals: Intervals, working: WorkingModel) -> pd.DataFrame:
    """For each of the working model's columns, the excess risk that leaving it out of the record would produce.

    Take the column's part of the log hazard of death, less what the model's other terms say of it. The excess risk is
    the mean hazard ratio that this gives recipients on their day of transplant, over its mean in those who were waiting
    on the same days. Nothing is refitted. The column that is furthest from 1 comes first.
    """
    transplanted = cohort.censored_by(["transplant"])
    times, jumps = other_exits(cohort.follow_up, transplanted, cohort.entry)
    total = np.append(0, np.cumsum(jumps))
    exposure = (
        total[np.searchsorted(times, intervals.stop, "right")] - total[np.searchsorted(times, intervals.start, "right")]
    )
    at_transplant = (intervals.offsets[1:] - 1)[transplanted]
    x = working.centred(intervals)
    x -= exposure @ x / exposure.sum()
    gram, found = x.T @ (x * exposure[:, None]), {}
    for column, own in _positions(working).items():
        coef, others = np.zeros(len(gram)), np.setdiff1d(np.arange(len(gram)), own)
        coef[own] = working.fit.coef[own]
        coef[others] = -np.linalg.lstsq(gram[np.ix_(others, others)], gram[others] @ coef)[0]
        rest = x @ coef
        in_recipients = logsumexp(rest[at_transplant]) - np.log(len(at_transplant))
        found[column] = np.exp(in_recipients - logsumexp(rest, b=exposure / exposure.sum()))
    table = pd.DataFrame({"column": list(found), "excess_risk": list(found.values())})
    return table.sort_values("excess_risk", key=lambda ratio: -np.abs(np.log(ratio)), kind="stable", ignore_index=True)


def _positions(working: WorkingModel) -> dict[str, list[int]]:
    """The coefficients that each column has a part in. The time waited is always known, and so is left aside."""
    positions: dict[str, list[int]] = {}
    spellings = term_spellings(working.encoding.formula)
    for term, own in working.encoding.groups.items():
        for column in parse_formula(spellings[term]).columns:
            positions.setdefault(column, []).extend(own)
    positions.pop("waited", None)
    return positions
