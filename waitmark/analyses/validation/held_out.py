"""A study's scores and their points, as they were fitted without each fold."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import pandas as pd

from waitmark.analyses.findings import Notice
from waitmark.analyses.futures import Future, results
from waitmark.analyses.left_out import failure_of
from waitmark.analyses.points import points_by_fold, scale_of
from waitmark.analyses.scores.score import Held, Score
from waitmark.analyses.steps import labelled, submit
from waitmark.analyses.validation.judge import Folded, FoldedPoints, completed_without_future
from waitmark.analyses.validation.refits import Refit, scores_by_fold
from waitmark.analyses.validation.splits import EARLIER, Split, split_of
from waitmark.analyses.waitlist import Waitlist
from waitmark.settings.scores import POINTS


class Entrant(NamedTuple):
    """A model that gives a score: its main one as it is published, and how to refit it for each fold of a split."""

    score: Future[Score]
    refits: Callable[[Split], list[Future[Refit]]]
    further: Sequence[Future[Score]] = ()  # the study's further scores, if its refits have them too


@dataclass(frozen=True)
class HeldOut:
    """The refits of a split. A score or its points are missing if they failed on any fold, and `notices` say why.

    `held` has each score's held values, and `completed` the imputed covariates to predict from, as in `Judge`.
    """

    split: Split
    held: Mapping[str, Held]
    fitted: Folded
    points: FoldedPoints
    notices: tuple[Notice, ...]
    completed: Sequence[Future[pd.DataFrame]]

    @property
    def every_score(self) -> dict[str, Sequence[Score]]:
        """The scores and their points, each by its own name."""
        return {**self.fitted, **{name + POINTS: own for name, own in self.points.items()}}


def held_out_scores(
    split: Split, refits: list[list[Future[Refit]]], completed: Sequence[Future[pd.DataFrame]]
) -> HeldOut:
    """Wait for each entrant's refits, and give points to those of the study's fitted scores."""
    study, known = split.judged.study, results(refits)
    held = {name: study.for_score(name).scoring.held for own in known for refit in own for name in refit.scores}
    fitted = fitted_scores(known, held)
    main = sorted((x for x in study.fitted_scores if x in fitted), key=lambda name: name != study.score_in_force)
    return HeldOut(split, held, fitted, *_points(split, {name: fitted[name] for name in main}), completed)


def held_out_by_person(waitlist: Waitlist, entrants: Sequence[Entrant]) -> HeldOut:
    """Refit the entrants on folds by person, whatever split the study validates on."""
    study = waitlist.study
    settings = study.validation.model_copy(update={"split": "person", "listed_from": None})
    with labelled("by person"):
        split = split_of(replace(waitlist, study=study.model_copy(update={"validation": settings})))
        return held_out_scores(split, [each.refits(split) for each in entrants], completed_without_future(waitlist))


def fitted_scores(
    refits: Sequence[Sequence[Refit]], held: Mapping[str, Held], names: Sequence[str] | None = None
) -> Folded:
    """The scores that were fitted without every fold, or those of them that have these names."""
    every = {name: scores for own in refits for name, scores in scores_by_fold(own, held).items()}
    return every if names is None else {name: every[name] for name in names}


def _points(split: Split, fitted: Folded) -> tuple[FoldedPoints, tuple[Notice, ...]]:
    """Each refit's points, if the study has points, and a warning for a score whose points failed on any fold."""
    with labelled(EARLIER if split.training else "folds"):
        if not (scale := scale_of(split.training or split.judged, [own[0] for own in fitted.values()])):
            return {}, ()
        found = {x: submit(f"points:{x}", points_by_fold, own, scale, split.left_out) for x, own in fitted.items()}
    failures = {name: error for name, own in found.items() if (error := failure_of(own))}
    notices = (
        Notice("not-validated", f"{x}{POINTS} could not be made without a fold. {y}") for x, y in failures.items()
    )
    return {name: own.result() for name, own in found.items() if name not in failures}, tuple(notices)
