"""What the auxiliary methods contribute to a published version."""

import pandas as pd

from waitmark.analyses.auxiliary.chain import Auxiliary
from waitmark.analyses.completed import COMPLETED, long_form
from waitmark.analyses.findings import Findings, Notice
from waitmark.analyses.frames import survival_table
from waitmark.analyses.futures import Future, results
from waitmark.analyses.groups import group_codes
from waitmark.analyses.steps import submit_uncached
from waitmark.analyses.support.events import event_times, group_names
from waitmark.analyses.waitlist import Waitlist
from waitmark.stats.arrays import Bools, floats
from waitmark.stats.curves import Curve, kaplan_meier
from waitmark.stats.estimate import JointTest
from waitmark.stats.log_rank import log_rank_test

_MAX_WITHOUT_DONORS = 0.25


def auxiliary_findings(waitlist: Waitlist, auxiliary: Auxiliary) -> list[Future[Findings]]:
    """Submit the step that gathers what the auxiliary methods publish."""
    return [submit_uncached("findings:auxiliary", gather_auxiliary, auxiliary, waitlist.is_imputed)]


def gather_auxiliary(auxiliary: Auxiliary, is_imputed: pd.DataFrame) -> Findings:
    """Gather each auxiliary method's curves, completed data sets, counts and warnings."""
    cohort, groups = auxiliary.cohort.result(), auxiliary.groups()
    curves = {str(method): auxiliary.curve(method) for method in auxiliary.settings.methods}
    counts = {
        m: {"without_donors": x.without_donors, "failed_refits": x.failed_refits, "data_sets": len(x.completed.time)}
        for m, x in results(auxiliary.imputed).items()
    }
    events = event_times("auxiliary", cohort.follow_up, cohort.died, cohort.person, group_names(groups, len(cohort)))
    return Findings(
        curves=(results(auxiliary.compared) or {}) | curves,
        tables=_group_tables(auxiliary, groups) if groups else {},
        private={COMPLETED + method: completed_sets(auxiliary, method, is_imputed) for method in auxiliary.imputed},
        facts={"auxiliary": {"censored": int((~cohort.died).sum()), "methods": counts}},
        warnings=auxiliary.left_out + auxiliary_warnings(auxiliary, curves),
        event_times=(events,),
    )


def completed_sets(auxiliary: Auxiliary, method: str, is_imputed: pd.DataFrame) -> pd.DataFrame:
    """The method's completed data sets in long form, with the covariates at listing."""
    cohort, data = auxiliary.cohort.result(), auxiliary.imputed[method].result().completed
    covariates = [each.result().at_listing() for each in auxiliary.intervals]
    outcomes = {"time": data.time, "died": floats(data.died)}
    return long_form(cohort.rows["id"], covariates, is_imputed, outcomes, ~cohort.died)


def auxiliary_warnings(auxiliary: Auxiliary, curves: dict[str, Curve]) -> tuple[Notice, ...]:
    """Warn if matching left many of the censored without a donor, or if `wkm` is undefined before the last death."""
    censored = int((~auxiliary.cohort.result().died).sum())
    lacking = max((imputed.result().without_donors for imputed in auxiliary.imputed.values()), default=0)
    if not auxiliary.settings.match or lacking <= _MAX_WITHOUT_DONORS * censored:
        return _undefined(curves)
    message = (
        f"{lacking / censored:.0%} of the censored had no donor and stayed censored, so the curves are close to "
        "Kaplan-Meier's. Match on fewer or coarser columns, unless they were all followed to the study's end."
    )
    return (Notice("few-donors", message), *_undefined(curves))


def _undefined(curves: dict[str, Curve]) -> tuple[Notice, ...]:
    if "wkm" not in curves or curves["wkm"].end >= curves["wkm"].times.max(initial=0):
        return ()
    message = (
        "A stratum's follow-up ends in a censoring before the last death, so wkm is not defined from there on. "
        "The figure stops there; the table carries that stratum's last value forward."
    )
    return (Notice("wkm-undefined", message),)


def group_test(auxiliary: Auxiliary, method: str) -> JointTest:
    """The log-rank test between the levels of `by`: on the observed data, or pooled over a method's completed sets."""
    cohort = auxiliary.cohort.result()
    group = group_codes(auxiliary.intervals[0].result().at_listing(), [auxiliary.settings.by or ""])
    if method in auxiliary.imputed:
        completed = auxiliary.imputed[method].result().completed
        return log_rank_test(completed.time, completed.died, group)
    return log_rank_test(cohort.follow_up[None], cohort.died[None], group)


def _group_tables(auxiliary: Auxiliary, groups: dict[str, Bools]) -> dict[str, pd.DataFrame]:
    cohort, parts = auxiliary.cohort.result(), {}
    for label, in_group in groups.items():
        curves = {str(method): auxiliary.curve(method, in_group) for method in auxiliary.settings.methods}
        parts[label] = survival_table({"km": kaplan_meier(cohort.follow_up[in_group], cohort.died[in_group])} | curves)
    tests = {method: group_test(auxiliary, method) for method in ("km", *auxiliary.imputed) if len(groups) > 1}
    rows = [(method, test.terms, test.statistic, test.df, test.p) for method, test in tests.items()]
    return {
        "group_survival": pd.concat(parts, names=["group", None]).reset_index(level="group").reset_index(drop=True),
        "log_rank": pd.DataFrame(rows, columns=["method", "contrasts", "f", "df", "p"]),
    }
