"""The steps that every waitlist model starts from. Each runs once, when it is first needed."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from waitmark.analyses.censoring import CensoringModel, Weights, censoring_findings, fit_censoring, make_weights
from waitmark.analyses.findings import Findings
from waitmark.analyses.steps import Run
from waitmark.errors import InputError, ModelError
from waitmark.formulas.syntax import parse_formula
from waitmark.formulas.transforms import require_few_levels
from waitmark.settings import CensoringSettings, Study
from waitmark.stats.curves import Curve, ipcw_survival, kaplan_meier
from waitmark.stats.weights import HazardPaths
from waitmark.warehouse.cohort import OUTCOMES, Cohort, build_cohort, needed_covariates
from waitmark.warehouse.extract import Extract
from waitmark.warehouse.intervals import Intervals, build_intervals


def survival_curves(cohort: Cohort, paths: HazardPaths | None) -> dict[str, Curve]:
    curves = {"km": kaplan_meier(cohort.follow_up, cohort.died)}
    return curves if paths is None else curves | {"ipcw": ipcw_survival(cohort.follow_up, cohort.died, paths)}


class Waitlist:
    """A study of an extract that has passed the gate."""

    def __init__(self, run: Run, extract: Extract, study: Study) -> None:
        self.run, self.extract, self.study = run, extract, study

    @cached_property
    def cohort(self) -> Cohort:
        covariates = needed_covariates(self.extract, self.study.columns, self.study.cohort)
        return self.run("tables:cohort", build_cohort, self.extract, covariates, self.study.cohort)

    def intervals(
        self, section: str, columns: Sequence[str], *, events: Sequence[str] = (), waited_every: float | None = None
    ) -> Intervals:
        """Each model gets intervals of its own columns, so a change to one model leaves the others cached."""
        covariates = self.extract.covariates(columns, self.study.cohort.defaults, user=section)
        every = waited_every if any(map(self.extract.supplies, columns)) else None
        intervals = self.run(
            f"tables:{section}",
            build_intervals,
            self.extract,
            self.cohort,
            covariates,
            events=events,
            waited_every=every,
        )
        for name in (covariate.name for covariate in covariates if covariate.is_text):
            values = intervals.covariates[name].take(intervals.offsets[:-1])
            require_few_levels(values, f"Column {name}", limit=len(values))  # a centre may be a stratum; a name may not
        return intervals

    @property
    def censoring_settings(self) -> CensoringSettings:
        if self.study.censoring is None:
            raise InputError("This method needs a censoring formula.")
        return self.study.censoring

    @cached_property
    def censoring_intervals(self) -> Intervals:
        settings = self.censoring_settings
        keeps_inactive = "active" in parse_formula(settings.formula).columns  # as Tayob & Murray do
        return self.intervals("censoring", settings.columns, events=() if keeps_inactive else settings.events)

    @cached_property
    def censoring(self) -> CensoringModel:
        settings = self.censoring_settings
        return self.run(
            "censoring",
            fit_censoring,
            self.cohort,
            self.censoring_intervals,
            formula=settings.formula,
            events=settings.events,
            strata=settings.strata,
        )

    @cached_property
    def weights(self) -> Weights:
        return self.run("weights", make_weights, self.cohort, self.censoring, cap=self.censoring_settings.weight_cap)

    def require_deaths(self) -> None:
        if not self.cohort.died.any():
            raise ModelError("The cohort has no deaths, so survival cannot be modelled. Check the outcome column.")

    def findings(self) -> Findings:
        """The cohort's counts, the censoring model and the survival curves."""
        cohort, settings = self.cohort, self.study.censoring
        counts = {
            "candidates": len(cohort),
            "people": len(np.unique(cohort.person)),
            "outcomes": {outcome: int(cohort.ended_in([outcome]).sum()) for outcome in OUTCOMES},
            "excluded": cohort.excluded,
            "defaulted": cohort.defaulted,
            "zero_follow_up": int(cohort.rows["is_same_day"].sum()),
        }
        self.require_deaths()
        curves = self.run("survival", survival_curves, cohort, self.weights.paths if settings else None)
        findings = Findings(curves=curves, facts={"cohort": counts})
        return findings | censoring_findings(cohort, self.censoring, self.weights, settings) if settings else findings
