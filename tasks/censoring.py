"""Step 5. The censoring model: a Cox model for transplant, and another for removal if the study has one."""

from waitmark.analyses.censoring import CensoringModel, fit_censoring
from waitmark.analyses.concurrency import in_each_set
from waitmark.analyses.waitlist import Waitlist
from waitmark.tasks.step_task import step_task

censoring_task = step_task("censoring model", "Fit a Cox model for leaving the list alive.", fit_censoring)


def fit_censoring_models(waitlist: Waitlist) -> list[tuple[CensoringModel, ...]]:
    """Fit the model for transplant, then any for removal. A study with no `[censoring]` section has neither."""
    return in_each_set(waitlist.weighted_sets, lambda each: each.exit_models) if waitlist.study.censoring else []
