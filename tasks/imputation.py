"""Step 8. Imputation: each censored candidate takes a death time from like candidates who were followed for longer."""

from waitmark.analyses.auxiliary.completion import impute_from_neighbours
from waitmark.analyses.concurrency import in_each_set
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


def impute(urgency: Urgency, method: str) -> None:
    """Draw the method's data sets, if it imputes. The regression that guides its donors is fitted first."""
    if URGENCY_METHODS[method].imputes:
        with urgency.fitting(method):
            in_each_set(urgency.sets, lambda each: each.imputed(method))
