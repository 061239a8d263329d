"""Builds each view that a study can support, and says why any other is left out."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from waitmark.analyses.characteristics import MAX_LEVELS, levels_of
from waitmark.analyses.concurrency import once
from waitmark.analyses.exits import ALL
from waitmark.analyses.findings import Findings, Notice
from waitmark.analyses.landmark.chain import Landmark
from waitmark.analyses.report_groups import ReportGroups, report_groups
from waitmark.analyses.urgency.chain import Urgency
from waitmark.analyses.urgency.models import DaysModel
from waitmark.analyses.validation.occasions import HistoryTerms, listings
from waitmark.analyses.validation.scores import ComparedScore, ModelScore, score_in_use
from waitmark.analyses.validation.subgroups import subgroup_columns
from waitmark.analyses.views.curves import FEWEST_AT_RISK, curve_grid, group_curves
from waitmark.analyses.views.ranking import SHORTEST_LIST, TwoScores, fullest_month, score_tables, top_tables
from waitmark.analyses.views.summaries import banded, members, profile
from waitmark.analyses.waitlist import Waitlist
from waitmark.errors import WaitmarkError
from waitmark.formulas.syntax import parse_formula
from waitmark.intake.dates import EPOCH
from waitmark.settings import ValidationSettings
from waitmark.settings.landmark import LANDMARK
from waitmark.stats.arrays import Floats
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


def _without(views: Sequence[str], reason: str) -> Views:
    return Views(left_out=dict.fromkeys(views, reason))


def view_findings(
    published: Findings, waitlist: Waitlist, urgency: Urgency | None, landmark: Landmark | None, latent: Floats | None
) -> Findings:
    """The views of what is `published`, as tables and the fact `views`. One that fails gives a warning.

    `latent` holds a synthetic cohort's true death times. A study with neither a score nor `report.by` has no views.
    """
    sources = _Sources(published, waitlist, urgency, landmark, latent)
    if not (sources.method or waitlist.study.report.by):
        return Findings()
    builders: dict[tuple[str, ...], Callable[[], Views]] = {
        _OF_GROUPS: sources.of_groups,
        ("benefit",): sources.of_benefit,
        _OF_SCORES: sources.of_scores,
    }
    tables: dict[str, pd.DataFrame] = {}
    facts: dict[str, Any] = {"by": None, "method": sources.method, "horizon": sources.horizon, "in_use": None}
    left_out: dict[str, str] = {}
    notices = []
    for names, build in builders.items():
        try:
            views = build()
        except (WaitmarkError, ArithmeticError, LookupError, ValueError) as error:
            # Only Waitmark's own messages are known to hold no patient's value.
            cause = str(error) if isinstance(error, WaitmarkError) else f"The cause was a {type(error).__name__}."
            views = _without(names, "The calculation failed. A warning gives the cause.")
            notices.append(Notice("no-view", f"The report lacks the view of {' and '.join(names)}. {cause}"))
        tables, facts, left_out = tables | views.tables, facts | views.facts, left_out | views.left_out
    return Findings(tables=tables, facts={"views": facts | {"left_out": left_out}}, warnings=tuple(notices))


class _Sources:
    """Gathers what the views need from a study's chains, and runs their steps."""

    def __init__(
        self,
        published: Findings,
        waitlist: Waitlist,
        urgency: Urgency | None,
        landmark: Landmark | None,
        latent: Floats | None,
    ) -> None:
        self.published, self.waitlist, self.urgency, self.latent = published, waitlist, urgency, latent
        self.method: str | None = None
        self.model: DaysModel | None = None
        if urgency:
            self.method, self.model = urgency.settings.primary, urgency.model(urgency.settings.primary)
        elif landmark and landmark.settings.horizon:
            self.method, self.model = LANDMARK, landmark.score
        self.horizon = waitlist.cohort.clock.round(self.model.horizon) if self.model else None
        characteristics = published.tables["characteristics"]
        self.described = list(characteristics["column"].unique())
        self.counted = sorted(set(characteristics["column"][characteristics["level"] != ""]))

    @once
    def diagnosis(self) -> str | None:
        """A registry's column of diagnosis groups, unless `report.by` asks for other groups."""
        usual = () if self.waitlist.study.report.by else subgroup_columns(self.waitlist.extract, ValidationSettings())
        return next((name for name in _DIAGNOSES if name in usual), None)

    @once
    def in_use(self) -> ComparedScore | None:
        return score_in_use(self.waitlist.extract, self.waitlist.study.validation) if self.model else None

    @once
    def intervals(self) -> Intervals:
        """The intervals of every column that a view needs, with missing values left blank."""
        columns = {*self.described, *([self.diagnosis] if self.diagnosis else [])}
        if self.model and self.in_use:
            columns |= {"active", self.in_use.name, *parse_formula(self.model.encoding.formula).columns}
        return self.waitlist.observed_intervals("views", sorted(columns), waited_every=self.horizon)

    @once
    def groups(self) -> ReportGroups:
        """The diagnosis groups at listing, or else the report's groups."""
        if self.diagnosis and 1 < (values := self.intervals.at_listing()[self.diagnosis]).nunique() <= MAX_LEVELS:
            return ReportGroups(self.diagnosis, levels_of(values))
        return report_groups(self.waitlist, self.urgency)

    @property
    def groups_apart_from_score(self) -> pd.Series:
        """The groups, if a column forms them. Fifths of the new score cannot be set against it, so they merge."""
        if self.groups.by is None or self.groups.levels is None:
            return pd.Series([ALL] * len(self.waitlist.cohort))
        return self.groups.levels

    @property
    def columns(self) -> list[str]:
        """The characteristics, less the one that forms the groups if they are its levels."""
        return [name for name in self.described if name != self.groups.by or name not in self.counted]

    def of_groups(self) -> Views:
        waitlist, groups = self.waitlist, self.groups.levels
        if groups is None or groups.nunique() < 2:
            return _without(_OF_GROUPS, "The candidates fall into no groups. Name a column in report.by.")
        weights = [each.weights.paths for each in waitlist.weighted_sets] if waitlist.study.censoring else []
        tables = (waitlist.cohort, self.intervals, groups, weights, self.latent, self.groups.by, self.horizon)
        return waitlist.run("views:groups", describe_groups, *tables, columns=self.columns, counted=self.counted)

    def of_benefit(self) -> Views:
        if (rows := self.published.private.get("benefit")) is None or self.urgency is None:
            if self.waitlist.study.post_transplant is None:
                return _without(["benefit"], "The study has no post-transplant model.")
            why = "A warning gives the cause." if self.urgency else "It needs an urgency model."
            return _without(["benefit"], f"Benefit was not estimated. {why}")
        scored = rows.drop(columns="id").dropna()
        groups = self.groups_apart_from_score.take(self.urgency.first_window.candidate[scored.index])
        bands = banded(scored, groups, along="urgency_days", spread="benefit_days")
        return Views({"benefit_bands": bands}, {"by": self.groups.by})

    def of_scores(self) -> Views:
        waitlist, extract = self.waitlist, self.waitlist.extract
        if self.model is None:
            return _without(_OF_SCORES, "The study fits no score.")
        if self.in_use is None:
            return _without(_OF_SCORES, "The extract has no score in use. Name one in validation.score.")
        terms: HistoryTerms = sorted(parse_formula(self.model.encoding.formula).history_terms)
        waiting = None
        if extract.is_dated:
            histories = [(kind, extract.covariates([name], {}, user="landmark")[0]) for kind, name in terms]
            tables = (extract, waitlist.cohort, self.intervals, fullest_month(waitlist.cohort), histories)
            waiting = waitlist.run("tables:views-list", build_cross_sections, *tables)
        completed = waitlist.completed if waitlist.missing else []
        scores = TwoScores(ModelScore([self.model], waitlist.study.scoring.held), self.in_use, completed, terms)
        columns = [name for name in self.columns if name not in (self.in_use.name, "active")]
        rows = (self.intervals, waiting, self.groups_apart_from_score, self.groups.by)
        return waitlist.run("views:scores", compare_scores, scores, *rows, columns=columns, counted=self.counted)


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
