"""The steps of the post-transplant models. Each runs once, when it is first needed."""

from functools import cached_property

import numpy as np

from waitmark.analyses.post_transplant.regression import RestrictedMean, fit_recipient_cox, fit_restricted_mean
from waitmark.analyses.post_transplant.selection import (
    SelectionCorrection,
    SelectionModel,
    correct_for_selection,
    fit_selection,
    selected_recipients,
)
from waitmark.analyses.steps import fitting
from waitmark.analyses.urgency.models import HazardModel
from waitmark.analyses.waitlist import Waitlist
from waitmark.errors import InputError
from waitmark.formulas.syntax import parse_formula
from waitmark.settings import PostTransplantSettings, SelectionSettings
from waitmark.stats.arrays import Bools
from waitmark.warehouse.recipients import (
    Population,
    Recipients,
    build_population,
    build_recipients,
    require_recipients,
)


class PostTransplant:
    """Fits the models of survival after a transplant to one waitlist's recipients.

    An extract without recipients is refused as soon as this is made, before anything is fitted.
    """

    def __init__(self, waitlist: Waitlist, settings: PostTransplantSettings) -> None:
        require_recipients(waitlist.extract)
        self.waitlist, self.settings, self.run = waitlist, settings, waitlist.run
        self.horizon = waitlist.extract.clock.round(settings.horizon)

    @cached_property
    def recipients(self) -> Recipients:
        """The recipients, with their covariates and their follow-up from transplant."""
        waitlist, columns = self.waitlist, parse_formula(self.settings.formula).columns
        return self.run(
            "tables:recipients", build_recipients, waitlist.extract, waitlist.cohort, columns, waitlist.study.cohort
        )

    @cached_property
    def formula(self) -> str:
        """The study's formula, less any default term that cannot be estimated among the recipients."""
        return self.waitlist.fitted_formula("post_transplant", self.settings.formula, self.recipients.covariates)

    @property
    def _selection_settings(self) -> SelectionSettings:
        if self.settings.selection is None:
            raise InputError("This method needs a selection formula.")
        return self.settings.selection

    @cached_property
    def population(self) -> Population:
        """The candidates on whom the selection model is fitted, with their covariates at listing."""
        waitlist, settings = self.waitlist, self._selection_settings
        return self.run(
            "tables:selection",
            build_population,
            waitlist.extract,
            waitlist.cohort,
            parse_formula(settings.formula).columns,
            waitlist.study.cohort,
            selected=settings.selected,
        )

    @cached_property
    def in_cox(self) -> Bools:
        """Which recipients the Cox models use: those who count as selected, or all if there is no selection model.

        The weighted and unweighted models use the same recipients, so that they differ by the weights alone.
        """
        if self.settings.selection is None:
            return np.ones(len(self.recipients), bool)
        return selected_recipients(self.recipients, self.population)

    @cached_property
    def restricted_mean(self) -> RestrictedMean:
        """The regression of the days lived after a transplant, up to the horizon."""
        settings = self.settings
        with fitting("post-transplant model (restricted-mean)"):
            return self.run(
                "post-transplant:restricted-mean",
                fit_restricted_mean,
                self.recipients,
                formula=self.formula,
                horizon=self.horizon,
                scale=settings.scale,
            )

    @cached_property
    def cox(self) -> HazardModel:
        """The unweighted Cox model for death after a transplant."""
        formula, horizon = self.formula, self.horizon
        with fitting("post-transplant model (cox)"):
            return self.run(
                "post-transplant:cox", fit_recipient_cox, self.recipients, self.in_cox, formula=formula, horizon=horizon
            )

    @cached_property
    def selection(self) -> SelectionModel:
        """The logistic model of which candidates are selected for a transplant."""
        stated, rows = self._selection_settings.formula, self.population.covariates
        formula = self.waitlist.fitted_formula("post_transplant.selection", stated, rows)
        with fitting("selection model"):
            return self.run("selection", fit_selection, self.population, formula=formula)

    @cached_property
    def correction(self) -> SelectionCorrection:
        """The Cox model weighted for selection, and its comparison with the unweighted one."""
        settings, selection = self._selection_settings, self.selection
        with fitting("post-transplant model (selection-cox)"):
            return self.run(
                "post-transplant:selection-cox",
                correct_for_selection,
                self.recipients,
                self.population,
                selection,
                formula=self.formula,
                horizon=self.horizon,
                cap=settings.weight_cap,
                draws=settings.band_draws,
                seed=self.waitlist.study.seed,
            )
