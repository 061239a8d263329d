"""The models of who is transplanted or removed when, and the weights that follow from them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np
import pandas as pd

from waitmark.analyses.findings import Notice
from waitmark.analyses.groups import group_codes
from waitmark.analyses.missing.pooling import on_terms, pool_sets
from waitmark.analyses.predictors import fit_cox_design
from waitmark.analyses.steps import fitting
from waitmark.formulas.design import Encoding, fit_design
from waitmark.messages import Message
from waitmark.settings import CensoringSettings
from waitmark.settings.censoring import Era
from waitmark.stats.arrays import Bools, Floats, Ints, bools, codes, count_distinct, floats, ints
from waitmark.stats.cox import Design, fit_finite_cox
from waitmark.stats.cox_fit import CoxFit
from waitmark.stats.donors import StepFunctions
from waitmark.stats.estimate import Estimate
from waitmark.stats.risk_sets import FixedWeights, event_grid
from waitmark.stats.weight_diagnostics import WeightDiagnostics, diagnose_weights
from waitmark.stats.weights import HazardPaths, add_hazards, hazard_paths, unit_weights
from waitmark.warehouse.cohort import Cohort
from waitmark.warehouse.eras import ERA
from waitmark.warehouse.intervals import Intervals
from waitmark.wording import percentage

RARE_SHARE, RARE_COUNT = 0.05, 10  # a level is rare if it has at most this many candidates, or this share
ALL_TIME = Era()


@dataclass(frozen=True)
class CensoringModel:
    """A fitted Cox model for leaving the list alive by one of `events`, such as a transplant.

    `predictor` is the log hazard ratio over each candidate's follow-up. `start`, `rate` and `stratum` have an entry for
    each interval. `fit` and `encoding` are None if nobody had the event. Outside its `era`, the predictor and the
    rate are 0.
    """

    events: tuple[str, ...]
    fit: CoxFit | None
    encoding: Encoding | None
    predictor: StepFunctions
    start: Floats
    rate: Floats  # the hazard ratio in each interval, 0 while the event cannot happen
    stratum: Ints
    made_active: int  # candidates who were transplanted while inactive, and whose last interval counts as active
    era: Era = ALL_TIME

    def sets(self, cohort: Cohort, intervals: Intervals, stratum: Ints | None = None) -> FixedWeights:
        """Its risk sets on the intervals that it was fitted on, with its own strata unless others are given."""
        stratum = self.stratum if stratum is None else stratum
        return censoring_sets(cohort, intervals, self.events, stratum, in_era(intervals, self.era))

    def design(self, intervals: Intervals) -> Floats:
        """Its design, with a row for each of the intervals that it was fitted on."""
        assert self.encoding
        return _on_all_rows(self.encoding.matrix(era_rows(intervals, self.era)), in_era(intervals, self.era))


@dataclass(frozen=True)
class Weights:
    """The censoring weights, held as each candidate's cumulative hazard over time, and their diagnostics."""

    paths: HazardPaths
    diagnostics: WeightDiagnostics


def at_risk(intervals: Intervals, events: Sequence[str]) -> Bools:
    """Mark the intervals in which a candidate is at risk of one of these events.

    Only a transplant needs an active status. An inactive candidate can still be removed, or outlast the study.
    """
    return intervals.is_active | (set(events) != {"transplant"})


def in_era(intervals: Intervals, era: Era) -> Bools:
    """Mark the intervals that lie in an era."""
    return bools(intervals.column(ERA) == era.number) if era.name else np.ones(len(intervals.start), bool)


def era_rows(intervals: Intervals, era: Era) -> pd.DataFrame:
    """The covariates of the intervals in an era. An unknown value of the era's score is replaced by a typical one.

    That only keeps the design finite. Such intervals have a baseline of their own, so they are never compared with
    those in which the score is known.
    """
    if not era.name:
        return intervals.covariates
    rows = intervals.covariates_of(ints(np.flatnonzero(in_era(intervals, era))))
    if era.score and era.score in rows and len(known := rows[era.score].dropna()):
        return rows.fillna({era.score: known.sort_values().iloc[len(known) // 2]})
    return rows


def _on_all_rows(x: Floats, is_inside: Bools) -> Floats:
    """An era's design with a row for every interval. Those outside the era are at no risk, and take the mean."""
    if is_inside.all():
        return x
    whole = np.tile(x.mean(axis=0), (len(is_inside), 1))
    whole[is_inside] = x
    return floats(whole)


def censoring_sets(
    cohort: Cohort, intervals: Intervals, events: Sequence[str], stratum: Ints, is_inside: Bools
) -> FixedWeights:
    """The risk sets of the censoring model, among the intervals that are inside its era.

    A candidate who dies on a day is still at risk of censoring on that day.
    """
    event = np.zeros(len(stratum), bool)
    event[intervals.offsets[1:] - 1] = cohort.censored_by(events)
    is_at_risk = at_risk(intervals, events) & is_inside
    start = np.where(is_at_risk, intervals.start, intervals.stop)  # an empty interval is never at risk
    return FixedWeights(event_grid(start, intervals.stop, event & is_inside, stratum), np.ones(len(event)))


def fit_censoring(
    cohort: Cohort,
    intervals: Intervals,
    *,
    formula: str,
    events: Sequence[str],
    strata: Sequence[str],
    penalises: Literal["none", "rare", "any"] = "rare",
    era: Era = ALL_TIME,
) -> CensoringModel:
    """Fit the Cox model for leaving the list by one of `events`, with Breslow's ties and model-based errors.

    Where transplant is modelled together with other exits, inactive time has a baseline of its own, since only those
    others can happen in it. So has the time in which the score of the `era` is unknown. `penalises` says which terms
    may bring a weak penalty if they have no finite coefficient. One that separates a large group is more likely to be a
    record of the exit itself, and is by default an error.
    """
    stratum = group_codes(intervals.covariates, strata) if strata else np.zeros(len(intervals.start), np.int64)
    stated, is_inside = stratum if strata else None, in_era(intervals, era)
    if "transplant" in events and len(events) > 1:
        stratum = codes(2 * stratum + ~intervals.is_active)
    if era.score and era.uses_score:
        stratum = codes(2 * stratum + intervals.column(era.score).isna().to_numpy())
    fit, encoding, predictor = None, None, np.zeros(len(stratum))
    if (cohort.censored_by(events) & is_inside[intervals.offsets[1:] - 1]).any():
        x, encoding = _fit_design(formula, intervals, stated, era)
        sets = censoring_sets(cohort, intervals, events, stratum, is_inside)
        may_penalise = partial(_may_penalise, penalises, encoding, intervals, era)
        fit = fit_finite_cox(
            x, sets, encoding.terms, may_penalise=may_penalise, overwrite=True, smooths=encoding.smooths
        )
        predictor = floats(np.where(is_inside, x @ fit.coef, 0))  # the fit has centred x
    rate = np.where(at_risk(intervals, events) & is_inside, np.exp(np.minimum(predictor, 700)), 0.0)
    steps, made_active = StepFunctions(intervals.offsets, intervals.stop, predictor), intervals.made_active
    return CensoringModel(tuple(events), fit, encoding, steps, intervals.start, rate, stratum, made_active, era)


def _fit_design(formula: str, intervals: Intervals, stratum: Ints | None, era: Era) -> tuple[Design, Encoding]:
    """The design of every interval, with the levels and knots of those in the era."""
    if not era.name:
        return fit_cox_design(formula, intervals, stratum)
    is_inside = in_era(intervals, era)
    own = None if stratum is None else stratum[is_inside]
    x, encoding = fit_design(formula, era_rows(intervals, era), intercept=False, stratum=own)
    return _on_all_rows(x, is_inside), encoding


def across_eras(models: Sequence[CensoringModel]) -> CensoringModel:
    """The first era's model, with the predictor of whichever era each interval lies in."""
    first, predictor = models[0], floats(sum(model.predictor.value for model in models))
    return replace(first, predictor=first.predictor.with_value(predictor))


def _may_penalise(penalises: str, encoding: Encoding, intervals: Intervals, era: Era, terms: Sequence[str]) -> bool:
    """Whether the rule allows a penalty for these terms. A rare one is a factor or 0/1 column with a small level."""
    if penalises != "rare":
        return penalises == "any"
    x, who = encoding.matrix(era_rows(intervals, era)), intervals.candidate[in_era(intervals, era)]
    few = max(RARE_SHARE * count_distinct(who), RARE_COUNT)
    for columns in encoding.groups.values():
        if any(encoding.terms[j] in terms for j in columns):
            levels = np.column_stack([x[:, columns], 1 - x[:, columns].sum(axis=1)])  # the reference comes last
            sizes = (count_distinct(who[level == 1]) for level in levels.T)
            if not np.isin(levels, (0, 1)).all() or min(sizes) > few:
                return False
    return True


def pool_exit_models(models: Sequence[CensoringModel], intervals: Intervals) -> tuple[Estimate, Encoding] | None:
    """The coefficients of one model over the completed sets, and their encoding; or None if it had no events."""
    fitted = [(model.fit, model.encoding) for model in models if model.fit and model.encoding]
    if not fitted:
        return None
    if len(fitted) == 1:
        return fitted[0]
    encoding, rows = fitted[0][1], era_rows(intervals, models[0].era)
    with fitting("censoring model"):
        return pool_sets([on_terms(fit, own, encoding, rows) for fit, own in fitted]), encoding


def censoring_paths(models: Sequence[CensoringModel], cap: float) -> HazardPaths:
    """Each candidate's cumulative hazard of censoring over time, from which a weight at any time is computed.

    The models must share their intervals. Their hazards are added, so their weights multiply, and the cap applies to
    the product.
    """
    steps, start = models[0].predictor, models[0].start
    causes = [
        hazard_paths(steps.offsets, start, steps.stop, model.rate, model.stratum, model.fit.baseline, cap=cap)
        for model in models
        if model.fit
    ]
    if not causes:
        return unit_weights(len(steps.offsets) - 1)._replace(cap=float(cap))
    return causes[0] if len(causes) == 1 else add_hazards(causes, start)


def make_weights(cohort: Cohort, models: Sequence[CensoringModel], *, cap: float) -> Weights:
    """Turn the fitted censoring models into capped weights, and compute their diagnostics."""
    paths = censoring_paths(models, cap)
    with fitting("censoring model"):
        return Weights(paths, diagnose_weights(paths, cohort.follow_up, cohort.died, cohort.entry))


def unused_models(cohort: Cohort, models: Sequence[CensoringModel], settings: CensoringSettings) -> tuple[Notice, ...]:
    """Warn if a censoring model had no events."""
    notices = []
    by_era, exits = models[: len(settings.each_era)], " or ".join(settings.events)
    if any(model.fit for model in by_era):
        for name in (model.era.name for model in by_era if model.fit is None):
            message: str = Message(f"No follow-up ended in {exits} in the {name} era, so nothing is corrected there.")
            notices.append(Notice("no-transplants", message))
    else:
        effect = "every weight is 1 and nothing is corrected"
        effect = "the weights are those of removal alone" if models[-1].fit else effect
        message = Message(f"No follow-up ended in {exits}, so {effect}.")
        notices.append(Notice("no-transplants", message))
    if "removed" in settings.modelled_exits and not cohort.censored_by(["removed"]).any():
        if cohort.ended_in(["removed"]).any():
            message = (
                "Removed candidates are followed for death, so removal censors nobody and needs no weights. To end "
                'their follow-up at removal and weight for it, set extract.cleaning.after_removal = "censor", or in '
                "your own file end their follow-up there."
            )
            notices.append(Notice("no-removals", message))
        elif settings.removal:
            notices.append(Notice("no-removals", "Nobody was removed, so censoring.removal has no effect."))
    return tuple(notices)


def dominated_weights(weights: Weights, settings: CensoringSettings) -> tuple[Notice, ...]:
    """Warn if one candidate holds too much of the weighted deaths."""
    if weights.diagnostics.largest_death_share <= settings.dominated_share:
        return ()
    message = (
        f"One candidate holds {100 * weights.diagnostics.largest_death_share:.1f}% of all weighted deaths (the limit "
        f"is {percentage(settings.dominated_share)}). "
        "Weighted estimates can hinge on them: compare those with the unweighted ones, and try a lower weight_cap."
    )
    return (Notice("weights-dominated", message),)
