"""What the quality models contribute to a published version."""

import pandas as pd

from waitmark.analyses.completed import COMPLETED, long_form
from waitmark.analyses.effects import donor_shortages
from waitmark.analyses.findings import Findings, Notice
from waitmark.analyses.futures import Future, results
from waitmark.analyses.quality.chain import Quality
from waitmark.analyses.quality.models import means_by_group, survival_by_group
from waitmark.analyses.quality.sensitivity import Sensitivity, sensitivity
from waitmark.analyses.steps import submit, submit_uncached
from waitmark.analyses.support.events import event_times, group_names
from waitmark.analyses.support.fits import FittedRows, supports_of
from waitmark.analyses.waitlist import Waitlist
from waitmark.messages import Message
from waitmark.settings import Study


def quality_findings(waitlist: Waitlist, quality: Quality) -> list[Future[Findings]]:
    """Submit the curves, the means and any sensitivity analysis, and the step that gathers what is published."""
    described = (quality_survival(quality), quality_means(quality), sensitivity(quality))
    given = (quality, *described, waitlist.is_imputed, waitlist.study)
    return [submit_uncached("findings:quality", gather_quality, *given)]


def quality_survival(quality: Quality) -> Future[pd.DataFrame]:
    """Submit the table of quality-adjusted survival curves, for everyone and for each group."""
    return submit("survival:quality", survival_by_group, quality.sets[0].paths, quality.groups, quality.completed_days)


def quality_means(quality: Quality) -> Future[pd.DataFrame]:
    """Submit the table of mean quality-adjusted time, for everyone and for each group."""
    return submit("means:quality", means_by_group, quality.sets[0].paths, quality.groups, quality.completed_days)


def gather_quality(
    quality: Quality,
    survival: pd.DataFrame,
    means: pd.DataFrame,
    varied: Sensitivity | None,
    is_imputed: pd.DataFrame,
    study: Study,
) -> Findings:
    """Gather the quality methods' estimates, tables, completed data sets and warnings."""
    first, estimates = quality.sets[0], {("quality", x): fit.result() for x, fit in quality.estimates.items()}
    cohort, paths = first.tables.cohort.result(), first.paths.result()
    tables, private = {"quality_survival": survival, "quality_means": means}, {"quality_time": candidate_times(quality)}
    facts: dict[str, object] = {"censored": int(paths.censored.sum()), "imputation": None, "sensitivity": None}
    if first.imputations:
        drawn = first.imputations.result()
        private[COMPLETED + "quality"] = completed_sets(quality, is_imputed)
        facts["imputation"] = {
            "data_sets": first.tables.draws * len(quality.sets),
            "match_relaxed": drawn.relaxed,
            "without_donors": drawn.without_donors,
            "without_draw": drawn.without_draw,
        }
    if varied:
        tables["quality_sensitivity"] = varied.table
        facts["sensitivity"] = {"state": varied.state, "left_out": varied.left_out}
    died = cohort.died & (cohort.follow_up <= quality.settings.horizon)
    rows = FittedRows(first.encoding.result(), quality.at_listing.result(), cohort.person, died, is_imputed)
    groups = group_names(quality.groups.result(), len(cohort))
    return Findings(
        estimates=estimates,
        tables=tables,
        private=private,
        facts={"quality": facts},
        warnings=quality.left_out + quality_warnings(quality),
        supports=supports_of(((key, fit, rows) for key, fit in estimates.items()), study.report.small_counts),
        event_times=(event_times("quality", paths.total, died, cohort.person, groups),),
    )


def candidate_times(quality: Quality) -> pd.DataFrame:
    """Each candidate's observed quality-adjusted days, whether they are censored, and their pseudo-observation."""
    first, paths = quality.sets[0], quality.sets[0].paths.result()
    columns = {"quality_days": paths.total, "is_censored": paths.censored, "pseudo": first.pseudo.result()}
    return pd.DataFrame({"id": first.tables.cohort.result().rows["id"], **columns})


def completed_sets(quality: Quality, is_imputed: pd.DataFrame) -> pd.DataFrame:
    """The completed data sets in long form, with the covariates at listing."""
    first, outcomes = quality.sets[0], {"quality_days": results(quality.completed_days)}
    covariates = [each.tables.intervals.result().at_listing() for each in quality.sets]
    ids, is_censored = first.tables.cohort.result().rows["id"], first.paths.result().censored
    return long_form(ids, covariates, is_imputed, outcomes, is_censored)


def quality_warnings(quality: Quality) -> tuple[Notice, ...]:
    """Warn if the longest follow-up is censored before the horizon, or if the imputation was short of donors."""
    paths, drawn = results((quality.sets[0].paths, quality.sets[0].imputations))
    notices: list[Notice] = []
    for in_group in (paths.everyone, *quality.groups.result().values()):
        ends = paths.follow_up[in_group]
        if not notices and paths.censored[in_group][ends == ends.max()].any():
            message = (
                "The longest follow-up of the cohort, or of a group, is censored before the horizon. Nothing accrues "
                "after it, which understates quality-adjusted time. Use a shorter horizon."
            )
            notices.append(Notice("quality-short-follow-up", message))
    fate = "keep the time that they had accrued"
    if drawn and (shortages := donor_shortages(drawn.relaxed, drawn.without_donors, fate)):
        notices.append(Notice("quality-few-donors", Message("In imputing quality-adjusted time, ", shortages, ".")))
    return tuple(notices)
