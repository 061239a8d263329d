"""Step 6. Weights: those who stay on the list stand in for those like them who were transplanted."""

from waitmark.analyses.censoring import Weights, make_weights
from waitmark.analyses.concurrency import in_each_set
from waitmark.analyses.waitlist import Waitlist
from waitmark.tasks.step_task import step_task

weights_task = step_task("weights", "Turn the fitted hazards into each candidate's weight over time.", make_weights)


def compute_weights(waitlist: Waitlist) -> list[Weights]:
    """The inverse probability of censoring weights, with their diagnostics, if the study has a censoring model."""
    return in_each_set(waitlist.weighted_sets, lambda each: each.weights) if waitlist.study.censoring else []
