"""Puts fitted scores on the scale of the column `[scoring] points`, by equal percentiles among those who wait."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from waitmark.analyses.findings import Findings, Notice
from waitmark.analyses.futures import Bundle, Future, derive
from waitmark.analyses.left_out import failure_of
from waitmark.analyses.scores.fixed import ColumnScore
from waitmark.analyses.scores.in_use import compared_in_use
from waitmark.analyses.scores.points import PointsScore
from waitmark.analyses.scores.score import Score, averaged
from waitmark.analyses.steps import submit
from waitmark.analyses.validation.judge import completed_rows
from waitmark.analyses.validation.occasions import MOST_DATES
from waitmark.analyses.waitlist import Waitlist, history_covariates
from waitmark.errors import InputError
from waitmark.messages import Message
from waitmark.stats.arrays import Floats, Ints, count_distinct, floats, ints
from waitmark.stats.equal_percentiles import cut_points
from waitmark.warehouse.cohort import Cohort
from waitmark.warehouse.cross_sections import CrossSections, build_cross_sections

FEWEST_AT_AN_END = 11  # people with the top points, and with the bottom ones, unless `report.small_counts` is more


@dataclass(frozen=True)
class Scale(Bundle):
    """The cross-sections of a list on which points are matched to a column, which is given as the score `matched`."""

    matched: ColumnScore
    fewest: int
    cohort: Future[Cohort]
    sections: Future[CrossSections]
    completed: list[Future[pd.DataFrame]]

    @property
    def column(self) -> str:
        return self.matched.name

    @property
    def direction(self) -> int:
        """1 if higher is sicker, and otherwise -1."""
        return 1 if self.matched.higher_is_sicker else -1


def require_points_column(waitlist: Waitlist) -> None:
    """Raise `InputError` unless `scoring.points` names a column of numbers, if the study has points."""
    if (column := waitlist.study.scoring.points) and waitlist.study.has_score:
        found = waitlist.extract.covariates([column], {}, user="scoring")
        if not found or found[0].is_text:
            raise InputError(f"scoring.points names {column}, which is not one of the extract's columns of numbers.")


def scale_of(waitlist: Waitlist, scores: Sequence[Score]) -> Scale | None:
    """Submit the cross-sections on which these scores get their points. Returns None if the study asks for none."""
    extract, study = waitlist.extract, waitlist.study
    if not (scores and (column := study.scoring.points)):
        return None
    matched = next((x for x in compared_in_use(extract, study) if x.name == column), ColumnScore(name=column))
    columns = sorted({"active", *matched.columns}.union(*(score.columns for score in scores)))
    intervals = waitlist.intervals("points", columns, waited_every=scores[0].horizon)
    histories = history_covariates(extract, sorted({term for score in scores for term in score.history_terms}))
    tables = (extract, waitlist.cohort, intervals, derive(_dates, waitlist.cohort, extract.is_dated), histories)
    sections = submit("tables:points-sections", build_cross_sections, *tables)
    fewest = max(FEWEST_AT_AN_END, study.report.small_counts)
    return Scale(matched, fewest, waitlist.cohort, sections, list(waitlist.completed))


def _dates(cohort: Cohort, is_dated: bool) -> Floats:
    """Evenly spaced dates over the whole of the list's follow-up. They need no horizon after them, as judging does."""
    dates = np.linspace(cohort.rows["entered_day"].min(), cohort.rows["end_day"].max(), MOST_DATES, endpoint=False)
    return floats(np.unique(np.floor(dates) if is_dated else dates.round(cohort.clock.decimals)))


def learn_points(score: Score, scale: Scale, chosen: Ints | None = None) -> PointsScore:
    """A score's points, matched on the rows of the `chosen` candidates, or of all, that have a value on the scale."""
    sections, completed, person = (
        scale.sections.result(),
        [x.result() for x in scale.completed],
        scale.cohort.result().person,
    )
    values = scale.matched.predict(sections.covariates)
    kept = np.isfinite(values) & (chosen is None or np.isin(sections.candidate, chosen))
    rows = completed_rows(sections, completed, score.history_terms)
    rows = rows[kept[rows.index]]
    rows = rows.set_axis(pd.Index((np.cumsum(kept) - 1)[rows.index]))
    days = averaged(score.predict(rows), rows) if len(rows) else floats([])
    whole = scale.direction * np.floor(values[kept] + 0.5)
    points, cuts = cut_points(days, whole, person[sections.candidate[kept]], fewest=scale.fewest)
    last = score.horizon if cuts[-1] < score.horizon else math.inf  # a regression on days or their log can go beyond
    return PointsScore.of(score, (scale.direction * points).tolist(), [*cuts, last])


def points_by_fold(refits: Sequence[Score], scale: Scale, left_out: Ints) -> list[PointsScore]:
    """The points of a score's refit for each fold, matched on those whom that refit was fitted on."""
    return [learn_points(score, scale, ints(np.flatnonzero(left_out != fold))) for fold, score in enumerate(refits)]


def points_findings(scale: Scale, scores: Sequence[Score]) -> Future[Findings]:
    """Submit the points of each published score, wait for them, and gather them. One that fails gives a warning."""
    points = {score.name: submit(f"points:{score.name}", learn_points, score, scale) for score in scores}
    failures = {name: error for name, own in points.items() if (error := failure_of(own))}
    warnings = tuple(
        Notice("no-points", Message(f"{name} is not given as points on the scale of {scale.column}. {error}"))
        for name, error in failures.items()
    )
    return derive(gather_points, {name: own for name, own in points.items() if name not in failures}, scale, warnings)


def gather_points(points: Mapping[str, PointsScore], scale: Scale, warnings: tuple[Notice, ...]) -> Findings:
    """Gather the table `points`, its part of `model.json`, and how many candidates it rests on."""
    if not points:
        return Findings(warnings=warnings)
    sections, stored = scale.sections.result(), {name: own.published() for name, own in points.items()}
    is_known = ~np.isnan(scale.matched.predict(sections.covariates))
    counts = {"candidates": count_distinct(sections.candidate[is_known])}
    counts["unscored"] = count_distinct(sections.candidate) - counts["candidates"]
    rows = [pd.DataFrame({"score": name, **table}) for name, table in stored.items()]
    return Findings(
        tables={"points": pd.concat(rows, ignore_index=True)},
        models={"points": {"column": scale.column, "scores": stored}},
        facts={"points": {"column": scale.column, "sections": count_distinct(sections.section), **counts}},
        warnings=warnings,
    )
