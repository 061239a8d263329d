"""Step 3. Build in SQL the tables that the models are fitted on."""

from waitmark.analyses.exits import describe_exits
from waitmark.analyses.urgency.chain import Urgency
from waitmark.analyses.waitlist import Waitlist
from waitmark.tasks.step_task import step_task
from waitmark.warehouse.blanks import find_blanks
from waitmark.warehouse.cohort import build_cohort
from waitmark.warehouse.cross_sections import build_cross_sections
from waitmark.warehouse.incomplete import build_incomplete
from waitmark.warehouse.intervals import build_intervals
from waitmark.warehouse.quality import build_quality_time
from waitmark.warehouse.recipients import build_population, build_recipients
from waitmark.warehouse.windows import Windows, build_windows

tables_task = step_task(
    "tables",
    "Build one table: the cohort, its blanks or exits, intervals, windows, cross-sections or recipients.",
    *(build_cohort, build_intervals, build_windows, build_cross_sections),
    *(build_recipients, build_population, build_quality_time, build_incomplete),
    *(find_blanks, describe_exits),
)


def build_tables(waitlist: Waitlist, urgency: Urgency | None) -> Windows | None:
    """Build the cohort, and the urgency model's windows. A further model builds its own tables when it is fitted."""
    waitlist.require_deaths()
    return urgency.observed_windows if urgency else None
