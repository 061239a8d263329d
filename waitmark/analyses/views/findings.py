"""Builds each view that a study can support, and says why any other is left out."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from waitmark.analyses.characteristics import MAX_LEVELS, levels_of
from waitmark.analyses.exits import ALL
from waitmark.analyses.findings import Findings, Notice
from waitmark.analyses.futures import Future, Known, derive
from waitmark.analyses.report_groups import ReportGroups
from waitmark.analyses.scores.in_use import EraScore, compared_in_use, is_stale_after_listing
from waitmark.analyses.scores.score import Score
from waitmark.analyses.steps import submit, submit_uncached
from waitmark.analyses.support.events import times_from_counts
from waitmark.analyses.validation.occasions import listings
from waitmark.analyses.validation.subgroups import subgroup_columns
from waitmark.analyses.views.allocation import allocation_groups
from waitmark.analyses.views.curves import FEWEST_AT_RISK, curve_grid, group_curves
from waitmark.analyses.views.ranking import SHORTEST_LIST, TwoScores, fullest_month, score_tables, top_tables
from waitmark.analyses.views.summaries import banded, members, profile
from waitmark.analyses.waitlist import Waitlist, history_covariates
from waitmark.errors import WaitmarkError
from waitmark.intake.dates import EPOCH
from waitmark.settings import ValidationSettings
from waitmark.stats.arrays import Floats, floats
from waitmark.stats.weights import HazardPaths
from waitmark.warehouse.cohort import Cohort
from waitmark.warehouse.cross_sections import CrossSections, build_cross_sections
from waitmark.warehouse.intervals import Intervals

_DIAGNOSES = ("group", "diagnosis")  # a registry's columns
_OF_GROUPS, _OF_SCORES = ("characteristics", "curves"), ("scores", "top")


@dataclass(frozen=True)
class Views:
    """Some views' tables and facts, and the reason for each view that is left out."""

    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    facts: dict[str, Any] = field(default_factory=dict)
    left_out: dict[str, str] = field(default_factory=dict)


def _without(views: Sequence[str], reason: str) -> Future[Views]:
    return Known(Views(left_out=dict.fromkeys(views, reason)))


@dataclass(frozen=True)
class _Sources:
    """What the views are drawn from. `described` names the columns in the table of characteristics."""

    waitlist: Waitlist
    score: Future[Score] | None
    horizon: float | None
    in_use: Score | None
    intervals: Future[Intervals]  # of every column that a view needs, with missing values left blank
    groups: Future[ReportGroups]
    described: list[str]
    counted: list[str]

    @property
    def by(self) -> str | None:
        return self.groups.result().by

    @property
    def columns(self) -> list[str]:
        """The characteristics, less the one that forms the groups if they are its levels."""
        return [name for name in self.described if name != self.by or name not in self.counted]

    @property
    def groups_apart_from_score(self) -> Future[pd.Series]:
        """The groups, if a column forms them. Fifths of the new score cannot be set against it, so they merge."""
        return self.groups.part("levels") if self.by else derive(_one_group, self.waitlist.cohort)


def view_findings(
    waitlist: Waitlist,
    score: Future[Score] | None,
    groups: Future[ReportGroups],
    characteristics: Future[Findings],
    benefit: Future[Findings] | None,
    days: Mapping[str, Future[Floats]],
    latent: Future[Floats] | None,
) -> Future[Findings]:
    """Submit each view of the study's main `score`, wait for them, and gather them. One that fails gives a warning.

    `days` has each urgency method's predictions at listing, the primary one's first. `latent` holds a synthetic
    cohort's true death times. A study with neither a score nor `report.by` has no views.
    """
    if not (score or waitlist.study.report.by):
        return Known(Findings())
    sources = _sources(waitlist, score, groups, characteristics.result().tables["characteristics"])
    builders: dict[tuple[str, ...], Callable[[], Future[Views]]] = {
        _OF_GROUPS: lambda: _of_groups(sources, latent),
        ("benefit",): lambda: _of_benefit(sources, benefit, days),
        _OF_SCORES: lambda: _of_scores(sources),
    }
    views, notices = [], []
    for names, build in builders.items():
        try:
            if error := (view := build()).error():
                raise error
        except (WaitmarkError, ArithmeticError, LookupError, ValueError) as error:
            # Only Waitmark's own messages are known to hold no patient's value.
            cause = str(error) if isinstance(error, WaitmarkError) else f"The cause was a {type(error).__name__}."
            view = _without(names, "The calculation failed. A warning gives the cause.")
            notices.append(Notice("no-view", f"The report lacks the view of {' and '.join(names)}. {cause}"))
        views.append(view)
    facts = {"by": None, "method": score and score.result().name, "horizon": sources.horizon, "in_use": None}
    return submit_uncached("findings:views", gather_views, views, facts, tuple(notices))


def gather_views(views: Sequence[Views], facts: dict[str, Any], warnings: tuple[Notice, ...]) -> Findings:
    """Gather the views' tables, and the fact `views`."""
    tables, left_out = dict[str, pd.DataFrame](), dict[str, str]()
    for view in views:
        tables, facts, left_out = tables | view.tables, facts | view.facts, left_out | view.left_out
    curves = tables.get("group_curves")
    events = () if curves is None else tuple(times_from_counts(curves[curves["method"] == "km"]))
    return Findings(
        tables=tables, facts={"views": facts | {"left_out": left_out}}, warnings=warnings, event_times=events
    )


def _sources(
    waitlist: Waitlist, score: Future[Score] | None, groups: Future[ReportGroups], characteristics: pd.DataFrame
) -> _Sources:
    """A registry's groups are its diagnoses, unless `report.by` asks for others."""
    extract, study, known = waitlist.extract, waitlist.study, score.result() if score else None
    described = list(characteristics["column"].unique())
    counted = sorted(set(characteristics["column"][characteristics["level"] != ""]))
    usual = () if study.report.by else subgroup_columns(extract, ValidationSettings())
    diagnosis = [name for name in _DIAGNOSES if name in usual][:1]
    in_use = next(iter(compared_in_use(extract, study)), None) if known else None
    columns = {*described, *diagnosis, *(("active", *in_use.columns, *known.columns) if known and in_use else ())}
    horizon = extract.clock.round(known.horizon) if known else None
    intervals = waitlist.intervals("views", sorted(columns), waited_every=horizon)
    if diagnosis:
        groups = submit_uncached("groups:diagnosis", by_diagnosis, intervals, diagnosis[0], groups)
    return _Sources(waitlist, score, horizon, in_use, intervals, groups, described, counted)


def by_diagnosis(intervals: Intervals, column: str, otherwise: ReportGroups) -> ReportGroups:
    """Group the candidates by their diagnosis at listing, if it has a few levels."""
    values = intervals.at_listing()[column]
    return ReportGroups(column, levels_of(values)) if 1 < values.nunique() <= MAX_LEVELS else otherwise


def _one_group(cohort: Cohort) -> pd.Series:
    return pd.Series([ALL] * len(cohort))


def _of_groups(sources: _Sources, latent: Future[Floats] | None) -> Future[Views]:
    waitlist, levels = sources.waitlist, sources.groups.part("levels")
    if levels.result() is None or levels.result().nunique() < 2:
        return _without(_OF_GROUPS, "The candidates fall into no groups. Name a column in report.by.")
    weights = [each.paths for each in waitlist.censoring]
    tables = (waitlist.cohort, sources.intervals, levels, weights, latent, sources.by, sources.horizon)
    return submit("views:groups", describe_groups, *tables, columns=sources.columns, counted=sources.counted)


def _of_benefit(
    sources: _Sources, benefit: Future[Findings] | None, days: Mapping[str, Future[Floats]]
) -> Future[Views]:
    if (after := sources.waitlist.study.post_transplant) is None:
        return _without(["benefit"], "The study has no post-transplant model.")
    if benefit is None or benefit.error() or "benefit" not in benefit.result().private:
        why = "A warning gives the cause." if benefit else "It needs an urgency model."
        return _without(["benefit"], f"Benefit was not estimated. {why}")
    fitted = {method: own for method, own in days.items() if not own.error()}  # a failure has its warning already
    given = (benefit, fitted, sources.waitlist.extract.clock.round(after.horizon), sources.groups_apart_from_score)
    return submit_uncached("views:benefit", describe_benefit, *given, sources.by)


def describe_benefit(
    benefit: Findings, days: Mapping[str, Floats], horizon: float, groups: pd.Series, by: str | None
) -> Views:
    """Each group's benefit in bands of urgency, and its allocation score under each method that has `days`."""
    scored = benefit.private["benefit"].drop(columns="id").dropna()
    groups, without = groups.take(scored.index), {method: own[scored.index] for method, own in days.items()}
    bands = banded(scored, groups, along="urgency_days", spread="benefit_days")
    table, facts = allocation_groups(without, floats(scored["post_transplant_days"]), horizon, groups)
    return Views({"benefit_bands": bands, "allocation_groups": table}, {"by": by, "allocation": facts})


def _of_scores(sources: _Sources) -> Future[Views]:
    waitlist, extract, in_use, waiting = sources.waitlist, sources.waitlist.extract, sources.in_use, None
    if sources.score is None:
        return _without(_OF_SCORES, "The study fits no score.")
    if in_use is None:
        return _without(_OF_SCORES, "The extract has no score in use. Name one in validation.score.")
    if extract.is_dated and not is_stale_after_listing(in_use):
        period = next((x for x in reversed(waitlist.scores_in_use) if x.score == in_use), None)
        day = derive(fullest_month, waitlist.cohort, period and period.start, period and period.stop)
        histories = history_covariates(extract, sorted(sources.score.result().history_terms))
        tables = (extract, waitlist.cohort, sources.intervals, day, histories)
        waiting = submit("tables:views-list", build_cross_sections, *tables)
    new = derive(Score.holding, sources.score, waitlist.study.scoring.held)
    scores = derive(TwoScores, new, in_use, waitlist.completed)
    rows = (sources.intervals, waiting, sources.groups_apart_from_score, sources.by)
    columns = [name for name in sources.columns if name not in (in_use.name, "active")]
    return submit("views:scores", compare_scores, scores, *rows, columns=columns, counted=sources.counted)


def describe_groups(
    cohort: Cohort,
    intervals: Intervals,
    groups: pd.Series,
    weights: Sequence[HazardPaths],
    latent: Floats | None,
    by: str | None,
    horizon: float | None,
    *,
    columns: Sequence[str],
    counted: Collection[str],
) -> Views:
    """Each group's observed characteristics at listing, and its survival curves."""
    sizes = [(group, int(who.sum())) for group, who in members(groups)]
    tables = {
        "group_sizes": pd.DataFrame(sizes, columns=["group", "candidates"]),
        "group_characteristics": profile(intervals.at_listing()[list(columns)], counted, groups),
        "group_curves": group_curves(cohort, groups, weights, latent, curve_grid(cohort, horizon)),
    }
    reasons = {
        "characteristics": "The models use no other column.",
        "curves": f"No group has {FEWEST_AT_RISK} or more at risk for long enough.",
    }
    left_out = {view: reason for view, reason in reasons.items() if tables[f"group_{view}"].empty}
    return Views({name: table for name, table in tables.items() if len(table)}, {"by": by}, left_out)


def compare_scores(
    scores: TwoScores,
    intervals: Intervals,
    waiting: CrossSections | None,
    groups: pd.Series,
    by: str | None,
    *,
    columns: Sequence[str],
    counted: Collection[str],
) -> Views:
    """Compare the two scores at listing, and at the top of those `waiting` on one date, or else of all at listing."""
    listed, left_out = listings(intervals), {}
    tables: dict[str, pd.DataFrame] = {}
    facts: dict[str, Any] = {"by": by, "in_use": scores.in_use.name}
    facts |= {"in_use_when": scores.in_use.when} if isinstance(scores.in_use, EraScore) else {}
    too_few = f"It needs {SHORTEST_LIST} or more {{}} with a recorded score in use, and the scores must vary."
    ranked = scores.of(listed)
    if _can_be_ranked(ranked):
        tables |= score_tables(ranked, groups.take(ranked.index))
        facts["scores"] = {"unscored": len(listed) - len(ranked)}
    else:
        left_out["scores"] = too_few.format("listed")
    if waiting is not None:
        listed, ranked = waiting, scores.of(waiting) if len(waiting) else ranked[:0]
    if _can_be_ranked(ranked):
        frame = listed.covariates[list(columns)].take(ranked.index).reset_index(drop=True)
        own, top = top_tables(ranked, groups.take(listed.candidate[np.asarray(ranked.index)]), frame, counted)
        date = None if waiting is None else (EPOCH + timedelta(waiting.days[0])).isoformat()
        tables |= own
        facts["top"] = top | {"date": date, "unscored": len(listed) - len(ranked)}
    else:
        left_out["top"] = too_few.format("listed" if waiting is None else "waiting on one date")
    return Views(tables, facts, left_out)


def _can_be_ranked(scores: pd.DataFrame) -> bool:
    return len(scores) >= SHORTEST_LIST and bool(scores[["in_use_priority", "new_priority"]].nunique().min() > 1)
