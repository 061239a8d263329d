"""Checks that no large part of the list is lost to missing values, or filled in, without the user being told."""

from collections.abc import Iterator

import pandas as pd

from waitmark.gate.verdict import Check, Status
from waitmark.messages import Message
from waitmark.settings import CohortSettings, Study
from waitmark.stats.arrays import floats
from waitmark.stats.eras import MIN_PEOPLE, years_of
from waitmark.warehouse.blanks import Blanks, Era, year_ranges
from waitmark.warehouse.incomplete import MIN_OBSERVED
from waitmark.warehouse.intervals import covariate_columns
from waitmark.warehouse.needs import Needs
from waitmark.warehouse.score_end import SCORE, when_score_ends
from waitmark.wording import listing, percentage

_COLUMNS_NAMED = 5
_REMEDY = (
    "Fill in the values, or leave the column out of the study. One that is only in formulas can be imputed, with "
    'cohort.missing = "impute". If the loss is acceptable, waive the check under [gate.waive].'
)
_FATES = {"block": "stop the run", "exclude": "are excluded", "impute": "have it imputed from other years"}


def _check(name: str, rule: str, message: str) -> Check:
    """A check of the cohort, which fails as a warning if there is a message.

    It holds no count of rows, since that could reveal a small count that the report hides.
    """
    status: Status = "failed" if message else "passed"
    return Check(f"cohort.{name}", rule, "Cohort", "warning", status, 0, Message(message), can_waive=True)


def loss_checks(blanks: Blanks, study: Study, *, is_dated: bool, has_score: bool) -> list[Check]:
    """Check the losses to missing values, the eras in which a column is blank and, if `has_score`, the score's end.

    Only eligible candidates count, so an exclusion that the study asked for never warns.
    """
    counts, checks = blanks.by_day, []
    # If everyone is excluded, the check `has-candidates` says so instead.
    if study.cohort.missing != "block" and counts["excluded"].sum() < counts["people"].sum():
        checks += [_share_excluded(counts, study), *([_years_excluded(counts, study)] if is_dated else [])]
    if study.cohort.missing == "impute":
        checks.append(_can_be_imputed(blanks, study))
    if has_score:
        checks.append(_score_lasts(blanks.score_end))
    return [*checks, *_collected(blanks, study)]


def _can_be_imputed(blanks: Blanks, study: Study) -> Check:
    kept = (*study.cohort.defaults, *Needs.of(study).never_imputed)
    rule = f"Each imputed column is known for at least {MIN_OBSERVED} candidates"
    if not (names := [name for name in blanks.hardly_known if name not in kept]):
        return Check("cohort.imputable", rule, "Cohort", "critical", "passed")
    message = (
        f"Column {listing(names)}: known at {study.cohort.start} for fewer than {MIN_OBSERVED} candidates, which is "
        "too few to impute it from. Fill it in, or take it out of the formulas."
    )
    return Check("cohort.imputable", rule, "Cohort", "critical", "failed", message=message)


def _culprits(counts: pd.DataFrame, study: Study) -> str:
    """Name the columns that these rows' candidates were excluded for lacking, the most often blank first."""
    blank = covariate_columns(counts).sum().sort_values(ascending=False, kind="stable")
    names = [name for name, count in blank.items() if count and name not in study.cohort.defaults]
    if study.cohort.missing == "impute":
        names = [name for name in names if name in Needs.of(study).never_imputed]
    others = len(names) - _COLUMNS_NAMED
    return listing(names[:_COLUMNS_NAMED] + [f"{others} more"] * (others > 0))


def _share_excluded(counts: pd.DataFrame, study: Study) -> Check:
    limit, message = percentage(study.gate.max_excluded), ""
    if counts["excluded"].sum() / counts["people"].sum() > study.gate.max_excluded:
        message = (
            f"More than {limit} of the eligible candidates are excluded for missing values of "
            f"{_culprits(counts, study)}. Those who remain may not be typical. {_REMEDY}"
        )
    return _check("excluded.share", f"At most {limit} are excluded for missing values", message)


def _years_excluded(counts: pd.DataFrame, study: Study) -> Check:
    yearly, message = counts.groupby(years_of(floats(counts["day"]))).sum(), ""
    lost = yearly[2 * yearly["excluded"] > yearly["people"]]
    if lost["people"].sum() >= MIN_PEOPLE:
        message = (
            f"Most of the eligible candidates listed in {year_ranges(lost.index)} are excluded for missing values of "
            f"{_culprits(lost, study)}. {_REMEDY}"
        )
    return _check("excluded.year", "No listing year loses most of its candidates to missing values", message)


def _score_lasts(day: float | None) -> Check:
    message = ""
    if day is not None:
        message = (
            f"The lung allocation score ends {when_score_ends(day)} in these files, and a formula uses {SCORE}. "
            "So the study stops there: those still on the list count as waiting, and later listings and transplants "
            f"are left out. To study the later era too, use edition 3, and name {SCORE} in no formula of your own."
        )
    return _check("score-lasts", "The lung allocation score lasts to the cut-off", message)


def _collected(blanks: Blanks, study: Study) -> Iterator[Check]:
    """A failed check for each column that is blank for a span of years, unless the user must know of that already."""
    settings, needed = study.cohort, Needs.of(study).cohort
    for name, era in sorted((blanks.at_transplant | blanks.at_listing).items()):
        is_refused = era.is_empty and name in needed and settings.missing != "impute"  # another check blocks
        is_expected = era.is_throughout and name in settings.defaults  # the study says what a blank means
        if not (is_refused or is_expected):
            yield _check(f"collected.{name}", f"{name} is collected in every era", _about(name, era, settings))


def _about(name: str, era: Era, settings: CohortSettings) -> str:
    fate = "take its default" if name in settings.defaults else _FATES[settings.missing]
    return (
        f"Column {name} is {era}, who therefore {fate}. Leave it out of the formulas, or choose a period in which it "
        "was collected with cohort.listed_from and listed_to."
    )
