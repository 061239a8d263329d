"""The steps of each auxiliary method."""

import numpy as np

from waitmark.analyses.auxiliary.completion import Candidates, Imputed, RiskScore, impute_from_neighbours
from waitmark.analyses.concurrency import once
from waitmark.analyses.groups import fixed_groups, labelled_groups
from waitmark.analyses.steps import fitting
from waitmark.analyses.urgency.completion import match_limits
from waitmark.analyses.waitlist import Waitlist
from waitmark.errors import InputError
from waitmark.formulas.design import fit_design
from waitmark.settings import AuxiliarySettings
from waitmark.settings.methods import AUXILIARY_METHODS
from waitmark.stats.arrays import Bools, Floats
from waitmark.stats.curves import Curve, kaplan_meier, pool_curves, weighted_kaplan_meier
from waitmark.stats.donors import StepFunctions
from waitmark.stats.neighbours import Completed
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


class Auxiliary:
    """Estimates one waitlist's survival curve by the auxiliary methods.

    `curve(method)` runs every step that the method still needs. `imputed` keeps the completed data of the methods run
    so far.
    """

    def __init__(self, waitlist: Waitlist, settings: AuxiliarySettings) -> None:
        self.waitlist, self.settings, self.run = waitlist, settings, waitlist.run
        self.by = [settings.by] if settings.by else []
        self.imputed: dict[str, Imputed] = {}

    @once
    def intervals(self) -> Intervals:
        """Each candidate's follow-up, split wherever one of the section's columns changes."""
        if any(map(self.waitlist.extract.supplies, self.settings.columns)):
            raise InputError("[auxiliary] names waited, but donors are already compared at the same time. Remove it.")
        return self.waitlist.intervals("auxiliary", self.settings.columns)

    @once
    def candidates(self) -> Candidates:
        """The cohort in the form that the imputation takes: follow-up, groups, working models and columns to match."""
        settings, intervals, cohort = self.settings, self.intervals, self.waitlist.cohort
        both = bool(settings.event and settings.censoring)
        wanted = [
            (settings.event, cohort.died, settings.event_weight),
            (settings.censoring, ~cohort.died, 1 - settings.event_weight),
        ]
        models = []
        for formula, event, weight in wanted:
            if formula and (weight > 0 or not both):
                with fitting("auxiliary working model"):
                    x, encoding = fit_design(formula, intervals.covariates, intercept=False)
                models.append(RiskScore(x, encoding.terms, event, weight if both else 1.0))
        group, spells = (
            fixed_groups(intervals, self.by, "auxiliary.by"),
            StepFunctions(intervals.offsets, intervals.stop, intervals.stop),
        )
        return Candidates(
            cohort.follow_up, cohort.died, group, spells, tuple(models), match_limits(intervals, settings.match, {})
        )

    @once
    def groups(self) -> dict[str, Bools]:
        """Which candidates are in each level of `by`. It is empty if `by` is not set."""
        return labelled_groups(self.intervals, self.settings.by, "auxiliary.by")

    @once
    def sets(self) -> list["Auxiliary"]:
        """This chain, and then one for each further completed set of covariates."""
        return [self, *(Auxiliary(each, self.settings) for each in self.waitlist.sets(self.settings.columns)[1:])]

    def completion(self, method: str) -> Imputed:
        """The method's completed data sets, drawn on the first call and spread over any sets of covariates."""
        if method not in self.imputed:
            self.imputed[method] = Imputed.joined([each._draw(method) for each in self.sets])
        return self.imputed[method]

    def _draw(self, method: str) -> Imputed:
        settings, candidates = self.settings, self.candidates
        with fitting("auxiliary working model"):
            return self.run(
                f"imputation:{method}",
                impute_from_neighbours,
                candidates,
                by_curve=AUXILIARY_METHODS[method].draws_from == "curve",
                bootstrap=AUXILIARY_METHODS[method].has_bootstrap,
                neighbours=settings.neighbours,
                imputations=self.waitlist.draws_per_set(settings.imputations, settings.columns),
                refits=settings.refits,
                seed=self.waitlist.seed,
            )

    def curve(self, method: str, in_group: Bools | None = None) -> Curve:
        """The method's survival curve, for the candidates marked in `in_group` or else for everyone."""
        time, died = self.waitlist.cohort.follow_up, self.waitlist.cohort.died
        in_group = np.ones(len(time), bool) if in_group is None else in_group
        if not AUXILIARY_METHODS[method].draws_from:
            strata = fixed_groups(self.intervals, list(dict.fromkeys([*self.by, *self.settings.match])), "wkm")
            return weighted_kaplan_meier(time[in_group], died[in_group], strata[in_group])
        return completed_curve(self.completion(method).completed, time, died, in_group)
