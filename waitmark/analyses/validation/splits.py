"""Divides a list into the candidates who are fitted on and those who are judged."""

from dataclasses import dataclass
from operator import getitem

import numpy as np

from waitmark.analyses.futures import Future, derive
from waitmark.analyses.steps import labelled
from waitmark.analyses.waitlist import Waitlist, censoring_tables, open_waitlist
from waitmark.analyses.weighting import CensoringTables
from waitmark.errors import InputError
from waitmark.intake.dates import day_of
from waitmark.settings import ValidationSettings
from waitmark.stats.arrays import Floats, Ints, floats, ints
from waitmark.warehouse.cohort import Cohort

EARLIER = "earlier period"  # the label of the steps that build a training list
_LATEST_SHARE = 1 / 3  # the share that a split by period holds out, unless the study gives a date


@dataclass(frozen=True)
class Split:
    """The list that is judged, the positions in the whole cohort of those who are in it, and the fold of each of those.

    A split by period has one fold, and a `training` list: the cohort as it was known before the date. `censoring`
    has that list's tables, if the study has a censoring model.
    """

    judged: Waitlist
    chosen: Future[Ints]
    folds: Future[Ints]
    count: int
    training: Waitlist | None = None
    censoring: CensoringTables | None = None

    @property
    def label(self) -> str:
        """The label of the steps that judge."""
        return "later period" if self.training else ""

    @property
    def left_out(self) -> Future[Ints]:
        """For each candidate who may be fitted on, the fold whose refit leaves them out, or -1 if none does."""
        return derive(_nobody, self.training.cohort) if self.training else self.folds


def split_of(waitlist: Waitlist) -> Split:
    """Split a list as its study's `[validation]` section says."""
    study, folds = waitlist.study, checked_folds(waitlist)
    chosen = derive(_held_out, folds)
    if study.validation.split == "person":
        return Split(waitlist, chosen, folds, folds.result().max() + 1)
    cohort = waitlist.cohort.result()
    start, listed = _period_start(cohort, study.validation), cohort.rows["listed_day"]
    last_day = np.ceil(start) - 1 if waitlist.extract.is_dated else listed[listed < start].max()
    one_set = study.model_copy(update={"cohort": study.cohort.model_copy(update={"imputations": 1})})
    with labelled(EARLIER):
        training = open_waitlist(waitlist.admitted, one_set, waitlist.default_terms, until=float(last_day))
        censoring = censoring_tables(training)[0] if study.censoring else None
    with labelled("later period"):
        return Split(waitlist.take(chosen), chosen, derive(getitem, folds, chosen), 1, training, censoring)


def _held_out(folds: Ints) -> Ints:
    return ints(np.flatnonzero(folds >= 0))


def _nobody(cohort: Cohort) -> Ints:
    return ints(np.full(len(cohort), -1))


def checked_folds(waitlist: Waitlist) -> Future[Ints]:
    """The list's folds, as in `assign_folds`. Raises `InputError` if a date is given for an extract that has none."""
    if waitlist.study.validation.listed_from and not waitlist.extract.is_dated:
        raise InputError("validation.listed_from needs an extract with dates.")
    return derive(assign_folds, waitlist.cohort, waitlist.study.validation, waitlist.study.seed)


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
