"""A bootstrap by person over the whole chain: censoring model, weights, working model, imputation and regression."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from waitmark.analyses.steps import batches, run_directly
from waitmark.analyses.urgency.chain import Urgency
from waitmark.analyses.urgency.models import DaysModel, HazardModel
from waitmark.analyses.waitlist import Waitlist
from waitmark.errors import ModelError, WaitmarkError
from waitmark.settings import UNWEIGHTED_METHODS, Study, UrgencyMethod
from waitmark.stats.arrays import Floats, Ints, floats, ints, offsets_of
from waitmark.stats.estimate import Estimate
from waitmark.warehouse.cohort import Cohort
from waitmark.warehouse.extract import Extract
from waitmark.warehouse.intervals import Intervals
from waitmark.warehouse.windows import Windows

BATCH = 25
MAX_FAILED_SHARE = 0.1


@dataclass(frozen=True)
class Tables:
    """The warehouse's part of an analysis, which a resample reuses."""

    cohort: Cohort
    censoring: Intervals | None
    intervals: Intervals
    windows: Windows


def _rows_of(owner: Ints, chosen: Ints) -> tuple[Ints, Ints]:
    """The rows of each chosen owner, and the position in `chosen` that each belongs to. Rows are sorted by owner."""
    offsets = offsets_of(owner, int(owner[-1]) + 1)
    counts = np.diff(offsets)[chosen]
    position = np.repeat(np.arange(len(chosen)), counts)
    return ints(offsets[chosen][position] + np.arange(len(position)) - (np.cumsum(counts) - counts)[position]), ints(
        position
    )


def _resampled_intervals(intervals: Intervals, chosen: Ints) -> Intervals:
    rows, candidate = _rows_of(intervals.candidate, chosen)
    covariates = intervals.covariates.take(rows).reset_index(drop=True)
    return Intervals(candidate, intervals.start[rows], intervals.stop[rows], intervals.is_active[rows], covariates, 0)


def resample(tables: Tables, rng: np.random.Generator) -> Tables:
    """People are drawn with replacement, with all of their registrations. Each draw is a new person."""
    cohort, windows = tables.cohort, tables.windows
    order, people = np.argsort(cohort.person, kind="stable"), cohort.person.max() + 1
    members, person = _rows_of(cohort.person[order], rng.integers(0, people, people))
    chosen = ints(order[members])
    rows, candidate = _rows_of(windows.candidate, chosen)
    covariates = windows.covariates.take(rows).reset_index(drop=True)
    return Tables(
        replace(cohort, rows=cohort.rows.take(chosen).reset_index(drop=True).assign(person=person)),
        tables.censoring and _resampled_intervals(tables.censoring, chosen),
        _resampled_intervals(tables.intervals, chosen),
        Windows(candidate, windows.number[rows], windows.start[rows], covariates, windows.horizon),
    )


def refit(numbers: range, tables: Tables, study: Study, method: UrgencyMethod, model: DaysModel) -> Floats:
    """One row of coefficients for each resample; NaN where a model fails or a level is lost."""
    assert study.urgency
    coefs = np.full((len(numbers), len(model.estimate.terms)), np.nan)
    for row, number in enumerate(numbers):
        rng = np.random.default_rng([study.seed, number])
        drawn = resample(tables, rng)
        waitlist = Waitlist(run_directly, _NO_EXTRACT, study.model_copy(update={"seed": int(rng.integers(2**62))}))
        chain = Urgency(waitlist, study.urgency)
        waitlist.cohort, chain.intervals, chain.windows = drawn.cohort, drawn.intervals, drawn.windows
        if drawn.censoring:
            waitlist.censoring_intervals = drawn.censoring
        try:
            coefs[row] = _on_original_terms(chain.model(method), model, chain.rows(method))
        except WaitmarkError:
            continue
    return coefs


_NO_EXTRACT = Extract("plain", {}, {}, False, {}, Path())  # a resample's tables are given, so nothing is queried


def _on_original_terms(refitted: DaysModel, original: DaysModel, rows: Windows) -> Floats:
    """A resample has its own knots and scalings, so its predictor is projected onto the original terms."""
    if refitted.encoding.terms != original.encoding.terms:
        raise ModelError("a level is missing from the resample")
    if refitted.encoding.transforms == original.encoding.transforms:
        return refitted.estimate.coef
    x, predictor = (
        original.encoding.matrix(rows.covariates),
        refitted.encoding.matrix(rows.covariates) @ refitted.estimate.coef,
    )
    return floats(np.linalg.lstsq(x if original.encoding.intercept else x - x.mean(axis=0), predictor)[0])


def bootstrapped(urgency: Urgency, method: UrgencyMethod) -> tuple[DaysModel, int]:
    """The method's model, with the bootstrap's covariance if the settings ask for one, and how many resamples failed."""
    model, waitlist, samples = urgency.model(method), urgency.waitlist, urgency.settings.bootstrap
    if not samples:
        return model, 0
    censoring = None if method in UNWEIGHTED_METHODS else waitlist.censoring_intervals
    tables = Tables(waitlist.cohort, censoring, urgency.intervals, urgency.windows)
    own = urgency.settings.model_copy(update={"bootstrap": 0, "methods": (method,), "primary": method})
    study = Study.model_construct(seed=waitlist.study.seed, censoring=waitlist.study.censoring, urgency=own)
    coefs = np.vstack(
        urgency.run.map(f"bootstrap:{method}", refit, batches(samples, BATCH), tables, study, method, model)
    )
    kept = coefs[~np.isnan(coefs).any(axis=1)]
    if len(kept) < (1 - MAX_FAILED_SHARE) * samples:
        raise ModelError(
            f"The bootstrap of {method} failed in {samples - len(kept)} of {samples} resamples. Merge rare levels, or set "
            "bootstrap = 0."
        )
    changes: dict[str, Any] = {"cov": np.atleast_2d(np.cov(kept, rowvar=False)), "df": float(len(kept) - 1)}
    if isinstance(model, HazardModel):
        return replace(model, estimate=replace(model.estimate, **changes)), samples - len(kept)
    estimate = Estimate(terms=model.estimate.terms, coef=model.estimate.coef, **changes)
    return replace(model, estimate=estimate), samples - len(kept)
