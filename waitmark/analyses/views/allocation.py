"""Each group's allocation score under each urgency method, and who is in the top 100 by it (Xiang 2012, 2.4.3)."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from waitmark.analyses.allocation import POLICY_WEIGHTS, Allocation
from waitmark.analyses.correction import UNADJUSTED
from waitmark.analyses.views.ranking import TOP, in_top
from waitmark.analyses.views.summaries import members
from waitmark.stats.arrays import Floats

_LAS = Allocation("las", *POLICY_WEIGHTS["las"])


def allocation_groups(
    without: Mapping[str, Floats], after: Floats, horizon: float, groups: pd.Series
) -> tuple[pd.DataFrame, dict[str, float]]:
    """The table `allocation_groups`, and some facts about the first method.

    `without` has the candidates' days without a transplant by each method, and `after` their days with one. The facts
    are the `median` score, the size of the `top`, and the number `entering` it because of the correction.
    """
    scores = {method: _LAS.score(days / horizon, after / horizon) for method, days in without.items()}
    tops = {method: in_top(own.round(6), np.zeros(len(own)), TOP) for method, own in scores.items()}
    rows = [
        {
            "method": method,
            "group": group,
            "candidates": int(who.sum()),
            "urgency_days": days[who].mean(),
            "benefit_days": (after - days)[who].mean(),
            "allocation_score": scores[method][who].mean(),
            "in_top_100": int(tops[method][who].sum()),
        }
        for method, days in without.items()
        for group, who in members(groups)
    ]
    first = next(iter(without))
    facts = {"median": float(np.median(scores[first])), "top": TOP}
    if UNADJUSTED in tops and len(after) > TOP:
        facts["entering"] = int((tops[first] & ~tops[UNADJUSTED]).sum())
    return pd.DataFrame(rows), facts
