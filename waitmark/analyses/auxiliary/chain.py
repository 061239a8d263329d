"""The steps of each auxiliary method."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from waitmark.analyses.auxiliary.completion import Candidates, Imputed, RiskScore, impute_from_neighbours
from waitmark.analyses.findings import Notice
from waitmark.analyses.futures import Bundle, Future, derive, first_error
from waitmark.analyses.groups import fixed_groups, labelled_groups
from waitmark.analyses.left_out import without_failed
from waitmark.analyses.steps import fitting, in_set, submit
from waitmark.analyses.survival import cohort_curves
from waitmark.analyses.urgency.completion import match_limits
from waitmark.analyses.waitlist import Waitlist, draws_per_set, with_weights
from waitmark.errors import InputError
from waitmark.formulas.design import fit_design
from waitmark.settings import AuxiliarySettings, CensoringSettings
from waitmark.settings.methods import AUXILIARY_METHODS
from waitmark.stats.arrays import Bools, Floats
from waitmark.stats.curves import Curve, kaplan_meier, pool_curves, weighted_kaplan_meier
from waitmark.stats.donors import StepFunctions
from waitmark.stats.neighbours import Completed
from waitmark.warehouse.cohort import Cohort
from waitmark.warehouse.intervals import Intervals


def completed_curve(completed: Completed, time: Floats, died: Bools, in_group: Bools) -> Curve:
    """One group's survival curve, pooled over the completed data sets by Rubin's rules.

    Each data set gives a Kaplan-Meier curve with Greenwood's variance. They are pooled at the death times that were
    observed in the group.
    """
    curves = [
        kaplan_meier(*(part[in_group] for part in data)) for data in zip(completed.time, completed.died, strict=True)
    ]
    return pool_curves(curves, np.unique(time[in_group & died]))


@dataclass(frozen=True)
class Auxiliary(Bundle):
    """The auxiliary methods' completed data sets, from which their curves follow."""

    settings: AuxiliarySettings
    cohort: Future[Cohort]
    intervals: list[Future[Intervals]]  # of each completed set of covariates
    imputed: dict[str, Future[Imputed]]  # by each method that imputes, over all those sets
    compared: Future[dict[str, Curve]] | None = None  # see `fit_with_weighted_curve`
    left_out: tuple[Notice, ...] = ()

    def groups(self) -> dict[str, Bools]:
        """Which candidates are in each level of `by`. It is empty if `by` is not set."""
        return labelled_groups(self.intervals[0].result(), self.settings.by, "auxiliary.by")

    def curve(self, method: str, in_group: Bools | None = None) -> Curve:
        """The method's survival curve, for the candidates marked in `in_group` or else for everyone."""
        cohort, settings = self.cohort.result(), self.settings
        time, died = cohort.follow_up, cohort.died
        in_group = np.ones(len(time), bool) if in_group is None else in_group
        if method in self.imputed:
            return completed_curve(self.imputed[method].result().completed, time, died, in_group)
        columns = list(dict.fromkeys(filter(None, [settings.by, *settings.match])))
        strata = fixed_groups(self.intervals[0].result(), columns, "wkm")
        return weighted_kaplan_meier(time[in_group], died[in_group], strata[in_group])


def fit_auxiliary(waitlist: Waitlist, settings: AuxiliarySettings) -> Auxiliary:
    """Submit each method's imputation. Its data sets are spread over any completed sets of covariates."""
    if any(map(waitlist.extract.supplies, settings.columns)):
        raise InputError("[auxiliary] names waited, but donors are already compared at the same time. Remove it.")
    observed, sets = waitlist.intervals("auxiliary", settings.columns), waitlist.sets(settings)
    intervals = [waitlist.filled(observed, settings.columns, number) for number in sets]
    drawn: dict[str, list[Future[Imputed]]] = {x: [] for x in settings.methods if AUXILIARY_METHODS[x].draws_from}
    for number, method in product(sets, drawn):
        with in_set(number), fitting("auxiliary working model"):
            own = submit(
                f"imputation:{method}",
                impute_from_neighbours,
                derive(candidates_of, waitlist.cohort, intervals[number], settings),
                by_curve=AUXILIARY_METHODS[method].draws_from == "curve",
                bootstrap=AUXILIARY_METHODS[method].has_bootstrap,
                neighbours=settings.neighbours,
                imputations=draws_per_set(settings.imputations, len(sets)),
                refits=settings.refits,
                seed=waitlist.seed(number),
            )
        drawn[method].append(own)
    imputed = {method: derive(Imputed.joined, parts) for method, parts in drawn.items()}
    return Auxiliary(settings, waitlist.cohort, intervals, imputed)


def fit_with_weighted_curve(waitlist: Waitlist, settings: AuxiliarySettings) -> Auxiliary:
    """The same, with a weighted curve to compare with, for a study that has no `[censoring]` section to give one.

    Its weights come from the working formula for censoring, if there is one.
    """
    auxiliary = fit_auxiliary(waitlist, settings)
    if waitlist.study.censoring or not settings.censoring:
        return auxiliary
    censoring = CensoringSettings(formula=settings.censoring, events=("transplant", "removed", "waiting"))
    weighted = with_weights(replace(waitlist, study=waitlist.study.model_copy(update={"censoring": censoring})))
    return replace(auxiliary, compared=cohort_curves(weighted, "survival:ipcw"))


def fitted_methods(auxiliary: Auxiliary) -> Auxiliary:
    """Wait for the imputations, and leave out each method that failed."""
    fits = {method: auxiliary.imputed.get(method) for method in auxiliary.settings.methods}
    settings, left_out = without_failed(auxiliary.settings, fits, main=None)
    if error := first_error(auxiliary.compared):
        raise error
    imputed = {method: own for method, own in auxiliary.imputed.items() if method in settings.methods}
    return replace(auxiliary, settings=settings, imputed=imputed, left_out=left_out)


def candidates_of(cohort: Cohort, intervals: Intervals, settings: AuxiliarySettings) -> Candidates:
    """The cohort in the form that the imputation takes: follow-up, groups, working models and columns to match."""
    both, models = bool(settings.event and settings.censoring), []
    wanted = [
        (settings.event, cohort.died, settings.event_weight),
        (settings.censoring, ~cohort.died, 1 - settings.event_weight),
    ]
    for formula, event, weight in wanted:
        if formula and (weight > 0 or not both):
            x, encoding = fit_design(formula, intervals.covariates, intercept=False)
            models.append(RiskScore(x, encoding.terms, event, weight if both else 1.0))
    group = fixed_groups(intervals, [settings.by] if settings.by else [], "auxiliary.by")
    spells = StepFunctions(intervals.offsets, intervals.stop, intervals.stop)
    limits = match_limits(intervals, settings.match, {})
    return Candidates(cohort.follow_up, cohort.died, group, spells, tuple(models), limits)
