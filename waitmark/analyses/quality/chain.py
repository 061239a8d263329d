"""The steps of each quality method."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from operator import getitem
from typing import Any

import numpy as np
import pandas as pd

from waitmark.analyses.findings import Notice
from waitmark.analyses.futures import Bundle, Future, derive
from waitmark.analyses.groups import group_codes, labelled_groups
from waitmark.analyses.left_out import without_failed
from waitmark.analyses.missing.pooling import pool_estimates
from waitmark.analyses.quality.health import read_health, require_positive_start
from waitmark.analyses.quality.models import regress
from waitmark.analyses.steps import each_set, fitting, pooled, submit
from waitmark.analyses.waitlist import Waitlist, draws_per_set
from waitmark.errors import InputError
from waitmark.formulas.design import Encoding, fit_design
from waitmark.settings import QualitySettings
from waitmark.stats.arrays import Floats, Ints, floats, ints
from waitmark.stats.estimate import Estimate, Scale
from waitmark.stats.pseudo import on_scale
from waitmark.stats.quality import QualityPaths, mean_and_pseudo
from waitmark.stats.quality_imputation import QualityImputations, impute_quality
from waitmark.warehouse.cohort import Cohort
from waitmark.warehouse.extract import Extract
from waitmark.warehouse.intervals import Intervals
from waitmark.warehouse.quality import QualityTime, build_quality_time

MAX_EXACT_UTILITIES = 20  # a utility column with more values than this is matched within a tolerance
UTILITY_TOLERANCE = 0.05


@dataclass(frozen=True)
class QualityTables(Bundle):
    """One completed set's intervals, with its seed and its share of the imputations."""

    extract: Extract
    cohort: Future[Cohort]
    intervals: Future[Intervals]
    seed: int
    draws: int


@dataclass(frozen=True)
class QualitySet(Bundle):
    """The fits to one completed set. `po` is always among `estimates`, since its predictions guide `mi`."""

    tables: QualityTables
    paths: Future[QualityPaths]  # each candidate's accrual of quality-adjusted time
    encoding: Future[Encoding]
    pseudo: Future[Floats]
    imputations: Future[QualityImputations] | None
    estimates: dict[str, Future[Estimate]]


@dataclass(frozen=True)
class Quality(Bundle):
    """The quality methods' fits. `groups` holds the positions in the cohort of those in each level of `by`."""

    settings: QualitySettings
    sets: list[QualitySet]
    groups: Future[dict[str, Ints]]
    estimates: dict[str, Future[Estimate]]  # pooled over the completed sets
    left_out: tuple[Notice, ...] = ()

    @property
    def at_listing(self) -> Future[pd.DataFrame]:
        return derive(Intervals.at_listing, self.sets[0].tables.intervals)

    @property
    def completed_days(self) -> Future[Floats] | None:
        """Each candidate's quality-adjusted days, with a row for each data set that `mi` drew on any completed set."""
        drawn = [each.imputations.part("days") for each in self.sets if each.imputations]
        return derive(np.vstack, drawn) if drawn else None


def fit_quality(waitlist: Waitlist, settings: QualitySettings) -> Quality:
    """Submit every step of the quality methods."""
    if any(map(waitlist.extract.supplies, settings.columns)):
        raise InputError("[quality] names waited, but its covariates are those at listing. Remove it.")
    observed, sets = waitlist.intervals("quality", settings.columns), waitlist.sets(settings)
    intervals = (waitlist.filled(observed, settings.columns, number) for number in sets)
    draws, shared = draws_per_set(settings.imputations, len(sets)), (waitlist.extract, waitlist.cohort)
    return fit_sets([QualityTables(*shared, x, waitlist.seed(k), draws) for k, x in enumerate(intervals)], settings)


def fit_sets(tables: Sequence[QualityTables], settings: QualitySettings) -> Quality:
    """Submit each method's fit to each completed set, and pool them."""
    groups, estimates = derive(_groups, tables[0].intervals, settings.by), {}
    sets = each_set(_fit_set, tables, settings, groups)
    rows, encodings = derive(Intervals.at_listing, tables[0].intervals), [each.encoding for each in sets]
    for method in settings.methods:
        with fitting(f"quality model ({method})"):
            fits = [each.estimates[method] for each in sets]
            estimates[str(method)] = pooled(f"quality-{method}", pool_estimates, fits, encodings, rows)
    return Quality(settings, sets, groups, estimates)


def _fit_set(tables: QualityTables, settings: QualitySettings, groups: Future[dict[str, Ints]]) -> QualitySet:
    intervals, scale, health = tables.intervals, settings.scale, derive(read_health, tables.intervals, settings)
    accrual = (health, tuple(settings.utilities.values()), settings.horizon)
    time = submit("tables:quality-time", build_quality_time, tables.extract, tables.cohort, intervals, *accrual)
    design, paths = derive(_design, settings.formula, intervals), time.part("paths")
    encoding: Future[Any] = derive(getitem, design, 1)
    rows = (derive(getitem, design, 0), encoding.part("terms"), tables.cohort.part("person"))
    pseudo = submit("pseudo-observations:quality", quality_pseudo, paths, scale, settings.health_column)
    with fitting("quality model (po)"):
        estimates, imputations = {"po": submit("gee:quality-po", regress, *rows, [pseudo])}, None
    if "mi" in settings.methods:
        imputations = submit(
            "imputation:quality",
            impute_quality,
            paths,
            derive(_predicted, design, estimates["po"]),
            match=derive(_match, intervals, health, time, settings),
            groups=derive(_members, groups),
            scale=scale,
            donors=settings.donors,
            imputations=tables.draws,
            seed=tables.seed,
        )
        with fitting("quality model (mi)"):
            responses = derive(on_scale, imputations.part("days"), scale)
            estimates["mi"] = submit("gee:quality-mi", regress, *rows, responses)
    return QualitySet(tables, paths, encoding, pseudo, imputations, estimates)


def fitted_methods(quality: Quality) -> Quality:
    """Wait for the fits, and leave out a method that failed."""
    settings, left_out = without_failed(quality.settings, quality.estimates, main=None)
    sets = quality.sets
    if "mi" not in settings.methods:
        sets = [replace(each, imputations=None, estimates={"po": each.estimates["po"]}) for each in sets]
    return Quality(settings, sets, quality.groups, {x: quality.estimates[x] for x in settings.methods}, left_out)


def quality_pseudo(paths: QualityPaths, scale: Scale, column: str) -> Floats:
    """Each candidate's pseudo-observation of quality-adjusted time. `column` holds their health, for any message."""
    if scale == "log":
        require_positive_start(paths, column)
    return mean_and_pseudo(paths, paths.everyone, scale)[1]


def _design(formula: str, intervals: Intervals) -> tuple[Floats, Encoding]:
    return fit_design(formula, intervals.at_listing())


def _predicted(design: tuple[Floats, Encoding], estimate: Estimate) -> Floats:
    return floats(design[0] @ estimate.coef)


def _groups(intervals: Intervals, by: str | None) -> dict[str, Ints]:
    return {label: ints(np.flatnonzero(x)) for label, x in labelled_groups(intervals, by, "quality.by").items()}


def _members(groups: dict[str, Ints]) -> list[Ints]:
    return list(groups.values())


def _match(
    intervals: Intervals, health: Floats, time: QualityTime, settings: QualitySettings
) -> list[tuple[Floats, float]]:
    """Each quantity on which a donor must agree, with its tolerance."""
    column, rows, limits = settings.health_column, time.interval_row, []
    names = (column,) if settings.match is None else settings.match
    if column in names:
        is_continuous = settings.utility and len(np.unique(health)) > MAX_EXACT_UTILITIES
        limits.append((health[rows], UTILITY_TOLERANCE if is_continuous else 0.0))
    if others := [name for name in names if name != column]:
        limits.append((floats(group_codes(intervals.covariates, others)[rows]), 0.0))
    return limits
