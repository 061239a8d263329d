"""Step 4. Missing values: draw completed sets of the covariates. Each later step runs once for each set."""

from waitmark.analyses.missing.completion import complete_set
from waitmark.analyses.waitlist import Waitlist
from waitmark.tasks.step_task import step_task

missing_values_task = step_task("missing values", "Draw one completed set of the covariates.", complete_set)


def complete_covariates(waitlist: Waitlist) -> int:
    """Draw the candidates' completed sets, if the study imputes and a value is missing, and return how many."""
    return len(waitlist.completed) if waitlist.missing else 0
