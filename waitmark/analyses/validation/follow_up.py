"""Corrects the follow-up against which scores are judged, with a censoring model and a working model of its own.

Neither may favour one of the scores, or mistake a group's poorer access to transplant for a difference in its risk.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from scipy.linalg import orth

from waitmark.analyses.censoring import ALL_TIME, CensoringModel, censoring_paths, era_rows, fit_censoring, in_era
from waitmark.analyses.findings import Notice
from waitmark.analyses.groups import group_codes
from waitmark.analyses.urgency.working import WorkingModel, fit_working_model, working_likelihood
from waitmark.errors import ModelError
from waitmark.formulas.design import fit_design
from waitmark.settings import CensoringSettings
from waitmark.settings.censoring import Era
from waitmark.stats.arrays import Floats, Ints, floats
from waitmark.stats.doubly_robust import follow_windows, other_exits
from waitmark.stats.lifetimes import Lifetimes, robust_lifetimes
from waitmark.stats.ties import merge_near_ties
from waitmark.stats.weights import HazardPaths, unit_weights
from waitmark.warehouse.cohort import Cohort
from waitmark.warehouse.intervals import Intervals
from waitmark.warehouse.windows import Windows

_SMALLEST_REST = 0.05  # the share of a column's size that others must leave unexplained, for it to be a term
_FEWEST_TRANSPLANTS = 10  # on each side, for a group to have a term of its own in the censoring model


@dataclass(frozen=True)
class Correction:
    """The censoring weights, the exits that they cover, and the risk scores from which the working model is fitted.

    `risks` has the scores as its covariates. `lacks_groups` says that the censoring model could not take the subgroups.
    """

    paths: HazardPaths
    exits: tuple[str, ...]
    risks: Intervals
    lacks_groups: bool = False
    left_out: tuple[Notice, ...] = ()  # the default terms of the censoring model that these rows cannot estimate


def fit_correction(
    cohort: Cohort,
    intervals: Intervals,
    settings: CensoringSettings | None,
    formulas: Sequence[str],
    groups: pd.DataFrame,
    scores: Sequence[Floats],
) -> Correction:
    """Fit the study's censoring models to these candidates, with a term for each subgroup that they lack.

    `formulas` has that of each era. `scores` are risk scores, with a value for each interval. The censoring models' own
    predictors join them, so that the working model holds whatever drives transplant, even if no judged score does.
    """
    if settings is None:
        return Correction(unit_weights(len(cohort)), (), _risks(intervals, scores))
    models, lacks_groups = [], False

    def fitted(
        formula: str, events: Sequence[str], added: pd.DataFrame, era: Era, *, is_last_try: bool
    ) -> CensoringModel:
        covariates = pd.concat([intervals.covariates, added.take(intervals.candidate).reset_index(drop=True)], axis=1)
        formula = " + ".join([formula, *added])
        spells = intervals.with_covariates(covariates)
        penalises: Literal["any", "none"] = "any" if is_last_try else "none"
        return fit_censoring(
            cohort, spells, formula=formula, events=events, strata=settings.strata, penalises=penalises, era=era
        )

    for formula, era in zip(formulas, settings.each_era, strict=True):
        terms = _group_terms(cohort, intervals, settings, groups, formula, era)
        try:
            models.append(fitted(formula, settings.events, terms, era, is_last_try=False))
        except ModelError:
            models.append(fitted(formula, settings.events, terms[[]], era, is_last_try=True))
            lacks_groups |= not terms.empty
    if settings.removal:
        models.append(fitted(settings.removal, ("removed",), groups[[]], ALL_TIME, is_last_try=True))
    risks = _risks(intervals, [*scores, *(model.predictor.value for model in models)])
    return Correction(censoring_paths(models, settings.weight_cap), tuple(settings.modelled_exits), risks, lacks_groups)


def _group_terms(
    cohort: Cohort, intervals: Intervals, settings: CensoringSettings, groups: pd.DataFrame, formula: str, era: Era
) -> pd.DataFrame:
    """An indicator for each subgroup that an era's censoring model cannot already tell from the others."""
    is_inside, terms = in_era(intervals, era), dict[str, Floats]()
    censored = cohort.censored_by(settings.events) & is_inside[intervals.offsets[1:] - 1]
    for _, values in groups.items():
        for level in values.cat.categories:
            in_group = (values == level).to_numpy()
            if min(censored[in_group].sum(), censored[~in_group].sum()) >= _FEWEST_TRANSPLANTS:
                terms[f"validation_group_{len(terms)}"] = floats(in_group)
    indicators = pd.DataFrame(terms, groups.index)
    if not terms:
        return indicators
    rows, (who, first) = era_rows(intervals, era), np.unique(intervals.candidate[is_inside], return_index=True)
    at_first = rows.take(first).reset_index(drop=True)  # each candidate's first interval in the era
    x = fit_design(formula, rows, intercept=False)[1].matrix(at_first)
    within_strata = pd.DataFrame(np.column_stack([x, indicators.take(who)]))
    within_strata -= within_strata.groupby(group_codes(at_first, settings.strata)).transform("mean")
    own = within_strata.iloc[:, x.shape[1] :].set_axis(indicators.columns, axis=1)
    return indicators[_independent(own, floats(within_strata.iloc[:, : x.shape[1]]))]


def _risks(intervals: Intervals, scores: Sequence[Floats]) -> Intervals:
    """The intervals with the scores as their covariates, standardised. An unknown score counts as an average one."""
    known = [score for score in scores if np.isfinite(score).any()]
    standard = [np.nan_to_num((score - np.nanmean(score)) / (np.nanstd(score) or 1)) for score in known]
    covariates = pd.DataFrame({f"risk_{j}": score for j, score in enumerate(standard)}, range(len(intervals.start)))
    return intervals.with_covariates(covariates)


def _independent(values: pd.DataFrame, given: Floats) -> list[str]:
    """The columns that are not all but determined by those before them and the columns of `given`."""
    kept, basis = list[str](), orth(given)
    for name in values:
        rest = floats(values[name]) - basis @ (basis.T @ floats(values[name]))
        if np.linalg.norm(rest) > _SMALLEST_REST * np.linalg.norm(values[name]) + 1e-9:
            kept, basis = [*kept, str(name)], np.column_stack([basis, rest / np.linalg.norm(rest)])
    return kept


def corrected_lifetimes(
    cohort: Cohort, correction: Correction, candidate: Ints, waited: Floats, horizon: float
) -> Lifetimes:
    """The lifetimes without a transplant, from `waited` days after each candidate's listing. The weights restart there.

    The exits that the weights leave out are counted in these rows alone. A cross-section is followed to its horizon, so
    the end of the study is then no exit.
    """
    clock, risks, time = cohort.clock, correction.risks, cohort.follow_up[candidate]
    values = risks.covariates_of(risks.rows_at(candidate, waited + clock.tolerance))
    end = floats((waited + horizon).round(clock.decimals))
    windows = Windows(candidate, np.zeros_like(candidate), waited, end, values, horizon)
    if not (terms := _independent(values, np.ones((len(values), 1)))):
        raise ModelError("no score varies.")
    working = fit_working_model(cohort, windows, risks, correction.paths, formula=" + ".join(terms))
    is_other = windows.censorings(cohort) & ~cohort.censored_by(correction.exits)[candidate]
    other = other_exits(np.minimum(time, end), is_other, waited)
    follow_up = (cohort.follow_up, cohort.died, (candidate, waited, end), working.predictor, correction.paths, other)
    rows = follow_windows(*follow_up, horizon=horizon, scale="days")
    days = np.where(windows.deaths(cohort), merge_near_ties(time - waited, clock.tolerance), np.inf)
    x, influence = working.centred(risks), _on_working_model(cohort, windows, working, correction.paths)
    del windows, values
    return robust_lifetimes(rows, floats(days), correction.paths, working.fit.baseline, x, influence, horizon)


def _on_working_model(cohort: Cohort, windows: Windows, working: WorkingModel, paths: HazardPaths) -> Floats:
    """Each row's influence on the log of the working model's whole baseline, and on each of its coefficients.

    Where the sickest are nearly all transplanted, their lifetimes are mostly the working model's, and share its error.
    Every coefficient counts, since a censoring model's predictor lets the working model tell subgroups apart.
    """
    hazard, parameters = working.fit.baseline.hazard, np.eye(1 + len(working.fit.coef))
    by_jump = np.outer(np.ones(len(hazard)), parameters[0] / hazard.sum())
    likelihood = working_likelihood(cohort, windows, working, paths)
    return likelihood.influence_through(likelihood.at(working.fit.coef), by_jump, parameters[1:])
