"""The steps that every waitlist model starts from. Each runs once, when it is first needed."""

from collections.abc import Sequence
from dataclasses import asdict
from functools import cached_property

import numpy as np
import pandas as pd

from waitmark.analyses.censoring import (
    CensoringModel,
    Weights,
    at_risk,
    censoring_findings,
    fit_censoring,
    make_weights,
)
from waitmark.analyses.default_terms import default_terms, without_idle_terms
from waitmark.analyses.findings import Findings, Notice
from waitmark.analyses.steps import Run, fitting
from waitmark.errors import InputError, ModelError
from waitmark.formulas.syntax import parse_formula
from waitmark.formulas.transforms import require_few_levels
from waitmark.settings import CensoringSettings, Study
from waitmark.stats.curves import Curve, ipcw_survival, kaplan_meier
from waitmark.stats.weights import HazardPaths
from waitmark.warehouse.cohort import OUTCOMES, Cohort, build_cohort, needed_covariates
from waitmark.warehouse.extract import Extract
from waitmark.warehouse.intervals import Intervals, build_intervals
from waitmark.warehouse.needs import needs_score


def survival_curves(cohort: Cohort, paths: HazardPaths | None) -> dict[str, Curve]:
    """The cohort's Kaplan-Meier curve and, given the censoring hazards in `paths`, its weighted curve."""
    curves = {"km": kaplan_meier(cohort.follow_up, cohort.died)}
    return curves if paths is None else curves | {"ipcw": ipcw_survival(cohort.follow_up, cohort.died, paths)}


class Waitlist:
    """The cohort, censoring models and weights that a study's models share. The extract must have passed the gate.

    `left_out` collects a notice for each default term that a fit had to drop.
    """

    def __init__(self, run: Run, extract: Extract, study: Study) -> None:
        self.run, self.extract, self.study = run, extract, study
        self.left_out: list[Notice] = []

    @cached_property
    def cohort(self) -> Cohort:
        """The candidates who are analysed, with their follow-up and outcomes."""
        covariates = needed_covariates(self.extract, self.study.columns, self.study.cohort)
        settings, is_needed = self.study.cohort, needs_score(self.study)
        return self.run("tables:cohort", build_cohort, self.extract, covariates, settings, needs_score=is_needed)

    def intervals(
        self, section: str, columns: Sequence[str], *, events: Sequence[str] = (), waited_every: float | None = None
    ) -> Intervals:
        """Split each candidate's follow-up into intervals in which none of `columns` changes.

        Each model gets intervals of its own columns, so a change to one model leaves the others cached. `events` and
        `waited_every` are as in `build_intervals`.
        """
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
            # A column may have many levels, as centres do, but not nearly one for each candidate, as names do.
            require_few_levels(values, f"Column {name}", limit=len(values))
        return intervals

    @cached_property
    def default_terms(self) -> dict[str, tuple[str, ...]]:
        """The terms of each formula that is still the layout's default, by section."""
        return default_terms(self.study, self.extract)

    def fitted_formula(self, section: str, formula: str, rows: pd.DataFrame, where: str = "") -> str:
        """The formula to fit: a study's own as it is, or a default one less the terms that `rows` cannot estimate."""
        if section not in self.default_terms:
            return formula
        formula, notices = without_idle_terms(self.default_terms[section], rows, f"{section}.formula", where)
        self.left_out += notices
        return formula

    @property
    def censoring_settings(self) -> CensoringSettings:
        """The study's `[censoring]` section. Raises `InputError` if there is none."""
        if self.study.censoring is None:
            raise InputError("This method needs a censoring formula.")
        return self.study.censoring

    @cached_property
    def censoring_intervals(self) -> Intervals:
        """The intervals on which the censoring models are fitted.

        Inactive time is marked, so that it can be left out of the risk set for transplant, unless the formula has
        `active` as a covariate.
        """
        settings = self.censoring_settings
        keeps_inactive = "active" in parse_formula(settings.formula).columns  # as Tayob & Murray do
        needs_status = "transplant" in settings.events and not keeps_inactive
        return self.intervals("censoring", settings.columns, events=("transplant",) * needs_status)

    @cached_property
    def censoring(self) -> CensoringModel:
        """The fitted censoring model: the Cox model for transplant, or for whichever exits `events` lists."""
        settings, intervals = self.censoring_settings, self.censoring_intervals
        formula = settings.formula
        if "censoring" in self.default_terms:
            formula = self.fitted_formula(
                "censoring", formula, intervals.covariates[at_risk(intervals, settings.events)]
            )
        return self._exit_model("censoring", formula, settings.events)

    @cached_property
    def exit_models(self) -> tuple[CensoringModel, ...]:
        """The censoring model and then, if the study has one, the removal model."""
        removal = self.censoring_settings.removal
        return (self.censoring, self._exit_model("removal", removal, ("removed",))) if removal else (self.censoring,)

    def _exit_model(self, name: str, formula: str, events: Sequence[str]) -> CensoringModel:
        tables, strata = (self.cohort, self.censoring_intervals), self.censoring_settings.strata
        with fitting(f"{name} model"):
            return self.run(name, fit_censoring, *tables, formula=formula, events=events, strata=strata)

    @cached_property
    def weights(self) -> Weights:
        """The inverse probability of censoring weights, with their diagnostics."""
        return self.run("weights", make_weights, self.cohort, self.exit_models, cap=self.censoring_settings.weight_cap)

    def require_deaths(self) -> None:
        """Raise `ModelError` if nobody in the cohort died."""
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
        findings = Findings(curves=curves, facts={"cohort": counts, "clock": asdict(cohort.clock)})
        return findings | censoring_findings(cohort, self.exit_models, self.weights, settings) if settings else findings
