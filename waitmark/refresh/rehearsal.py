"""Builds the tables and designs of a study's models with no fit, so that `waitmark check` meets the study's faults."""

from collections.abc import Iterator
from functools import singledispatch

import numpy as np
import pandas as pd

from waitmark.analyses.auxiliary.chain import Auxiliary
from waitmark.analyses.findings import Notice
from waitmark.analyses.landmark.chain import Landmark
from waitmark.analyses.left_out import left_out
from waitmark.analyses.post_transplant.chain import PostTransplant
from waitmark.analyses.quality.chain import Quality
from waitmark.analyses.steps import fitting, run_directly
from waitmark.analyses.truth import latent_deaths
from waitmark.analyses.urgency.chain import Urgency
from waitmark.analyses.urgency.completion import Matching
from waitmark.analyses.waitlist import Waitlist
from waitmark.errors import ModelError
from waitmark.formulas.design import fit_design
from waitmark.intake.folder import SourceFile
from waitmark.refresh.analysis import Analysis
from waitmark.refresh.gating import GatedExtract
from waitmark.settings import Section
from waitmark.stats.rank import require_full_rank
from waitmark.warehouse.incomplete import Incomplete

_ROWS_PER_TERM = 10  # with fewer, a constant or collinear term is as likely to be the extract's fault as the study's

Designs = Iterator[tuple[str, pd.DataFrame]]  # each formula, with the rows on which it would be fitted


class _Unimputed(Waitlist):
    """A waitlist in which a neighbouring row's value stands for a missing one, since imputing is itself a fit."""

    def complete(
        self, name: str, incomplete: Incomplete, model: Section | None = None, *, is_reported: bool = True
    ) -> list[pd.DataFrame]:
        return [incomplete.values[list(incomplete.missing)].ffill().bfill()]


def rehearse(gated: GatedExtract, truth: SourceFile | None) -> tuple[Notice, ...]:
    """Raise the error that a run of this study would meet before any fit. Returns a warning for each model left out."""
    waitlist, notices = _Unimputed(run_directly, gated.extract, gated.study), []
    chains = Analysis(waitlist, truth).chains
    if truth:
        latent_deaths(waitlist.cohort, truth)
    if censoring := gated.study.censoring:
        with fitting("censoring model"):
            for formula in filter(None, (waitlist.censoring_formula, censoring.removal)):
                _require_design(formula, waitlist.censoring_intervals.covariates)
    for (section, _), chain in zip(gated.study.models.items(), chains, strict=True):
        try:
            with fitting(f"{section.replace('_', '-')} model"):
                for formula, rows in _designs(chain):
                    _require_design(formula, rows)
        except ModelError as error:
            if chain is chains[0]:
                raise
            notices.append(left_out(error, "it, or that part of it,"))
    return tuple(notices)


def _require_design(formula: str, rows: pd.DataFrame) -> None:
    try:
        x, encoding = fit_design(formula, rows, intercept=False)
    except ModelError:
        if len(rows) > _ROWS_PER_TERM:
            raise
        return
    if len(x) > _ROWS_PER_TERM * x.shape[1]:
        size = np.einsum("ij,ij->j", x, x)
        x -= x.mean(axis=0)
        require_full_rank(x.T @ x, encoding.terms, size=size * 1e-10)


@singledispatch
def _designs(chain: object) -> Designs:
    """Build a chain's tables, and yield its formulas. A model that is not registered here has none to try."""
    yield from ()


@_designs.register
def _(chain: Urgency) -> Designs:
    Matching.of(chain.settings).limits(chain.intervals)
    method = chain.settings.primary
    yield chain.formula(method), chain.rows(method).covariates
    if chain.settings.working:
        fit_design(chain.settings.working, chain.windows.covariates)  # a penalty would mend its rank


@_designs.register
def _(chain: Landmark) -> Designs:
    yield chain.design.encoding.formula, chain.sections.covariates


@_designs.register
def _(chain: PostTransplant) -> Designs:
    yield chain.formula, chain.recipients.covariates
    if selection := chain.settings.selection:
        chain.period_failure = "not tried" if selection.adapt_within else ""  # trying it is a fit
        if "post_transplant.selection" in chain.waitlist.default_terms:
            _ = chain.population
        else:
            yield selection.formula, chain.population.covariates


@_designs.register
def _(chain: Auxiliary) -> Designs:
    _ = chain.candidates, chain.groups
    yield from ()


@_designs.register
def _(chain: Quality) -> Designs:
    _ = chain.time, chain.groups
    yield chain.settings.formula, chain.intervals.at_listing()
