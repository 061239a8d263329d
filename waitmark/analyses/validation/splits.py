"""Divides a list into the candidates who are fitted on and those who are judged."""

from dataclasses import dataclass

import numpy as np

from waitmark.analyses.waitlist import Waitlist
from waitmark.errors import InputError
from waitmark.intake.dates import day_of
from waitmark.settings import ValidationSettings
from waitmark.stats.arrays import Bools, Floats, Ints, floats, ints
from waitmark.warehouse.cohort import Cohort

_LATEST_SHARE = 1 / 3  # the share that a split by period holds out, unless the study gives a date


@dataclass(frozen=True)
class Split:
    """The list that is judged, who of the whole cohort is in it, and the fold of each of those.

    A split by period has one fold, and a `training` list: the cohort as it was known before the date.
    """

    judged: Waitlist
    is_judged: Bools
    folds: Ints
    training: Waitlist | None = None


def split_of(waitlist: Waitlist) -> Split:
    """Split a list as its study's `[validation]` section says."""
    cohort, settings, is_dated = waitlist.cohort, waitlist.study.validation, waitlist.extract.is_dated
    folds = checked_folds(waitlist)
    if settings.split == "person":
        return Split(waitlist, folds >= 0, folds)
    start, listed = _period_start(cohort, settings), cohort.rows["listed_day"]
    last_day = np.ceil(start) - 1 if is_dated else listed[listed < start].max()
    training = waitlist.as_known_on(float(last_day), "earlier period")
    return Split(waitlist.part(folds >= 0, "later period"), folds >= 0, folds[folds >= 0], training)


def checked_folds(waitlist: Waitlist) -> Ints:
    """The list's folds, as in `assign_folds`. Raises `InputError` if it cannot be split as its study says."""
    if waitlist.study.validation.listed_from and not waitlist.extract.is_dated:
        raise InputError("validation.listed_from needs an extract with dates.")
    return assign_folds(waitlist.cohort, waitlist.study.validation, waitlist.study.seed)


def assign_folds(cohort: Cohort, settings: ValidationSettings, seed: int) -> Ints:
    """Give each candidate the number of the fold in which they are held out, or -1 if they never are.

    All of a person's registrations share a fold, so nobody is both fitted on and predicted. A split by period has one
    fold, of the people who were first listed latest.
    """
    if settings.split == "person":
        return ints(np.random.default_rng(seed).permutation(cohort.person.max() + 1)[cohort.person] % settings.folds)
    is_later = _first_listed(cohort) >= _period_start(cohort, settings)
    if is_later.all() or not is_later.any():
        raise InputError("validation by period needs candidates listed both before and from validation.listed_from.")
    return ints(np.where(is_later, 0, -1))


def _first_listed(cohort: Cohort) -> Floats:
    return floats(cohort.rows.groupby("person")["listed_day"].transform("min"))


def _period_start(cohort: Cohort, settings: ValidationSettings) -> float:
    if settings.listed_from:
        return day_of(settings.listed_from)
    return float(np.quantile(_first_listed(cohort), 1 - _LATEST_SHARE))
