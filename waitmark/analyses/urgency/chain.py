"""The urgency model: each method fitted on each completed set, and pooled."""

from dataclasses import dataclass, field, replace

import pandas as pd

from waitmark.analyses.findings import Notice
from waitmark.analyses.futures import Bundle, Future, derive
from waitmark.analyses.left_out import without_failed
from waitmark.analyses.missing.pooling import pool_models
from waitmark.analyses.scores.fitted import model_score
from waitmark.analyses.scores.score import Score
from waitmark.analyses.steps import in_set, pooled
from waitmark.analyses.terms import Terms
from waitmark.analyses.urgency.bootstrap import Bootstrapped, bootstrapped
from waitmark.analyses.urgency.methods import Fit, fit_methods, fitting_method, is_penalised, starts_from
from waitmark.analyses.urgency.models import DaysModel
from waitmark.analyses.urgency.tables import UrgencyTables, method_terms, urgency_tables
from waitmark.analyses.waitlist import Waitlist
from waitmark.settings import UrgencySettings


@dataclass(frozen=True)
class Urgency(Bundle):
    """The urgency methods' fits. Each dictionary is keyed by method, in the study's order."""

    settings: UrgencySettings
    fits: dict[str, list[Fit]]  # one for each completed set
    models: dict[str, Future[DaysModel]]  # pooled over those
    published: dict[str, Future[Bootstrapped]] = field(default_factory=dict)  # see `with_bootstrap`
    left_out: tuple[Notice, ...] = ()
    further: str | None = None  # its name, if it is one of the study's further scores

    def name_of(self, method: str) -> str:
        """What the published tables call a method's fit."""
        return self.further or method

    @property
    def primary(self) -> Fit:
        """The primary method's fit to the first completed set."""
        return self.fits[self.settings.primary][0]

    @property
    def tables(self) -> UrgencyTables:
        """The tables of the first completed set."""
        return self.primary.inputs.tables

    @property
    def at_listing(self) -> Future[pd.DataFrame]:
        """Each candidate's covariates at listing, in the first completed set."""
        return self.tables.first_window.part("covariates")

    @property
    def terms(self) -> list[Future[Terms]]:
        """The terms of the methods that use all windows, and of those that use the first."""
        return list({fit.inputs.kind.uses_all_windows: fit.inputs.terms for fit, *_ in self.fits.values()}.values())

    @property
    def score(self) -> Future[Score]:
        """The primary method's model as a score."""
        return derive(model_score, self.name_of(self.settings.primary), self.models[self.settings.primary])

    def is_penalised(self, method: str) -> bool:
        """Whether the method's regression, or its working model, needed a penalty in any completed set."""
        return any(map(is_penalised, self.fits[method]))


def fit_urgency(waitlist: Waitlist, settings: UrgencySettings, *, needs_errors: bool = True) -> Urgency:
    """Submit every step of the urgency methods, from their tables to their pooled models.

    The first completed set decides the terms, and the working models of the others begin from its own.
    """
    first, *others = urgency_tables(waitlist, settings)
    terms = method_terms(first)
    sets = [fit_methods(first, waitlist.censoring_in(0), terms, needs_errors=needs_errors)]
    for number, tables in enumerate(others, start=1):
        with in_set(number):
            sets.append(fit_methods(tables, waitlist.censoring_in(number), terms, starts_from(sets[0])))
    fits, models = {method: [own[method] for own in sets] for method in settings.methods}, {}
    for method, own in fits.items():
        with fitting_method(method):
            models[method] = pooled(method, pool_models, [x.model for x in own], own[0].inputs.rows.part("covariates"))
    return Urgency(settings, fits, models)


def with_bootstrap(urgency: Urgency, excess_risk: float = 1.0) -> Urgency:
    """Add the models as they are published: with the bootstrap's covariance, if the settings ask for one."""
    published = {x: bootstrapped(own, urgency.models[x], excess_risk) for x, own in urgency.fits.items()}
    return replace(urgency, published=published)


def fitted_methods(urgency: Urgency) -> Urgency:
    """Wait for the published models, and leave out each method that failed. The primary one's failure is raised."""
    results = {method: (urgency.models[method], own) for method, own in urgency.published.items()}
    settings, left_out = without_failed(urgency.settings, results, main=urgency.settings.primary)
    fits, models = {x: urgency.fits[x] for x in settings.methods}, {x: urgency.models[x] for x in settings.methods}
    published = {x: urgency.published[x] for x in settings.methods}
    return replace(urgency, settings=settings, fits=fits, models=models, published=published, left_out=left_out)
