"""The private table of scores, by which versions are compared, for a score that is not the urgency model's."""

from collections.abc import Sequence

import pandas as pd

from waitmark.analyses.findings import Findings
from waitmark.analyses.futures import Future
from waitmark.analyses.scores.score import Score
from waitmark.analyses.steps import submit_uncached
from waitmark.analyses.validation.judge import completed_rows
from waitmark.analyses.validation.occasions import listings
from waitmark.analyses.waitlist import Waitlist
from waitmark.warehouse.cohort import Cohort
from waitmark.warehouse.intervals import Intervals


def listed_scores(waitlist: Waitlist, score: Score) -> Future[Findings]:
    """Submit the step that scores each candidate at listing, on the first completed set."""
    intervals = waitlist.intervals("scoring", score.columns, waited_every=score.horizon)
    return submit_uncached("findings:scores", gather_scores, score, waitlist.cohort, intervals, waitlist.completed[:1])


def gather_scores(score: Score, cohort: Cohort, intervals: Intervals, completed: Sequence[pd.DataFrame]) -> Findings:
    """Gather the private table `scores`."""
    listed = listings(intervals)
    days = score.predict(completed_rows(listed, completed, score.history_terms)).clip(0, score.horizon)
    rows = pd.DataFrame({"id": cohort.ids(listed.candidate), "window_start": listed.waited, "urgency_days": days})
    return Findings(private={"scores": rows})
