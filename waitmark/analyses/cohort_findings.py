"""What a version publishes about the cohort as a whole: who was left out, and how the rest left the list."""

from waitmark.analyses.exits import describe_exits
from waitmark.analyses.findings import Findings
from waitmark.analyses.report_groups import report_groups
from waitmark.analyses.urgency.chain import Urgency
from waitmark.analyses.waitlist import Waitlist
from waitmark.warehouse.score_end import when_score_ends

BY_URGENCY = "urgency_days"  # stands in the column `by` where the groups are fifths of the predicted days


def cohort_findings(waitlist: Waitlist, urgency: Urgency | None) -> Findings:
    """The exclusions by year, the incidence of each exit, the median time to transplant and the yearly rates."""
    cohort, is_dated = waitlist.cohort, waitlist.extract.is_dated
    groups = report_groups(waitlist, urgency)
    by = None if groups.levels is None else groups.by or BY_URGENCY
    exits = waitlist.run("tables:exits", describe_exits, cohort, by, groups.levels, is_dated=is_dated)
    score_ends = None if cohort.score_end is None else when_score_ends(cohort.score_end)
    return Findings(
        tables={
            "exclusions": cohort.exclusions.astype({"year": "Int64"}),
            "incidence": exits.incidence,
            "time_to_transplant": exits.time_to_transplant,
            "yearly_rates": exits.yearly_rates,
        },
        facts={"incidence": {"by": by, "score_ends": score_ends}},
        warnings=() if urgency else groups.warnings,  # with an urgency model, its own findings carry them
    )
