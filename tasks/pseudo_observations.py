"""Step 7. Pseudo-observations: a number for each window that can be regressed as if nobody were censored."""

from waitmark.analyses.concurrency import in_each_set
from waitmark.analyses.urgency.chain import Urgency
from waitmark.analyses.urgency.regression import pseudo_observations
from waitmark.analyses.urgency.working import fit_working_model, robust_response
from waitmark.settings.methods import URGENCY_METHODS
from waitmark.stats.quality import mean_and_pseudo
from waitmark.tasks.step_task import step_task

working_model_task = step_task("working model", "Fit a Cox model for death on the stacked windows.", fit_working_model)
pseudo_observations_task = step_task(
    "pseudo-observations",
    "Compute each row's jackknife pseudo-observation, or its doubly robust response.",
    *(pseudo_observations, robust_response, mean_and_pseudo),
)


def compute_pseudo_observations(urgency: Urgency, method: str) -> None:
    """Compute the pseudo-observations, or the doubly robust responses, if the method or its guide regresses them."""
    source = URGENCY_METHODS[method].guide or method
    if URGENCY_METHODS[source].estimator in ("pseudo-observations", "doubly-robust"):
        with urgency.fitting(source):
            in_each_set(urgency.sets, lambda each: each.pseudo_observations(source))
