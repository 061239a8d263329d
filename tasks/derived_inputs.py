"""The dependencies that `lineage.py` cannot trace, because an analysis derives new values between two steps.

These only draw the graph. They affect neither the order of the steps nor the cache.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from waitmark.analyses.assumptions import hazards, overlap, shape
from waitmark.analyses.assumptions.caps import refit_at_cap
from waitmark.analyses.auxiliary.completion import impute_from_neighbours
from waitmark.analyses.cohort_findings import BY_URGENCY
from waitmark.analyses.exits import describe_exits
from waitmark.analyses.frozen.drift import compare_periods
from waitmark.analyses.landmark import models as landmark
from waitmark.analyses.missing.pooling import pool_models
from waitmark.analyses.post_transplant.regression import fit_recipient_cox
from waitmark.analyses.quality import models as quality
from waitmark.analyses.quality.sensitivity import vary_utility
from waitmark.analyses.steps import StepName
from waitmark.analyses.urgency.completion import complete_windows, imputed_survival
from waitmark.analyses.urgency.excess_risk import shift_responses
from waitmark.analyses.urgency.regression import fit_first_window_cox, pseudo_observations, regress
from waitmark.analyses.urgency.working import complete_by_chain, robust_response, with_working_model_variance
from waitmark.analyses.validation.calibration import measure
from waitmark.analyses.validation.judge import correct_for_censoring, judge_occasion
from waitmark.analyses.views.findings import describe_groups
from waitmark.settings import Study
from waitmark.stats.quality_imputation import impute_quality
from waitmark.tasks.lineage import Node

Step = Callable[..., Any]

_ON_WINDOWS = (pseudo_observations, robust_response, fit_first_window_cox, with_working_model_variance)
_ON_SECTIONS = (landmark.fit_unweighted, landmark.fit_stabiliser, landmark.fit_weighted, landmark.full_influence)

# The steps that a function's arguments are derived from, where they have run. {method} is as in the step's own name.
_DERIVED_FROM: dict[Step, tuple[str, ...]] = {
    **dict.fromkeys((*_ON_WINDOWS, complete_windows, complete_by_chain), ("tables:windows",)),
    **dict.fromkeys((*_ON_SECTIONS, landmark.with_pooled_baseline), ("tables:cross-sections",)),
    **dict.fromkeys((quality.survival_by_group, quality.means_by_group), ("imputation:quality",)),
    **dict.fromkeys((shift_responses, refit_at_cap, hazards.working_drift), ("tables:windows",)),
    **dict.fromkeys((overlap.overlap_table, shape.binned_residuals, shape.curves_for), ("tables:windows",)),
    hazards.landmark_drift: ("tables:cross-sections",),
    hazards.recipient_drift: ("tables:selection",),
    regress: ("tables:windows", "imputation:{method}"),
    pool_models: ("bootstrap:{method}",),
    measure: ("validation:fits", "tables:validation", "missing-values:held-out candidates", "truth"),
    correct_for_censoring: ("tables:validation",),
    judge_occasion: ("tables:validation", "truth"),
    compare_periods: ("tables:validation",),
    impute_from_neighbours: ("tables:auxiliary",),
    impute_quality: ("gee:quality-po",),
    quality.regress: ("pseudo-observations:quality", "imputation:quality"),
    fit_recipient_cox: ("tables:selection",),
}

# These take the results of every completed set and batch at once.
_OVER_ALL_SETS = (pool_models, imputed_survival, quality.survival_by_group, quality.means_by_group, vary_utility)

# The step that fills the blanks of a table, if it is not the one for the candidates.
_FILLED_BY = {
    "tables:recipients": "missing-values:recipients",
    "tables:selection": "missing-values:selection candidates",
}


def with_derived(
    name: str,
    step: Step,
    arguments: Mapping[str, Any],
    traced: Mapping[Node, bool],
    nodes: Sequence[Node],
    study: Study | None,
) -> set[Node]:
    """The steps that one depends on: those that `Lineage.sources` has `traced`, and those listed here."""
    own = StepName.of(name)
    earlier = [node for node in nodes if node.name.label == own.label]
    found = set(traced)
    if step is describe_exits:
        return found | set(_behind_groups(arguments["by"], earlier, study))
    if step is describe_groups:  # its groups are fifths of urgency, unless a column forms them
        return found | set(_behind_groups(arguments["by"] or BY_URGENCY, earlier, study))
    for pattern in _DERIVED_FROM.get(step, ()):
        named = [x for x in earlier if x.name.base == pattern.format(method=own.base.partition(":")[2])]
        found.update([x for x in named if x.name.set == own.set] or [x for x in named if x.name.set == 1])
    # The recipients' Cox model takes only the rows of the selection table, and so none of its imputed values.
    altered = [x for x in found if not traced.get(x) and (x in traced or step is not fit_recipient_cox)]
    found.update(filler for table in altered for filler in _fillers(table, own, earlier))
    if step in _OVER_ALL_SETS:
        bases = {node.name.base for node in found}
        found.update(node for node in earlier if node.name.base in bases and node.name.base != own.base)
    return found


def _fillers(table: Node, user: StepName, earlier: Sequence[Node]) -> Iterator[Node]:
    """The step that drew the values with which a table's blanks were filled, for the user's completed set."""
    if table.name.base.startswith("tables:") and table.name.base != "tables:missing":
        base = _FILLED_BY.get(table.name.base, "missing-values:candidates")
        yield from (x for x in earlier if (x.name.base, x.name.part) == (base, user.set) and x.columns & table.columns)


def _behind_groups(by: str | None, earlier: Sequence[Node], study: Study | None) -> list[Node]:
    """The steps that give the report's groups: the primary urgency model, or the table that holds the column `by`."""
    if by == BY_URGENCY and study and study.urgency:
        fits = [f"{kind}:{study.urgency.primary}" for kind in ("gee", "cox", "variance", "pooling")]
        return [node for node in earlier if node.name.base in fits]
    return [x for x in earlier if x.name.base in ("tables:windows", "tables:report") and by in x.columns][:1]
