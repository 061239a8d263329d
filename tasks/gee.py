"""Step 9. GEE: regress the pseudo-observations, and each completed data set, on the covariates."""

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


def fit_regressions(urgency: Urgency) -> None:
    """Fit every urgency method. One that imputes gets a fit for each data set, and is finished by pooling."""
    for name in urgency.settings.methods:
        for each in urgency.sets:
            if URGENCY_METHODS[name].imputes:
                with each.fitting(name):
                    each.regressions(name)
            else:
                each.own_model(name)
