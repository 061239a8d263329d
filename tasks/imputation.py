"""Step 8. Imputation: each censored candidate takes a death time from like candidates who were followed for longer."""

from waitmark.analyses.auxiliary.completion import impute_from_neighbours
from waitmark.analyses.urgency.chain import Urgency
from waitmark.analyses.urgency.completion import complete_windows
from waitmark.analyses.urgency.working import complete_by_chain
from waitmark.settings.methods import URGENCY_METHODS
from waitmark.stats.quality_imputation import impute_quality
from waitmark.tasks.step_task import step_task

imputation_task = step_task(
    "imputation",
    "Draw a batch of completed data sets.",
    *(complete_windows, complete_by_chain, impute_from_neighbours, impute_quality),
)


def impute(urgency: Urgency) -> None:
    """Draw the data sets of each method that imputes. The regression that guides its donors is fitted first."""
    for name in urgency.settings.methods:
        if URGENCY_METHODS[name].imputes:
            with urgency.fitting(name):
                for each in urgency.sets:
                    each.imputed(name)
