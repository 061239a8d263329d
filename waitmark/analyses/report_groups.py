"""The groups of candidates by which the report splits its tables."""

from dataclasses import dataclass

import pandas as pd

from waitmark.analyses.characteristics import MAX_LEVELS, equal_parts, is_indicator, levels_of, limits_of_parts
from waitmark.analyses.findings import Notice
from waitmark.analyses.futures import Future, Known, derive
from waitmark.analyses.missing.completion import as_observed
from waitmark.analyses.scores.score import Score
from waitmark.analyses.steps import submit_uncached
from waitmark.analyses.urgency.chain import Urgency
from waitmark.analyses.waitlist import Waitlist
from waitmark.errors import InputError
from waitmark.formulas.syntax import parse_formula
from waitmark.settings import UrgencySettings
from waitmark.warehouse.intervals import Intervals

FIFTHS = ["lowest fifth", "second fifth", "middle fifth", "fourth fifth", "highest fifth"]


@dataclass(frozen=True)
class ReportGroups:
    """Each candidate's group, as categories, and a warning if `report.by` could not be used.

    `by` is the column that forms the groups, or None for fifths of urgency. `levels` is None if there are no groups.
    `limits` are the rounded values between the fifths of a column that is cut so.
    """

    by: str | None
    levels: pd.Series | None
    warnings: tuple[Notice, ...] = ()
    limits: tuple[float, ...] = ()


def report_groups(waitlist: Waitlist, urgency: Urgency | None) -> Future[ReportGroups]:
    """Submit the step that groups the candidates at listing by `report.by`, or else by what the urgency model offers.

    Those who lack the column form a group of their own, even if it is imputed.
    """
    by, warnings = waitlist.study.report.by, tuple[Notice, ...]()
    if by:
        try:
            is_modelled = urgency and by in urgency.settings.columns
            source = urgency.tables.intervals if urgency and is_modelled else waitlist.intervals("report", [by])
            groups = derive(_by_column, by, source, waitlist.is_imputed, waitlist.study.report.small_counts)
            groups.result()  # shows whether the column can form groups
            return groups
        except InputError as error:
            warnings = (Notice("report-by", f"The report's groups are not by {by}. {error}"),)
    if urgency is None:
        return Known(ReportGroups(None, None, warnings))
    score = derive(Score.holding, urgency.score, waitlist.study.scoring.held)
    given = (urgency.at_listing, waitlist.is_imputed, urgency.settings, score, warnings)
    return submit_uncached("groups", by_urgency_model, *given)


def _by_column(by: str, intervals: Intervals, is_imputed: pd.DataFrame, fewest: int) -> ReportGroups:
    values = as_observed(intervals.at_listing(), is_imputed)[by]
    levels = _grouped(values)
    return ReportGroups(by, levels, limits=tuple(limits_of_parts(values, levels, FIFTHS, fewest)))


def by_urgency_model(
    frame: pd.DataFrame, is_imputed: pd.DataFrame, settings: UrgencySettings, score: Score, warnings: tuple[Notice, ...]
) -> ReportGroups:
    """Group by the model's first `match` column, its first factor or 0/1 column, or fifths of the days it predicts."""
    named = [name for name in parse_formula(settings.formula).columns if name in frame]
    factors = [name for name in named if frame[name].dtype.kind not in "biuf"]
    for name in (*settings.match, *factors, *(name for name in named if is_indicator(frame[name]))):
        if name in frame and 1 < frame[name].nunique() <= MAX_LEVELS:
            return ReportGroups(name, _grouped(as_observed(frame, is_imputed)[name]), warnings)
    days = score.predict(frame).clip(0, score.horizon)
    return ReportGroups(None, equal_parts(pd.Series(days.round(6)), FIFTHS), warnings)


def _grouped(values: pd.Series) -> pd.Series:
    if values.nunique() <= MAX_LEVELS:
        return levels_of(values)
    if values.dtype.kind not in "biuf":
        raise InputError(f"It has more than {MAX_LEVELS} levels. Name a coarser column in report.by.")
    return equal_parts(values, FIFTHS)
