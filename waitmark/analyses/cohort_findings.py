"""What a version publishes about the cohort as a whole: who was left out, and how the rest left the list."""

from waitmark.analyses.exits import ALL, Exits, describe_exits
from waitmark.analyses.findings import Findings
from waitmark.analyses.futures import Future, derive
from waitmark.analyses.report_groups import ReportGroups
from waitmark.analyses.steps import submit, submit_uncached
from waitmark.analyses.support.events import event_times
from waitmark.analyses.waitlist import Waitlist
from waitmark.warehouse.cohort import Cohort
from waitmark.warehouse.score_end import when_score_ends

BY_URGENCY = "urgency_days"  # stands in the column `by` where the groups are fifths of the predicted days


def cohort_findings(waitlist: Waitlist, groups: Future[ReportGroups]) -> Future[Findings]:
    """Submit the exclusions by year, the incidence of each exit, the median time to transplant and the yearly rates."""
    by, is_dated = derive(_column_of, groups), waitlist.extract.is_dated
    exits = submit("tables:exits", describe_exits, waitlist.cohort, by, groups.part("levels"), is_dated=is_dated)
    return submit_uncached("findings:exits", gather_exits, waitlist.cohort, exits, groups)


def _column_of(groups: ReportGroups) -> str | None:
    return None if groups.levels is None else groups.by or BY_URGENCY


def gather_exits(cohort: Cohort, exits: Exits, groups: ReportGroups) -> Findings:
    """Gather who was left out of the cohort, and how the rest left the list."""
    names = ALL if groups.levels is None else groups.levels.astype(str).to_numpy()
    score_ends = None if cohort.score_end is None else when_score_ends(cohort.score_end)
    fifths = {"fifths": {groups.by: list(groups.limits)}} if groups.limits else {}
    return Findings(
        tables={
            "exclusions": cohort.exclusions.astype({"year": "Int64"}),
            "incidence": exits.incidence,
            "time_to_transplant": exits.time_to_transplant,
            "yearly_rates": exits.yearly_rates,
        },
        facts={"incidence": {"by": _column_of(groups), "score_ends": score_ends}, **fifths},
        event_times=(event_times("first exit", cohort.time_on_list, cohort.rows["left_by"], cohort.person, names),),
    )
