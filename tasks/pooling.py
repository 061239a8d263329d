"""Step 9. Pooling: one estimate from the fits to the completed data sets, by Rubin's rules."""

from waitmark.analyses.urgency.chain import Urgency
from waitmark.analyses.urgency.regression import pool_regressions
from waitmark.settings.methods import URGENCY_METHODS
from waitmark.tasks.step_task import step_task

pooling_task = step_task("pooling", "Combine the fits to the completed data sets.", pool_regressions)


def pool(urgency: Urgency) -> None:
    """Pool the fits of each urgency method that imputes, which gives its finished model."""
    for name in urgency.settings.methods:
        if URGENCY_METHODS[name].imputes:
            urgency.model(name)
