"""Judges any scores on one waitlist: the refits of a validation, or a published model on new follow-up."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from waitmark.analyses.futures import Bundle, Future, derive
from waitmark.analyses.missing.completion import complete, filled
from waitmark.analyses.scores.fixed import ColumnScore, further_scores
from waitmark.analyses.scores.in_use import EraScore, compared_in_use, is_stale_after_listing
from waitmark.analyses.scores.points import PointsScore
from waitmark.analyses.scores.score import Score, averaged
from waitmark.analyses.steps import submit
from waitmark.analyses.terms import Terms, estimable
from waitmark.analyses.validation.accuracy import (
    AMPLE_DEATHS,
    FEWEST_DEATHS,
    Ranking,
    Rows,
    Scored,
    accuracy_table,
    calibration_table,
    gap_table,
    pair_table,
    strata_of,
)
from waitmark.analyses.validation.follow_up import Correction, corrected_lifetimes, fit_correction
from waitmark.analyses.validation.moves import move_tables
from waitmark.analyses.validation.occasions import (
    CROSS_SECTIONS,
    ENTRY,
    LISTING,
    HistoryTerms,
    Occasion,
    listings,
    section_dates,
    window_starts,
    with_history_terms,
)
from waitmark.analyses.validation.subgroups import subgroup_columns, subgroups
from waitmark.analyses.waitlist import Waitlist, history_covariates
from waitmark.analyses.weighting import censoring_columns, needs_status, rows_at_risk
from waitmark.errors import ModelError
from waitmark.messages import Message
from waitmark.settings import CensoringSettings
from waitmark.settings.landmark import LANDMARK
from waitmark.stats.arrays import Floats, Ints, floats, ints
from waitmark.stats.lifetimes import known_lifetimes
from waitmark.warehouse.cohort import Cohort
from waitmark.warehouse.cross_sections import CrossSections, build_cross_sections
from waitmark.warehouse.extract import Extract
from waitmark.warehouse.history_terms import with_history
from waitmark.warehouse.incomplete import Incomplete
from waitmark.warehouse.intervals import Intervals
from waitmark.warehouse.windows import build_windows

Folded = Mapping[str, Sequence[Score]]  # each score as it was fitted without each fold
FoldedPoints = Mapping[str, Sequence[PointsScore]]  # under a score's own name, the points of each of those refits


@dataclass(frozen=True)
class Contest:
    """The scores that are judged together. Those fitted ones that are in `main` are judged in each subgroup too."""

    fitted: Folded
    main: tuple[str, ...]
    in_use: ColumnScore | None
    further: Sequence[Score]
    history_terms: HistoryTerms
    points: FoldedPoints = field(default_factory=dict)
    points_column: str | None = None  # whose scale the points are on


@dataclass(frozen=True)
class Judgement:
    """The tables for one occasion, and what could not be judged: the whole of it, or some subgroups."""

    tables: dict[str, pd.DataFrame]
    facts: dict[str, Any]


@dataclass(frozen=True)
class Judge(Bundle):
    """What judging needs of a list. `judge_for` makes it.

    `completed` holds the sets to predict from, which are drawn from the other values at listing alone. The sets that
    are fitted on were drawn with the help of each candidate's outcome, so a prediction from those would know some of
    what it predicts.
    """

    in_use: ColumnScore | None
    further: Sequence[Score]
    by: tuple[str, ...]
    history_terms: HistoryTerms
    cohort: Future[Cohort]
    folds: Future[Ints]  # says which refit of a score is given each candidate
    intervals: Future[Intervals]  # of every column that is needed, with missing values left blank
    groups: Future[pd.DataFrame]  # each candidate's subgroups
    completed: list[Future[pd.DataFrame]]
    correction: Future[Correction]
    points_column: str | None = None

    @property
    def listings(self) -> Future[CrossSections]:
        """Everyone at listing, as one section."""
        return derive(listings, self.intervals)


def judge_for(waitlist: Waitlist, scores: Sequence[Future[Score]], folds: Future[Ints] | None = None) -> Judge:
    """Submit the steps that prepare a list for judging these scores. The first helps to correct for censoring."""
    extract, study, known = waitlist.extract, waitlist.study, [score.result() for score in scores]
    by_era = compared_in_use(extract, study)
    in_use, further = next(iter(by_era), None), [*by_era[1:], *further_scores(extract, study.validation)]
    by, history = subgroup_columns(extract, study.validation), sorted({x for own in known for x in own.history_terms})
    used = [each.columns for each in (*known, in_use, *further) if each]
    used += [censoring_columns(study.censoring)] if study.censoring else []
    events = needs_status(study.censoring) if study.censoring else ()
    every = study.urgency.spacing if study.urgency else known[0].horizon
    intervals = waitlist.intervals(
        "validation", sorted({"active", *by}.union(*used)), events=events, waited_every=every
    )
    # A score that was fitted on windows may be judged at their starts, which take their values from the intervals.
    if course := history_covariates(
        extract, sorted({x for own in known if own.name != LANDMARK for x in own.history_terms})
    ):
        intervals = submit(
            "tables:validation-history", with_history, extract, waitlist.cohort, intervals, course, every
        )
    groups, completed = derive(_groups, intervals, by), completed_without_future(waitlist)
    terms = waitlist.era_terms()
    tables = (waitlist.cohort, intervals, waitlist.completed[:1], history, groups)
    correction = submit("validation:weights", correct_for_censoring, *tables, study.censoring, terms, scores[0], in_use)
    folds = folds or derive(_one_fold, waitlist.cohort)
    return Judge(
        in_use,
        further,
        by,
        history,
        waitlist.cohort,
        folds,
        intervals,
        groups,
        completed,
        correction,
        study.scoring.points,
    )


def completed_without_future(waitlist: Waitlist) -> list[Future[pd.DataFrame]]:
    """Submit the completed sets to predict from, if the list has missing covariates. See `Judge`."""
    if not waitlist.incomplete:
        return []
    at_listing = derive(Incomplete.without_future, waitlist.incomplete)
    return complete("held-out candidates", at_listing, waitlist.shapes, waitlist.study)


def usual_occasions(waitlist: Waitlist, judge: Judge, horizon: float) -> list[Occasion]:
    """Listing or entry, and cross-sections or, with no calendar, the windows' starts."""
    extract, urgency = waitlist.extract, waitlist.study.urgency
    if extract.is_dated or waitlist.study.landmark or not urgency:
        dates = section_dates(waitlist.cohort.result(), horizon, is_dated=extract.is_dated)
        sections = sections_on(extract, judge, dates, f"{horizon:g}")
    else:
        shape = {"horizon": horizon, "spacing": urgency.spacing, "count": urgency.windows}
        windows = submit("tables:validation-windows", build_windows, extract, judge.cohort, judge.intervals, **shape)
        sections = derive(window_starts, windows)
    first = ENTRY if waitlist.study.cohort.enters_late else LISTING
    return [Occasion(first, judge.listings, horizon), Occasion(CROSS_SECTIONS, sections, horizon)]


def sections_on(extract: Extract, judge: Judge, dates: Floats, name: str) -> Future[CrossSections]:
    """Submit the table of those who were waiting and active on each of these dates. `name` ends the step's name."""
    tables = (extract, judge.cohort, judge.intervals, dates, history_covariates(extract, judge.history_terms))
    return submit(f"tables:validation-sections-{name}", build_cross_sections, *tables)


def judged(
    judge: Judge,
    occasion: Occasion,
    fitted: Future[Folded],
    main: Sequence[str],
    *,
    latent: Future[Floats] | None = None,
    has_own_rows: bool = True,
    points: FoldedPoints | None = None,
) -> Future[Judgement]:
    """Submit the step that judges the fitted scores, and the compared ones, on one occasion.

    Error and bias need the occasion's horizon to be the fitted scores' own. `latent` holds a synthetic cohort's true
    death times. Without `has_own_rows`, the score in use serves for the gains, and the compared scores get no rows.
    """
    further = judge.further if has_own_rows else []
    contest = derive(
        Contest, fitted, tuple(main), judge.in_use, further, judge.history_terms, points or {}, judge.points_column
    )
    tables = (judge.cohort, judge.correction, judge.groups, judge.completed, judge.folds, latent)
    found = submit(f"validation:{occasion.at}-{occasion.horizon:g}", judge_occasion, occasion, contest, *tables)
    return found if has_own_rows else derive(_only, found, contest)


def _only(found: Judgement, contest: Contest) -> Judgement:
    names = [*contest.fitted, *(own[0].name for own in contest.points.values())]
    own = {name: x[x["method"].isin(names)] for name, x in found.tables.items() if "method" in x}
    return replace(found, tables=found.tables | own)


def _groups(intervals: Intervals, by: Sequence[str]) -> pd.DataFrame:
    return subgroups(intervals.at_listing()[list(by)])


def _one_fold(cohort: Cohort) -> Ints:
    return ints(np.zeros(len(cohort)))


def correct_for_censoring(
    cohort: Cohort,
    observed: Intervals,
    completed: Sequence[pd.DataFrame],
    history_terms: HistoryTerms,
    groups: pd.DataFrame,
    settings: CensoringSettings | None,
    terms: Sequence[Terms],
    guide: Score,
    in_use: Score | None,
) -> Correction:
    """Fit the censoring weights against which scores are judged, with `guide` and the score in use as risk scores."""
    covariates = observed.covariates_of(ints(np.arange(len(observed.start))))
    covariates = filled(covariates, completed[0], observed.candidate) if completed else covariates
    if settings:
        spells = observed.with_covariates(covariates)
        by_era = zip(terms, settings.each_era, strict=True)
        terms = [estimable(x, rows_at_risk(spells, settings.events, era)) if x.is_default else x for x, era in by_era]
    rows = with_history_terms(covariates, history_terms)
    risks = [score.risk(rows) for score in (guide, in_use) if score]
    correction = fit_correction(
        cohort, observed.with_covariates(rows), settings, [x.formula for x in terms], groups, risks
    )
    return replace(correction, left_out=tuple(notice for own in terms for notice in own.left_out))


def judge_occasion(
    occasion: Occasion,
    contest: Contest,
    cohort: Cohort,
    correction: Correction,
    groups: pd.DataFrame,
    completed: Sequence[pd.DataFrame],
    folds: Ints,
    latent: Floats | None,
) -> Judgement:
    """Score the occasion's rows, correct their follow-up for censoring, and tabulate every measure."""
    starts, horizon = occasion.starts.result(), occasion.horizon
    who = starts.candidate
    died = cohort.died[who] & (cohort.follow_up[who] <= starts.waited + horizon + cohort.clock.tolerance)
    own_groups = groups.take(who).reset_index(drop=True)
    fold = folds[who]
    rows = Rows(occasion.at, who, cohort.person[who], strata_of(starts.section, fold), died, own_groups, fold)
    facts: dict[str, Any] = {"at": occasion.at, "horizon": horizon, "sections": len(np.unique(starts.section))}
    if not rows.can_be_judged(np.ones(len(who), bool)):
        why = f"fewer than {FEWEST_DEATHS} died" if len(who) else "no date has that much follow-up after it"
        return Judgement({}, facts | {"not_judged": Message(why)})
    scored = _scored(contest, occasion, completed, fold)
    try:
        lifetimes = corrected_lifetimes(cohort, correction, who, starts.waited, horizon)
    except ModelError as error:
        return Judgement({}, facts | {"not_judged": f"the correction for censoring failed: {error}".rstrip(".")})
    # If all who lived were censored before the horizon, the correction would take nobody to die after the last of them.
    reaches = cohort.follow_up[who] >= starts.waited + horizon - cohort.clock.tolerance
    facts["ends_early"] = not (reaches.any() or died.all())
    facts["few_deaths"] = rows.count(died) < AMPLE_DEATHS
    in_days = not facts["ends_early"] and all(scores[0].horizon == horizon for scores in contest.fitted.values())
    asked = {"in_days": in_days, "at_horizon": not facts["ends_early"]}
    tables = _tables(Ranking(rows, lifetimes, scored), contest, **asked)
    del lifetimes
    if latent is not None:
        truth = known_lifetimes(floats((latent[who] - starts.waited).round(cohort.clock.decimals)), horizon)
        tables["true_accuracy"] = accuracy_table(Ranking(replace(rows, groups=own_groups[[]]), truth, scored), **asked)
    if scored.in_use and "reclassification" in tables:
        facts["has_whole_bands"] = not np.nansum(scored.urgency[scored.in_use] % 1)
    facts["small_groups"] = [[by, group] for by, group, chosen in rows.subgroups() if not rows.can_be_judged(chosen)]
    facts["unscored_share"] = {x: float(np.isnan(v).mean()) for x, v in scored.compared.items() if np.isnan(v).any()}
    return Judgement(tables, facts | {"candidates": rows.count(np.ones(len(who), bool))})


def _tables(everyone: Ranking, contest: Contest, *, in_days: bool, at_horizon: bool) -> dict[str, pd.DataFrame]:
    rows, lifetimes, scored = everyone.rows, everyone.lifetimes, everyone.scored
    tables = {
        "accuracy": accuracy_table(everyone, in_days=in_days, at_horizon=at_horizon),
        "score_pairs": pair_table(everyone, in_days=in_days, at_horizon=at_horizon),
        "group_gaps": gap_table(rows, lifetimes, scored),
    }
    if in_days:
        tables["group_calibration"] = calibration_table(rows, lifetimes, scored)
    if (in_use := contest.in_use) and at_horizon and rows.at in (LISTING, ENTRY):  # where each candidate counts once
        scale = {"higher_is_sicker": in_use.higher_is_sicker, "shares_scale": contest.points_column == in_use.name}
        tables |= move_tables(rows, everyone.died.values, scored, **scale)
    return tables


def completed_rows(starts: CrossSections, completed: Sequence[pd.DataFrame], terms: HistoryTerms) -> pd.DataFrame:
    """The rows' covariates, indexed by row. A row that lacks a value comes once for each completed set."""
    rows = observed = starts.covariates
    if completed:
        lacking = observed[observed.columns.intersection(completed[0].columns)].isna().any(axis=1)
        others = [filled(observed[lacking], values, starts.candidate[lacking]) for values in completed[1:]]
        rows = pd.concat([filled(observed, completed[0], starts.candidate), *others])
    return with_history_terms(rows, terms)


def predicted_days(fitted: Folded, rows: pd.DataFrame, fold: Ints) -> dict[str, Floats]:
    """The unclipped days of each of `completed_rows`, by its own fold's refit of each score, averaged over its sets."""
    days = {name: np.zeros(len(rows)) for name in fitted}
    for number in np.unique(fold):
        in_fold = fold[rows.index] == number
        for name, scores in fitted.items():
            days[name][in_fold] = scores[number].predict(rows[in_fold])
    return {name: averaged(values, rows) for name, values in days.items()}


def _scored(contest: Contest, occasion: Occasion, completed: Sequence[pd.DataFrame], fold: Ints) -> Scored:
    rows, in_use = completed_rows(occasion.starts.result(), completed, contest.history_terms), contest.in_use
    fixed = [score for score in (in_use, *contest.further) if score]
    compared = {score.name: averaged(score.urgency(rows), rows) for score in fixed}
    if occasion.at not in (LISTING, ENTRY):
        compared |= {score.name: np.full(len(fold), np.nan) for score in filter(is_stale_after_listing, fixed)}
    days = predicted_days(contest.fitted, rows, fold)
    for name, by_fold in contest.points.items():  # from the mean days over the completed sets, so that they stay whole
        earned = np.array([own.direction * own.of_days(days[name]) for own in by_fold])
        compared[by_fold[0].name] = earned[fold, np.arange(len(fold))]
    of_eras = tuple(score.name for score in fixed if isinstance(score, EraScore))
    return Scored(days, compared, in_use.name if in_use else None, contest.main, of_eras)
