"""Validates a study's scores on held-out candidates, and gathers the tables and warnings."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from operator import getitem
from typing import Any

from waitmark.analyses.findings import Findings, Notice, Part, Spare
from waitmark.analyses.futures import Future, Known, derive, results
from waitmark.analyses.points import require_points_column
from waitmark.analyses.replay.rankings import require_replayable
from waitmark.analyses.scores.fixed import further_scores
from waitmark.analyses.scores.in_use import compared_in_use, is_stale_after_listing
from waitmark.analyses.steps import labelled, submit, submit_uncached
from waitmark.analyses.terms import Terms
from waitmark.analyses.validation.access import access_findings
from waitmark.analyses.validation.calibration import at_listing
from waitmark.analyses.validation.held_out import Entrant, HeldOut, fitted_scores, held_out_scores
from waitmark.analyses.validation.judge import (
    Judge,
    Judgement,
    judge_for,
    judged,
    usual_occasions,
)
from waitmark.analyses.validation.refits import Refit, refit_warnings
from waitmark.analyses.validation.splits import Split, checked_folds, split_of
from waitmark.analyses.validation.subgroups import subgroup_columns, subgroups, thirds_findings
from waitmark.analyses.validation.verdicts import accuracy_findings
from waitmark.analyses.waitlist import Waitlist
from waitmark.errors import InputError, WaitmarkError
from waitmark.settings.methods import URGENCY_METHODS
from waitmark.stats.arrays import Floats
from waitmark.warehouse.extract import WAITED
from waitmark.warehouse.intervals import build_intervals


def require_usable_settings(waitlist: Waitlist) -> None:
    """Raise `InputError`, before any long fit, if validation, points or a replay ask for what the extract lacks."""
    extract, settings = waitlist.extract, waitlist.study.validation
    require_points_column(waitlist)
    require_replayable(waitlist.study, extract, waitlist.cohort.result())
    for name in waitlist.study.scores:
        if name.casefold() in (score.name for score in compared_in_use(extract, waitlist.study)):
            raise InputError(f"[scores.{name}] has the name of the score in use. Give it another.")
    if settings.split == "none" or not waitlist.study.has_score:
        return
    if settings.split == "period" or settings.listed_from:
        checked_folds(waitlist).result()
    by, scores = subgroup_columns(extract, settings) if settings.by else (), further_scores(extract, settings)
    if names := {*by, *(name for score in scores for name in score.columns)}:
        covariates = extract.covariates(names, waitlist.study.cohort.defaults, user="validation")
        intervals = build_intervals(extract, waitlist.cohort.result(), covariates)
        subgroups(intervals.at_listing().filter(by))
        for score in scores:
            score.urgency(intervals.covariates.assign(**{WAITED: intervals.start} if extract.supplies(WAITED) else {}))
    for in_use in compared_in_use(extract, waitlist.study):
        if in_use.name in settings.scores:
            raise InputError(f"validation.scores.{in_use.name} has the name of the score in use. Give it another.")


@dataclass(frozen=True)
class Validation:
    """A validation under way. `refits` has each entrant's refits, and `main` the study's fitted scores.

    The first of those is the one in force.
    """

    split: Split
    judge: Judge
    refits: list[list[Future[Refit]]]
    main: list[str]

    def held_out(self) -> HeldOut:
        """Wait for the refits, and submit their points."""
        return held_out_scores(self.split, self.refits, self.judge.completed)


def begin_validation(waitlist: Waitlist, entrants: Sequence[Entrant]) -> Validation | None:
    """Submit each entrant's refits, and the correction for censoring. Returns None if nothing is to be validated."""
    if not entrants or waitlist.study.validation.split == "none":
        return None
    split, scores = split_of(waitlist), [x for each in entrants for x in (each.score, *each.further)]
    refits = [entrant.refits(split) for entrant in entrants]
    with labelled(split.label):
        judge = judge_for(split.judged, scores, split.folds)
    main = sorted((score.result().name for score in scores), key=lambda name: name != waitlist.study.score_in_force)
    return Validation(split, judge, refits, main)


def validation_findings(
    begun: Validation,
    held_out: HeldOut,
    terms: Sequence[Future[Terms]],
    penalised: Sequence[str],
    latent: Future[Floats] | None,
) -> list[Part]:
    """Submit the steps that judge the refits. A score that failed on any fold is left out.

    `terms` and `penalised` are those of the published fits. `latent` holds the true death times of a synthetic cohort.
    """
    split, judge, study = begun.split, begun.judge, begun.split.judged.study
    every: list[Refit] = [refit for own in results(begun.refits) for refit in own]
    dropped = [notice for each in terms for notice in each.result().left_out]
    parts: list[Part] = [Known(Findings(warnings=tuple(refit_warnings(every, penalised, dropped))))]
    held, points, latent = held_out.held, held_out.points, latent and derive(getitem, latent, split.chosen)
    if not (horizons := {name: own[0].horizon for name, own in held_out.fitted.items()}):
        return parts
    main, judgements, facts = [name for name in begun.main if name in horizons], [], {}
    parts.append(Known(Findings(warnings=held_out.notices)))
    parts.append(derive(thirds_findings, judge.intervals, judge.groups, study.report.small_counts))
    with labelled(split.label):
        for number, horizon in enumerate(dict.fromkeys(horizons.values())):  # the compared scores get the first
            names = [name for name in horizons if horizons[name] == horizon]
            fitted, own = derive(fitted_scores, begun.refits, held, names), [name for name in main if name in names]
            in_points = {name: points[name] for name in own if name in points}
            for occasion in usual_occasions(split.judged, judge, horizon):
                judgements.append(
                    judged(judge, occasion, fitted, own, latent=latent, has_own_rows=not number, points=in_points)
                )
        if judge.in_use and judge.by and not is_stale_after_listing(judge.in_use):
            given = (judge.cohort, judge.intervals, judge.groups, judge.in_use)
            parts.append(submit("validation:access", access_findings, *given))
        if methods := [name for name in horizons if name in URGENCY_METHODS]:
            # The older tables, validation and calibration, judge from listing alone.
            if study.validation.groups and not study.cohort.enters_late:
                listed = at_listing(split.judged, judge, derive(fitted_scores, begun.refits, held, methods), latent)
                if error := listed.error():
                    return [*parts, Known(_not_validated(error))]
                parts.append(listed)
            counts = dict(Counter(method for refit in every for method in refit.penalised))
            facts = {"validation": {"split": study.validation.split, "folds": split.count, "penalised_folds": counts}}
        found = submit_uncached("findings:validation", gather_validation, judge, judgements, main, facts)
    return [*parts, Spare(found, _not_validated)]


def gather_validation(
    judge: Judge, judgements: Sequence[Judgement], main: Sequence[str], facts: dict[str, Any]
) -> Findings:
    """Join the judgements of every occasion, and draw their conclusions."""
    return Findings(facts=facts) | accuracy_findings(judge, judgements, main)


def _not_validated(error: WaitmarkError) -> Findings:
    if isinstance(error, InputError):
        raise error
    return Findings(warnings=(Notice("not-validated", f"The held-out could not be judged. {error}"),))
