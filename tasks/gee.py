"""Step 9. GEE: regress the pseudo-observations, and each completed data set, on the covariates."""

from waitmark.analyses.concurrency import in_each_set
from waitmark.analyses.quality import models as quality_models
from waitmark.analyses.urgency.chain import Urgency
from waitmark.analyses.urgency.regression import regress
from waitmark.analyses.urgency.working import with_working_model_variance
from waitmark.settings.methods import URGENCY_METHODS
from waitmark.tasks.step_task import step_task

gee_task = step_task(
    "GEE",
    "Solve the estimating equations for each response, or compute their sandwich variance.",
    *(regress, with_working_model_variance, quality_models.regress),
)


def fit_regressions(urgency: Urgency, method: str) -> None:
    """Fit the method. One that imputes gets a fit for each data set, and is finished by pooling."""
    if URGENCY_METHODS[method].imputes:
        with urgency.fitting(method):
            in_each_set(urgency.sets, lambda each: each.regressions(method))
    else:
        in_each_set(urgency.sets, lambda each: each.own_model(method))
