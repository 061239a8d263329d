"""The steps that every waitlist model starts from. Each runs once, when it is first needed."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, replace
from typing import Literal

import numpy as np
import pandas as pd

from waitmark.analyses.censoring import (
    CensoringModel,
    Weights,
    at_risk,
    censoring_findings,
    fit_censoring,
    make_weights,
    pool_exit_models,
)
from waitmark.analyses.concurrency import Memo, in_each_set, once
from waitmark.analyses.default_terms import default_terms, without_idle_terms
from waitmark.analyses.effects import penalised_terms
from waitmark.analyses.findings import Findings, Notice
from waitmark.analyses.missing.coding import Shapes
from waitmark.analyses.missing.completion import CompletedTable, completed_sets, filled
from waitmark.analyses.missing.pooling import pool_survival
from waitmark.analyses.steps import Labelled, Run, fitting, for_set
from waitmark.errors import InputError, ModelError
from waitmark.formulas.design import Encoding
from waitmark.formulas.syntax import parse_formula
from waitmark.formulas.transforms import require_few_levels
from waitmark.layouts.catalogue import LAYOUTS
from waitmark.settings import CensoringSettings, ModelSettings, Section, Study
from waitmark.stats.arrays import Bools, Ints, count_distinct
from waitmark.stats.curves import Curve, ipcw_survival, kaplan_meier
from waitmark.stats.estimate import Estimate
from waitmark.stats.weights import HazardPaths
from waitmark.warehouse.cohort import OUTCOMES, Cohort, build_cohort, needed_covariates, screened
from waitmark.warehouse.extract import Extract
from waitmark.warehouse.incomplete import Incomplete, build_incomplete
from waitmark.warehouse.intervals import Intervals, build_intervals
from waitmark.warehouse.needs import needs_score


def survival_curves(cohort: Cohort, paths: HazardPaths | None) -> dict[str, Curve]:
    """The cohort's Kaplan-Meier curve and, given the censoring hazards in `paths`, its weighted curve."""
    curves = {"km": kaplan_meier(cohort.follow_up, cohort.died)}
    return curves if paths is None else curves | {"ipcw": ipcw_survival(cohort.follow_up, cohort.died, paths)}


class Waitlist:
    """The cohort, censoring models and weights that a study's models share. The extract must have passed the gate.

    `left_out` collects a notice for each default term that a fit had to drop, and `imputed` each table that was
    completed, under the name of those whom it describes.

    Where missing covariates are imputed, there is one `Waitlist` for each completed set. This is the first, and `sets`
    gives them all. A model is fitted on each, and the fits are pooled. What only describes the cohort, such as the
    weights' diagnostics, comes from the first.
    """

    def __init__(self, run: Run, extract: Extract, study: Study) -> None:
        self.run, self.extract, self.study = run, extract, study
        self.left_out: list[Notice] = []
        self.gate_warnings: tuple[Notice, ...] = ()  # kept here by a Python call, which has no report to carry them
        self.imputed: dict[str, CompletedTable] = {}
        self.number = 0
        self._formulas: Memo[tuple[str, str, str], str] = Memo()
        self._observed: Memo[object, Intervals] = Memo()

    @property
    def first(self) -> "Waitlist":
        """The first completed set."""
        return self

    @once
    def cohort(self) -> Cohort:
        """The candidates who are analysed, with their follow-up and outcomes."""
        covariates = needed_covariates(self.extract, self.study.columns, self.study.cohort)
        settings, is_needed = self.study.cohort, needs_score(self.study)
        return self.run("tables:cohort", build_cohort, self.extract, covariates, settings, needs_score=is_needed)

    # Missing covariates

    @property
    def missing(self) -> dict[str, int]:
        """For each covariate that is imputed, the number of candidates who lack it at listing."""
        return self.cohort.missing if self.study.cohort.missing == "impute" else {}

    @once
    def incomplete(self) -> Incomplete:
        """The models' covariates as they were observed at listing, with what helps to impute them."""
        covariates = needed_covariates(self.extract, self.study.columns, self.study.cohort)
        return self.run("tables:missing", build_incomplete, self.extract, self.cohort, screened(covariates))

    @once
    def completed(self) -> list[pd.DataFrame]:
        """The imputed covariates of each completed set, with a row for each candidate."""
        return self.complete("candidates", self.incomplete)

    def complete(
        self, name: str, incomplete: Incomplete, model: Section | None = None, *, is_reported: bool = True
    ) -> list[pd.DataFrame]:
        """Draw the completed sets of a table, for the settings `model` or else for all the waitlist's models.

        They are noted in `imputed` under this name, unless they are not to be reported.
        """
        study, zeros = self.study, LAYOUTS[self.extract.layout].zero_if_not_applicable
        shapes = Shapes.of(
            [model] if model else [x for x in (study.censoring, *study.models.values()) if x and x.columns]
        )
        incomplete = replace(incomplete, zero_if_not_applicable=zeros)
        sets = completed_sets(self.run, name, incomplete, shapes, count=study.cohort.imputations, seed=study.seed)
        if is_reported:
            self.imputed[name] = CompletedTable(incomplete.values, sets, shapes.factors)
        return sets

    def columns_of(self, model: ModelSettings) -> tuple[str, ...]:
        """The covariates on which a model's fits depend: its own, and the censoring model's if it uses weights."""
        censoring = self.study.censoring
        return (*model.columns, *(censoring.columns if censoring and model.weighted_methods else ()))

    def imputes(self, columns: Iterable[str]) -> bool:
        """Whether any of these columns has imputed values."""
        return not self.first.missing.keys().isdisjoint(columns)

    def sets(self, columns: Iterable[str]) -> tuple["Waitlist", ...]:
        """The completed sets on which to fit a model of these columns. If none is imputed, there is this one alone."""
        return (self, *self._further_sets) if self is self.first and self.imputes(columns) else (self,)

    @once
    def _further_sets(self) -> list["Waitlist"]:
        return [_FurtherSet(self, number) for number in range(1, self.study.cohort.imputations)]

    def draws_per_set(self, draws: int, columns: Iterable[str], *, at_least: int = 2) -> int:
        """This set's share of a method's random draws, which are spread evenly over the completed sets."""
        return max(-(-draws // self.study.cohort.imputations), at_least) if self.imputes(columns) else draws

    @property
    def seed(self) -> int:
        """The seed of this set's random draws. The first set's is the study's own."""
        seed = self.study.seed
        return int(np.random.default_rng([seed, self.number]).integers(2**62)) if self.number else seed

    def filled(self, covariates: pd.DataFrame, candidate: Ints | None = None) -> pd.DataFrame:
        """The covariates with this set's imputed values in the blanks. `candidate` says whose each row is."""
        if not self.imputes(covariates):
            return covariates
        return filled(covariates, self.first.completed[self.number], candidate)

    # Tables

    def intervals(
        self, section: str, columns: Sequence[str], *, events: Sequence[str] = (), waited_every: float | None = None
    ) -> Intervals:
        """Split each candidate's follow-up into intervals in which none of `columns` changes.

        Each model gets intervals of its own columns, so a change to one model leaves the others cached. `events` and
        `waited_every` are as in `build_intervals`. A value that is missing at listing is this set's imputed one.
        """
        observed = self.first.observed_intervals(section, columns, events=events, waited_every=waited_every)
        if not self.imputes(columns):
            return observed
        return replace(observed, covariates=self.filled(observed.covariates, observed.candidate))

    def observed_intervals(
        self, section: str, columns: Sequence[str], *, events: Sequence[str] = (), waited_every: float | None = None
    ) -> Intervals:
        """The same intervals with their missing values left blank. They are built once for all the sets."""
        key = (section, tuple(columns), tuple(events), waited_every)
        return self._observed.of(key, lambda: self._build_intervals(section, columns, events, waited_every))

    def as_observed(self, at_listing: pd.DataFrame) -> pd.DataFrame:
        """The candidates' covariates at listing, with each imputed value blank again."""
        imputed = [name for name in at_listing if name in self.missing]
        return at_listing.assign(**{x: at_listing[x].mask(self.first.incomplete.values[x].isna()) for x in imputed})

    def _build_intervals(
        self, section: str, columns: Sequence[str], events: Sequence[str], waited_every: float | None
    ) -> Intervals:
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
            values = intervals.at_listing()[name]
            # A column may have many levels, as centres do, but not nearly one for each candidate, as names do.
            require_few_levels(values, f"Column {name}", limit=len(values))
        return intervals

    @once
    def default_terms(self) -> dict[str, tuple[str, ...]]:
        """The terms of each formula that is still the layout's default, by section."""
        return default_terms(self.study, self.extract)

    def fitted_formula(
        self, section: str, formula: str, rows: pd.DataFrame, where: str = "", *, selected: Bools | None = None
    ) -> str:
        """The formula to fit: a study's own as it is, or a default one less the terms that `rows` cannot estimate.

        It is decided once, so that every completed set has the same terms. `selected` is as in `without_idle_terms`.
        """
        if section not in self.default_terms:
            return formula

        def decide() -> str:
            terms, setting = self.default_terms[section], f"{section}.formula"
            decided, notices = without_idle_terms(terms, rows, setting, where, selected=selected)
            self.first.left_out.extend(notices)
            return decided

        return self.first._formulas.of((section, formula, where), decide)

    @property
    def fitted_defaults(self) -> dict[str, str]:
        """Each default formula as it was fitted, by section. One for the first window alone is under `first_window`."""
        decided = sorted(self.first._formulas.items())
        return {"first_window" if where else section: formula for (section, _, where), formula in decided}

    # The censoring models and their weights

    @property
    def censoring_settings(self) -> CensoringSettings:
        """The study's `[censoring]` section. Raises `InputError` if there is none."""
        if self.study.censoring is None:
            raise InputError("This method needs a censoring formula.")
        return self.study.censoring

    @property
    def censoring_events(self) -> tuple[str, ...]:
        """The `events` with which to build intervals for the censoring models.

        Inactive time is marked, so that it can be left out of the risk set for transplant, unless the formula has
        `active` as a covariate.
        """
        settings = self.censoring_settings
        keeps_inactive = "active" in parse_formula(settings.formula).columns  # as Tayob & Murray do
        needs_status = "transplant" in settings.events and not keeps_inactive
        return ("transplant",) * needs_status

    @once
    def censoring_intervals(self) -> Intervals:
        """The intervals on which the censoring models are fitted."""
        return self.intervals("censoring", self.censoring_settings.columns, events=self.censoring_events)

    @once
    def censoring_formula(self) -> str:
        """The censoring formula, less any default term that cannot be estimated."""
        settings = self.censoring_settings
        if "censoring" not in self.default_terms:
            return settings.formula
        rows = self.censoring_intervals.covariates[at_risk(self.censoring_intervals, settings.events)]
        return self.fitted_formula("censoring", settings.formula, rows)

    @once
    def censoring(self) -> CensoringModel:
        """The fitted censoring model: the Cox model for transplant, or for whichever exits `events` lists."""
        return self._exit_model("censoring", self.censoring_formula, self.censoring_settings.events)

    @once
    def exit_models(self) -> tuple[CensoringModel, ...]:
        """The censoring model and then, if the study has one, the removal model."""
        removal = self.censoring_settings.removal
        return (self.censoring, self._exit_model("removal", removal, ("removed",))) if removal else (self.censoring,)

    def _exit_model(self, name: str, formula: str, events: Sequence[str]) -> CensoringModel:
        tables, strata = (self.cohort, self.censoring_intervals), self.censoring_settings.strata
        penalises: Literal["any", "rare"] = "any" if name in self.default_terms else "rare"
        with fitting(f"{name} model"):
            return self.run(
                name, fit_censoring, *tables, formula=formula, events=events, strata=strata, penalises=penalises
            )

    @property
    def penalty_warnings(self) -> tuple[Notice, ...]:
        """Warn of each of `exit_models` that needed a penalty in any completed set."""
        by_model = zip(*(each.exit_models for each in self.weighted_sets), strict=True)
        return tuple(
            notice
            for name, models in zip(("censoring", "removal"), by_model, strict=False)
            for notice in penalised_terms((t for x in models if x.fit for t in x.fit.penalised), f"The {name} model")
        )

    @property
    def weighted_sets(self) -> tuple["Waitlist", ...]:
        """The completed sets that have weights of their own. They all share the first's if those impute nothing."""
        return self.sets(self.censoring_settings.columns)

    @property
    def exit_fits(self) -> list[tuple[Estimate, Encoding] | None]:
        """Each of `exit_models` as it is published: pooled over the completed sets, or None if it had no events."""
        intervals = self.censoring_intervals
        return [
            pool_exit_models(models, intervals)
            for models in zip(*(x.exit_models for x in self.weighted_sets), strict=True)
        ]

    @once
    def weights(self) -> Weights:
        """The inverse probability of censoring weights, with their diagnostics."""
        return self.run("weights", make_weights, self.cohort, self.exit_models, cap=self.censoring_settings.weight_cap)

    def curves(self, step: str = "survival") -> dict[str, Curve]:
        """The Kaplan-Meier curve and, with a censoring model, the weighted curve pooled over the completed sets."""
        if self.study.censoring is None:
            return self.run(step, survival_curves, self.cohort, None)
        each = in_each_set(self.weighted_sets, lambda x: x.run(step, survival_curves, x.cohort, x.weights.paths))
        return each[0] | {"ipcw": pool_survival([curves["ipcw"] for curves in each])}

    def with_censoring(self, settings: CensoringSettings) -> "Waitlist":
        """The same cohort and completed sets, under another censoring model on the study's columns."""
        other = Waitlist(self.run, self.extract, self.study.model_copy(update={"censoring": settings}))
        other.cohort = self.cohort
        if self.missing:
            other.completed = self.completed
        return other

    def as_known_on(self, day: float, label: str) -> "Waitlist":
        """The list as it was known on a day of the extract's calendar, with one completed set drawn from that alone."""
        settings = self.study.cohort.model_copy(update={"imputations": 1})
        other = Waitlist(Labelled(self.run, label), self.extract, self.study.model_copy(update={"cohort": settings}))
        covariates = needed_covariates(self.extract, self.study.columns, self.study.cohort)
        tables, is_needed = (self.extract, covariates, settings), needs_score(self.study)
        other.cohort = other.run("tables:cohort", build_cohort, *tables, needs_score=is_needed, until=day)
        return other

    def part(self, chosen: Bools, label: str) -> "Waitlist":
        """Some of the candidates as a list of their own. They keep their imputed values, and get their own weights."""
        other = Waitlist(Labelled(self.run, label), self.extract, self.study)
        other.cohort = self.cohort.part(chosen)
        if self.missing:
            other.completed = [values[chosen].reset_index(drop=True) for values in self.completed]
        return other

    def require_deaths(self) -> None:
        """Raise `ModelError` if nobody in the cohort died."""
        if not self.cohort.died.any():
            raise ModelError("The cohort has no deaths, so survival cannot be modelled. Check the outcome column.")

    def findings(self) -> Findings:
        """The cohort's counts, the censoring model and the survival curves."""
        cohort, settings = self.cohort, self.study.censoring
        counts = {
            "candidates": len(cohort),
            "people": count_distinct(cohort.person),
            "outcomes": {outcome: int(cohort.ended_in([outcome]).sum()) for outcome in OUTCOMES},
            "excluded": cohort.excluded,
            "defaulted": cohort.defaulted,
            "zero_follow_up": int(cohort.rows["is_same_day"].sum()),
        }
        self.require_deaths()
        findings = Findings(curves=self.curves(), facts={"cohort": counts, "clock": asdict(cohort.clock)})
        if settings is None:
            return findings
        findings |= censoring_findings(cohort, self.exit_models, self.exit_fits, self.weights, settings)
        return findings | Findings(warnings=self.penalty_warnings)


class _FurtherSet(Waitlist):
    """A completed set after the first. It shares with that one whatever no imputed value can change."""

    def __init__(self, first: Waitlist, number: int) -> None:
        super().__init__(for_set(first.run, number), first.extract, first.study)
        self._first, self.number = first, number
        self.cohort, self.default_terms = first.cohort, first.default_terms

    @property
    def first(self) -> Waitlist:
        return self._first

    @property
    def _has_own_weights(self) -> bool:
        return self.imputes(self.censoring_settings.columns)

    @once
    def censoring(self) -> CensoringModel:
        return super().censoring if self._has_own_weights else self.first.censoring

    @once
    def exit_models(self) -> tuple[CensoringModel, ...]:
        return super().exit_models if self._has_own_weights else self.first.exit_models

    @once
    def weights(self) -> Weights:
        return super().weights if self._has_own_weights else self.first.weights
