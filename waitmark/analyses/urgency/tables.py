"""The tables on which the urgency methods are fitted."""

from dataclasses import dataclass, replace

from waitmark.analyses.futures import Bundle, Future, Known, derive
from waitmark.analyses.steps import submit, submit_each
from waitmark.analyses.terms import Terms, decide_terms
from waitmark.analyses.waitlist import Waitlist, draws_per_set, history_covariates
from waitmark.errors import ModelError
from waitmark.settings import UrgencySettings
from waitmark.settings.methods import URGENCY_METHODS
from waitmark.stats.arrays import Ints
from waitmark.warehouse.cohort import Cohort
from waitmark.warehouse.history_terms import with_history
from waitmark.warehouse.intervals import Intervals
from waitmark.warehouse.windows import Windows, build_windows
from waitmark.wording import listing


@dataclass(frozen=True)
class UrgencyTables(Bundle):
    """One completed set's tables, with its seed and its share of the imputations."""

    settings: UrgencySettings
    terms: Terms
    cohort: Future[Cohort]
    intervals: Future[Intervals]
    windows: Future[Windows]
    seed: int
    draws: int

    @property
    def first_window(self) -> Future[Windows]:
        """Each candidate's first window, which starts at their entry."""
        return derive(Windows.first, self.windows)

    def rows(self, method: str) -> Future[Windows]:
        """The windows that a method is fitted on."""
        return self.windows if URGENCY_METHODS[method].uses_all_windows else self.first_window

    def take(self, chosen: Ints, person: Ints, seed: int) -> "UrgencyTables":
        """The tables of some candidates, as in `Cohort.take`. They stand alone, and so get all the imputations."""
        return replace(
            self,
            cohort=Known(self.cohort.result().take(chosen, person)),
            intervals=Known(self.intervals.result().take(chosen)),
            windows=Known(self.windows.result().take(chosen)),
            seed=seed,
            draws=self.settings.imputations,
        )


def urgency_tables(waitlist: Waitlist, settings: UrgencySettings) -> list[UrgencyTables]:
    """Submit the steps that build the intervals and the windows, and return the tables of each completed set."""
    columns, cohort, sets = settings.columns, waitlist.cohort, waitlist.sets(settings)
    intervals = waitlist.intervals("urgency", columns, waited_every=settings.spacing)
    shape = {"horizon": settings.horizon, "spacing": settings.spacing, "count": settings.windows}
    windows = submit("tables:windows", build_windows, waitlist.extract, cohort, intervals, **shape)
    spells = [waitlist.filled(intervals, columns, number) for number in sets]
    starts = [waitlist.filled(windows, columns, number) for number in sets]
    if history := history_covariates(waitlist.extract, settings.history_terms):
        # An imputed value at listing is part of the course, so each completed set has history terms of its own.
        each = ((waitlist.extract, cohort, own, history, settings.spacing) for own in spells)
        spells = submit_each("tables:history", with_history, each)
        starts = submit_each("tables:window-history", at_starts, ((windows, x, settings.history_names) for x in spells))
    return [
        UrgencyTables(
            settings,
            waitlist.terms("urgency", settings.formula),
            cohort,
            spells[number],
            starts[number],
            waitlist.seed(number),
            draws_per_set(settings.imputations, len(sets)),
        )
        for number in sets
    ]


def at_starts(windows: Windows, intervals: Intervals, terms: list[str]) -> Windows:
    """The windows with these intervals' covariates at each start. `terms` names the history terms among them."""
    if not windows.number.any():
        raise ModelError(
            f"The urgency model has one window, in which there is no history for {listing(terms)}. "
            "Shorten urgency.spacing, or set urgency.windows to 2 or more."
        )
    return windows.with_covariates(intervals.covariates_of(intervals.rows_at(windows.candidate, windows.start)))


def method_terms(tables: UrgencyTables) -> dict[str, Future[Terms]]:
    """Each method's terms: the study's, less any default one that the method's rows cannot estimate."""
    by_rows = {URGENCY_METHODS[method].uses_all_windows: method for method in tables.settings.methods}
    terms = {
        uses_all: decide_terms(
            replace(tables.terms, is_first_window=not uses_all), tables.rows(method).part("covariates")
        )
        for uses_all, method in by_rows.items()
    }
    return {method: terms[URGENCY_METHODS[method].uses_all_windows] for method in tables.settings.methods}
