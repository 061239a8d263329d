"""Judges any scores on one waitlist: the refits of a validation, or a published model on new follow-up."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from waitmark.analyses.censoring import at_risk
from waitmark.analyses.concurrency import once
from waitmark.analyses.missing.completion import filled
from waitmark.analyses.urgency.models import DaysModel
from waitmark.analyses.validation.accuracy import (
    AMPLE_DEATHS,
    FEWEST_DEATHS,
    Rows,
    Scored,
    accuracy_table,
    calibration_table,
    gap_table,
    strata_of,
)
from waitmark.analyses.validation.follow_up import Correction, corrected_lifetimes, fit_correction
from waitmark.analyses.validation.occasions import (
    CROSS_SECTIONS,
    LISTING,
    HistoryTerms,
    Occasion,
    listings,
    section_dates,
    window_starts,
    with_history_terms,
)
from waitmark.analyses.validation.scores import ComparedScore, ModelScore, further_scores, predicted_days, score_in_use
from waitmark.analyses.validation.subgroups import subgroup_columns, subgroups
from waitmark.analyses.waitlist import Waitlist
from waitmark.errors import ModelError
from waitmark.formulas.syntax import parse_formula
from waitmark.settings import CensoringSettings
from waitmark.stats.arrays import Floats, Ints, floats, ints
from waitmark.stats.lifetimes import known_lifetimes
from waitmark.warehouse.cohort import Cohort
from waitmark.warehouse.cross_sections import CrossSections, build_cross_sections
from waitmark.warehouse.intervals import Intervals
from waitmark.warehouse.windows import build_windows


@dataclass(frozen=True)
class Contest:
    """The scores that are judged together. Those models that are in `main` are judged in each subgroup too."""

    models: Mapping[str, ModelScore]
    main: tuple[str, ...]
    in_use: ComparedScore | None
    further: Sequence[ComparedScore]
    history_terms: HistoryTerms


@dataclass(frozen=True)
class Judgement:
    """The tables for one occasion, and what could not be judged: the whole of it, or some subgroups."""

    tables: dict[str, pd.DataFrame]
    facts: dict[str, Any]


class Judge:
    """Holds what judging needs of a waitlist, and builds each part once.

    `guide` is the main model. Its predictor helps to correct for censoring, and `others` name the further models whose
    columns are needed. `folds` says which of a `ModelScore`'s models scores each candidate; by default the first.
    The models' columns in `held` take those values, and are read only if something else needs them.
    """

    def __init__(
        self,
        waitlist: Waitlist,
        guide: DaysModel,
        others: Sequence[DaysModel] = (),
        folds: Ints | None = None,
        *,
        held: Mapping[str, float | str] | None = None,
    ) -> None:
        self.waitlist, self.run, self._guide, self._held = waitlist, waitlist.run, guide, dict(held or {})
        self.folds = ints(np.zeros(len(waitlist.cohort))) if folds is None else folds
        extract, settings = waitlist.extract, waitlist.study.validation
        self.in_use, self.further = score_in_use(extract, settings), further_scores(extract, settings)
        self.by = subgroup_columns(extract, settings)
        formulas = [parse_formula(model.encoding.formula) for model in (guide, *others)]
        self.history_terms = sorted({x for each in formulas for x in each.history_terms if x[1] not in self._held})
        censoring = waitlist.study.censoring
        used = [set(each.columns) - self._held.keys() for each in formulas]
        used += [set(each.columns) for each in (self.in_use, *self.further) if each]
        self._columns = sorted({"active", *self.by}.union(*used, censoring.columns if censoring else ()))

    @once
    def intervals(self) -> Intervals:
        """The intervals of every column that is needed, with missing values left blank."""
        waitlist, urgency = self.waitlist, self.waitlist.study.urgency
        events = waitlist.censoring_events if waitlist.study.censoring else ()
        every = urgency.spacing if urgency else self._guide.horizon
        return waitlist.observed_intervals("validation", self._columns, events=events, waited_every=every)

    @once
    def completed(self) -> list[pd.DataFrame]:
        """The completed sets to predict from, which are drawn from the other values at listing alone.

        The sets that are fitted on were drawn with the help of each candidate's outcome. A prediction from those would
        know some of what it predicts, and look better than it is.
        """
        waitlist = self.waitlist
        if not waitlist.missing:
            return []
        return waitlist.complete("held-out candidates", waitlist.incomplete.without_future(), is_reported=False)

    @once
    def listings(self) -> CrossSections:
        """Everyone at listing, as one section."""
        return listings(self.intervals)

    @once
    def groups(self) -> pd.DataFrame:
        """Each candidate's subgroups."""
        return subgroups(self.listings.covariates[list(self.by)])

    @once
    def correction(self) -> Correction:
        """The censoring weights of these candidates, and the risk scores for the working model."""
        waitlist, observed, settings = self.waitlist, self.intervals, self.waitlist.study.censoring
        covariates = waitlist.filled(observed.covariates_of(ints(np.arange(len(observed.start)))), observed.candidate)
        if settings:
            rows = covariates[at_risk(observed, settings.events)]
            formula = waitlist.fitted_formula("censoring", settings.formula, rows)
            settings = settings.model_copy(update={"formula": formula})
        intervals = replace(observed, covariates=with_history_terms(covariates, self.history_terms))
        tables = (waitlist.cohort, intervals, settings, self.groups)
        return self.run("validation:weights", correct_for_censoring, *tables, self._guide, self.in_use, self._held)

    def occasions(self, horizon: float) -> list[Occasion]:
        """The usual occasions: listing, and cross-sections or, with no calendar, the windows' starts."""
        waitlist, urgency = self.waitlist, self.waitlist.study.urgency
        if waitlist.extract.is_dated or waitlist.study.landmark or not urgency:
            dates = section_dates(waitlist.cohort, horizon, is_dated=waitlist.extract.is_dated)
            sections = self.sections(dates, f"{horizon:g}")
        else:
            tables = (waitlist.extract, waitlist.cohort, self.intervals)
            name, spacing, count = "tables:validation-windows", urgency.spacing, urgency.windows
            sections = window_starts(
                self.run(name, build_windows, *tables, horizon=horizon, spacing=spacing, count=count)
            )
        return [Occasion(LISTING, self.listings, horizon), Occasion(CROSS_SECTIONS, sections, horizon)]

    def sections(self, dates: Floats, name: str) -> CrossSections:
        """Those who were waiting and active on each of these dates. `name` tells the step from others of its kind."""
        extract, cohort = self.waitlist.extract, self.waitlist.cohort
        terms = [(kind, extract.covariates([x], {}, user="landmark")[0]) for kind, x in self.history_terms]
        step = f"tables:validation-sections-{name}"
        return self.run(step, build_cross_sections, extract, cohort, self.intervals, dates, terms)

    def judge(
        self,
        occasion: Occasion,
        models: Mapping[str, ModelScore],
        main: Sequence[str],
        *,
        latent: Floats | None = None,
        has_own_rows: bool = True,
    ) -> Judgement:
        """Judge these models, and the compared scores, on one occasion.

        Error and bias need the occasion's horizon to be the models' own. `latent` holds a synthetic cohort's true death
        times. Without `has_own_rows`, the score in use serves for the gains, and the compared scores get no rows.
        """
        contest = Contest(models, tuple(main), self.in_use, self.further * has_own_rows, self.history_terms)
        name = f"validation:{occasion.at}-{occasion.horizon:g}"
        tables = (self.waitlist.cohort, self.correction, self.groups, self.completed, self.folds)
        found = self.run(name, judge_occasion, occasion, contest, *tables, latent)
        own = {name: table[table["method"].isin(list(models))] for name, table in found.tables.items()}
        return found if has_own_rows else replace(found, tables=own)


def correct_for_censoring(
    cohort: Cohort,
    intervals: Intervals,
    settings: CensoringSettings | None,
    groups: pd.DataFrame,
    guide: DaysModel,
    in_use: ComparedScore | None,
    held: Mapping[str, float | str],
) -> Correction:
    """Fit the correction, with the main model's predictor and the score in use among its risk scores."""
    x = guide.encoding.matrix(intervals.covariates.assign(**held), allow_unseen=True)
    predictor = floats(x @ guide.estimate.coef)
    scores = [predictor, *([in_use.urgency(intervals.covariates)] if in_use else [])]
    return fit_correction(cohort, intervals, settings, groups, scores)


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
    starts, horizon, who = occasion.starts, occasion.horizon, occasion.starts.candidate
    died = cohort.died[who] & (cohort.follow_up[who] <= starts.waited + horizon + cohort.clock.tolerance)
    own_groups = groups.take(who).reset_index(drop=True)
    rows = Rows(occasion.at, who, cohort.person[who], strata_of(starts.section, folds[who]), died, own_groups)
    facts: dict[str, Any] = {"at": occasion.at, "horizon": horizon, "sections": len(np.unique(starts.section))}
    if not rows.can_be_judged(np.ones(len(who), bool)):
        why = f"fewer than {FEWEST_DEATHS} died" if len(who) else "no date has that much follow-up after it"
        return Judgement({}, facts | {"not_judged": why})
    scored = _scored(contest, starts, completed, folds[who])
    try:
        lifetimes = corrected_lifetimes(cohort, correction, who, starts.waited, horizon)
    except ModelError as error:
        return Judgement({}, facts | {"not_judged": f"the correction for censoring failed: {error}".rstrip(".")})
    # If all who lived were censored before the horizon, the correction would take nobody to die after the last of them.
    reaches = cohort.follow_up[who] >= starts.waited + horizon - cohort.clock.tolerance
    facts["ends_early"] = not (reaches.any() or died.all())
    facts["few_deaths"] = rows.count(died) < AMPLE_DEATHS
    in_days = not facts["ends_early"] and all(model.horizon == horizon for model in contest.models.values())
    tables = {"accuracy": accuracy_table(rows, lifetimes, scored, in_days=in_days)}
    tables["group_gaps"] = gap_table(rows, lifetimes, scored)
    if in_days:
        tables["group_calibration"] = calibration_table(rows, lifetimes, scored)
    del lifetimes
    if latent is not None:
        truth = known_lifetimes(floats((latent[who] - starts.waited).round(cohort.clock.decimals)), horizon)
        tables["true_accuracy"] = accuracy_table(replace(rows, groups=own_groups[[]]), truth, scored, in_days=in_days)
    facts["small_groups"] = [[by, group] for by, group, chosen in rows.subgroups() if not rows.can_be_judged(chosen)]
    facts["unscored_share"] = {x: float(np.isnan(v).mean()) for x, v in scored.compared.items() if np.isnan(v).any()}
    return Judgement(tables, facts | {"candidates": rows.count(np.ones(len(who), bool))})


def completed_rows(starts: CrossSections, completed: Sequence[pd.DataFrame], terms: HistoryTerms) -> pd.DataFrame:
    """The rows' covariates, indexed by row. A row that lacks a value comes once for each completed set."""
    rows = observed = starts.covariates
    if completed:
        lacking = observed[observed.columns.intersection(completed[0].columns)].isna().any(axis=1)
        others = [filled(observed[lacking], values, starts.candidate[lacking]) for values in completed[1:]]
        rows = pd.concat([filled(observed, completed[0], starts.candidate), *others])
    return with_history_terms(rows, terms)


def _scored(contest: Contest, starts: CrossSections, completed: Sequence[pd.DataFrame], fold: Ints) -> Scored:
    rows, in_use = completed_rows(starts, completed, contest.history_terms), contest.in_use
    compared = {score.name: score.urgency(rows) for score in (in_use, *contest.further) if score}
    return Scored(predicted_days(contest.models, rows, fold), compared, in_use.name if in_use else None, contest.main)
