"""The groups of candidates by which the report splits its tables."""

from dataclasses import dataclass

import pandas as pd

from waitmark.analyses.characteristics import MAX_LEVELS, equal_parts, is_indicator, levels_of
from waitmark.analyses.findings import Notice
from waitmark.analyses.urgency.chain import Urgency
from waitmark.analyses.waitlist import Waitlist
from waitmark.errors import InputError
from waitmark.formulas.syntax import parse_formula

_FIFTHS = ["lowest fifth", "second fifth", "middle fifth", "fourth fifth", "highest fifth"]


@dataclass(frozen=True)
class ReportGroups:
    """Each candidate's group, as categories, and a warning if `report.by` could not be used.

    `by` is the column that forms the groups, or None for fifths of urgency. `levels` is None if there are no groups.
    """

    by: str | None
    levels: pd.Series | None
    warnings: tuple[Notice, ...] = ()


def report_groups(waitlist: Waitlist, urgency: Urgency | None) -> ReportGroups:
    """Group the candidates at listing by `report.by`, or else by what the urgency model, if there is one, offers.

    That is its first `match` column, its first factor or 0/1 column, or fifths of the days that it predicts. Those
    who lack the column form a group of their own, even if it is imputed.
    """
    frame = urgency.first_window.covariates if urgency else pd.DataFrame()
    warnings: tuple[Notice, ...] = ()
    if by := waitlist.study.report.by:
        try:
            source = frame if by in frame else waitlist.intervals("report", [by]).at_listing()
            return ReportGroups(by, _grouped(waitlist.as_observed(source)[by]))
        except InputError as error:
            warnings = (Notice("report-by", f"The report's groups are not by {by}. {error}"),)
    if urgency is None:
        return ReportGroups(None, None, warnings)
    settings = urgency.settings
    named = [name for name in parse_formula(settings.formula).columns if name in frame]
    factors = [name for name in named if frame[name].dtype.kind not in "biuf"]
    for name in (*settings.match, *factors, *(name for name in named if is_indicator(frame[name]))):
        if name in frame and 1 < frame[name].nunique() <= MAX_LEVELS:
            return ReportGroups(name, _grouped(waitlist.as_observed(frame)[name]), warnings)
    days = urgency.model(settings.primary).days(frame.assign(**waitlist.study.scoring.hold))
    return ReportGroups(None, equal_parts(pd.Series(days.round(6)), _FIFTHS), warnings)


def _grouped(values: pd.Series) -> pd.Series:
    if values.nunique() <= MAX_LEVELS:
        return levels_of(values)
    if values.dtype.kind not in "biuf":
        raise InputError(f"It has more than {MAX_LEVELS} levels. Name a coarser column in report.by.")
    return equal_parts(values, _FIFTHS)
