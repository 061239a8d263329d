"""What the quality models contribute to a published version."""

import pandas as pd

from waitmark.analyses.completed import COMPLETED, long_form
from waitmark.analyses.findings import Findings, Notice
from waitmark.analyses.left_out import fit_each
from waitmark.analyses.quality.chain import Quality
from waitmark.analyses.quality.sensitivity import sensitivity
from waitmark.wording import counted


def quality_findings(chain: Quality) -> Findings:
    """Fit each quality method, and gather the estimates, curves, means and any sensitivity analysis."""
    fits, left_out = fit_each(chain, chain.estimate, main=None)
    estimates = {("quality", str(method)): fit for method, fit in fits.items()}
    tables = {"quality_survival": chain.survival, "quality_means": chain.means}
    private = {"quality_time": candidate_times(chain)}
    facts: dict[str, object] = {"censored": int(chain.paths.censored.sum()), "imputation": None, "sensitivity": None}
    warnings = left_out + quality_warnings(chain)
    if "mi" in chain.settings.methods:
        drawn = chain.imputations
        private[COMPLETED + "quality"] = completed_sets(chain)
        facts["imputation"] = {
            "data_sets": chain.draws * len(chain.sets),
            "match_relaxed": drawn.relaxed,
            "without_donors": drawn.without_donors,
            "without_draw": drawn.without_draw,
        }
    if varied := sensitivity(chain):
        tables["quality_sensitivity"] = varied.table
        facts["sensitivity"] = {"state": varied.state, "left_out": varied.left_out}
    return Findings(estimates=estimates, tables=tables, private=private, facts={"quality": facts}, warnings=warnings)


def candidate_times(chain: Quality) -> pd.DataFrame:
    """Each candidate's observed quality-adjusted days, whether they are censored, and their pseudo-observation."""
    columns = {"quality_days": chain.paths.total, "is_censored": chain.paths.censored, "pseudo": chain.pseudo}
    return pd.DataFrame({"id": chain.waitlist.cohort.rows["id"], **columns})


def completed_sets(chain: Quality) -> pd.DataFrame:
    """The completed data sets in long form, with the covariates at listing."""
    waitlist, outcomes = chain.waitlist, {"quality_days": chain.completed_days}
    covariates = [each.intervals.at_listing() for each in chain.sets]
    observed = waitlist.as_observed(covariates[0])
    return long_form(waitlist.cohort.rows["id"], observed, covariates, outcomes, chain.paths.censored)


def quality_warnings(chain: Quality) -> tuple[Notice, ...]:
    """Warn if the longest follow-up is censored before the horizon, or if the imputation was short of donors."""
    paths = chain.paths
    notices: list[Notice] = []
    for in_group in (paths.everyone, *chain.groups.values()):
        ends = paths.follow_up[in_group]
        if not notices and paths.censored[in_group][ends == ends.max()].any():
            message = (
                "The longest follow-up of the cohort, or of a group, is censored before the horizon. Nothing accrues "
                "after it, which understates quality-adjusted time. Use a shorter horizon."
            )
            notices.append(Notice("quality-short-follow-up", message))
    if "mi" in chain.settings.methods and ((drawn := chain.imputations).relaxed or drawn.without_donors):
        faults = {
            f"the match was relaxed for {counted(drawn.relaxed, 'candidate')}": drawn.relaxed,
            f"{drawn.without_donors:,} had no donor and keep the time that they had accrued": drawn.without_donors,
        }
        message = f"In imputing quality-adjusted time, {', and '.join(text for text in faults if faults[text])}."
        notices.append(Notice("quality-few-donors", message))
    return tuple(notices)
