"""The steps of each auxiliary method."""

from functools import cached_property

import numpy as np

from waitmark.analyses.auxiliary.completion import Imputed, Patients, WorkingModel, impute_from_neighbours
from waitmark.analyses.groups import fixed_groups, labelled_groups
from waitmark.analyses.steps import fitting
from waitmark.analyses.urgency.completion import match_limits
from waitmark.analyses.waitlist import Waitlist
from waitmark.errors import InputError
from waitmark.formulas.design import fit_design
from waitmark.settings import AuxiliaryMethod, AuxiliarySettings
from waitmark.stats.arrays import Bools, Floats
from waitmark.stats.curves import Curve, kaplan_meier, pool_curves, weighted_kaplan_meier
from waitmark.stats.donors import Steps
from waitmark.stats.neighbours import Completed
from waitmark.warehouse.intervals import Intervals


def completed_curve(completed: Completed, time: Floats, died: Bools, members: Bools) -> Curve:
    """The members' pooled Kaplan-Meier curves, with Greenwood's variance within each, at their observed death times."""
    curves = [
        kaplan_meier(*(part[members] for part in data)) for data in zip(completed.time, completed.died, strict=True)
    ]
    return pool_curves(curves, np.unique(time[members & died]))


class Auxiliary:
    """`imputed` keeps the completed data of the methods run so far."""

    def __init__(self, waitlist: Waitlist, settings: AuxiliarySettings) -> None:
        self.waitlist, self.settings, self.run = waitlist, settings, waitlist.run
        self.by = [settings.by] if settings.by else []
        self.imputed: dict[AuxiliaryMethod, Imputed] = {}

    @cached_property
    def intervals(self) -> Intervals:
        if any(map(self.waitlist.extract.supplies, self.settings.columns)):
            raise InputError("[auxiliary] names waited, but donors are already compared at the same time. Remove it.")
        return self.waitlist.intervals("auxiliary", self.settings.columns)

    @cached_property
    def patients(self) -> Patients:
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
                models.append(WorkingModel(x, encoding.terms, event, weight if both else 1.0))
        group, spells = (
            fixed_groups(intervals, self.by, "auxiliary.by"),
            Steps(intervals.offsets, intervals.stop, intervals.stop),
        )
        return Patients(
            cohort.follow_up, cohort.died, group, spells, tuple(models), match_limits(intervals, settings.match, {})
        )

    @cached_property
    def groups(self) -> dict[str, Bools]:
        """The members of each level of `by`."""
        return labelled_groups(self.intervals, self.settings.by, "auxiliary.by")

    def completion(self, method: AuxiliaryMethod) -> Imputed:
        settings = self.settings
        if method not in self.imputed:
            patients = self.patients
            with fitting("auxiliary working model"):
                self.imputed[method] = self.run(
                    f"imputation:{method}",
                    impute_from_neighbours,
                    patients,
                    by_curve=method.startswith("kmi"),
                    bootstrap=method.endswith("b"),
                    neighbours=settings.neighbours,
                    imputations=settings.imputations,
                    refits=settings.refits,
                    seed=self.waitlist.study.seed,
                )
        return self.imputed[method]

    def curve(self, method: AuxiliaryMethod, members: Bools | None = None) -> Curve:
        time, died = self.waitlist.cohort.follow_up, self.waitlist.cohort.died
        members = np.ones(len(time), bool) if members is None else members
        if method == "wkm":
            strata = fixed_groups(self.intervals, list(dict.fromkeys([*self.by, *self.settings.match])), "wkm")
            return weighted_kaplan_meier(time[members], died[members], strata[members])
        return completed_curve(self.completion(method).completed, time, died, members)
