"""What a version says about late entry: how many entered after listing, and whether the curves can bear it."""

import numpy as np

from waitmark.analyses.findings import Findings, Notice
from waitmark.messages import Message
from waitmark.stats.arrays import floats
from waitmark.stats.risk_sets import number_at_risk
from waitmark.warehouse.cohort import Cohort

FEWEST_AT_RISK = 10
THIN_SHARE = 0.05  # the share of the horizon for which fewer may be at risk, without a warning


def entry_findings(cohort: Cohort, horizon: float) -> Findings:
    """Count those who entered late, and warn if too few had entered for the curves from listing to be trusted.

    A curve stays flat while nobody is at risk, and one death among a few pulls it down for good. `is_covered` says
    whether anyone was at risk before the horizon. If not, survival to then is not quoted.
    """
    entry, time = cohort.entry, cohort.follow_up
    edges = floats(np.unique(np.concatenate([[0, horizon], entry, time])))
    ends = edges[1:]  # the same number are at risk throughout each step, which includes its end
    is_thin = (number_at_risk(ends, time, entry) < FEWEST_AT_RISK) & (ends <= entry.max())
    is_long = np.diff(edges)[is_thin & (ends <= horizon)].sum() > THIN_SHARE * horizon
    message = Message(
        f"For a time before everyone had entered, fewer than {FEWEST_AT_RISK} candidates were at risk. The curves of "
        "survival and incidence are flat where nobody was, and one exit among so few moves them for good. So they may "
        "be far off, whatever their intervals say. The days predicted from entry do not rest on them."
    )
    has_exit = np.isin(ends[is_thin], time[~cohort.censored_by(["waiting"])]).any()
    return Findings(
        facts={"entry": {"late": int((entry > 0).sum()), "is_covered": bool(entry.min() < horizon)}},
        warnings=(Notice("few-entered", message),) if is_long or has_exit else (),
    )
