"""Step 10. Pooling: one estimate from the fits to the completed data sets, by Rubin's rules."""

from waitmark.analyses.missing.pooling import pool_models
from waitmark.analyses.urgency.chain import Urgency
from waitmark.analyses.urgency.regression import pool_regressions
from waitmark.tasks.step_task import step_task

pooling_task = step_task("pooling", "Combine the fits to the completed data sets.", pool_regressions, pool_models)


def pool(urgency: Urgency, method: str) -> None:
    """Pool the method's fits, over imputed times and imputed covariates, into its finished model."""
    urgency.model(method)
