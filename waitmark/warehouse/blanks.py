"""Counts the missing values by date, and finds the eras in which a column was not collected."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from waitmark.errors import InputError
from waitmark.layouts.catalogue import LAYOUTS
from waitmark.settings import CohortSettings
from waitmark.stats.arrays import floats, ints
from waitmark.stats.eras import blank_era, years_of
from waitmark.warehouse.cohort import marked_imputed, needed_covariates, screen, screened
from waitmark.warehouse.database import Database
from waitmark.warehouse.extract import Covariate, Extract
from waitmark.warehouse.incomplete import MIN_OBSERVED
from waitmark.warehouse.intervals import covariate_columns
from waitmark.warehouse.needs import Needs
from waitmark.wording import listing


@dataclass(frozen=True)
class Era:
    """The years in which a column is blank for nearly everyone, for the whole year or for part of it."""

    who: str  # such as "candidates listed"
    years: tuple[int, ...]
    is_partial: bool  # whether one of the years also has days outside the era
    is_throughout: bool  # whether no day lies outside it
    is_empty: bool  # whether nobody at all has a value

    def __str__(self) -> str:
        return f"blank for nearly all {self.who} in {'all or part of ' * self.is_partial}{year_ranges(self.years)}"


@dataclass(frozen=True)
class Blanks:
    """Where values are missing among the candidates who are eligible, whatever `cohort.missing` then does with them.

    `by_day` is the result of `sql/blanks_at_listing.sql`. The eras are by column, and a column without one is absent.
    `score_end` is the day on which the lung score ends, if it does and the study needs it.
    """

    by_day: pd.DataFrame
    at_listing: dict[str, Era]
    at_transplant: dict[str, Era]
    score_end: float | None

    @property
    def hardly_known(self) -> list[str]:
        """The columns that some candidates lack at listing, and that too few have for it to be imputed."""
        blank, people = covariate_columns(self.by_day).sum(), self.by_day["people"].sum()
        return [str(name) for name, count in blank.items() if count and people - count < MIN_OBSERVED]


def year_ranges(years: Iterable[int]) -> str:
    """Write years in order, with each run as a range.

    >>> year_ranges([2004, 2010, 2011, 2012])
    '2004 and 2010 to 2012'
    """
    ordered = np.unique(list(years))
    runs = np.split(ordered, np.flatnonzero(np.diff(ordered) > 1) + 1)
    return listing(f"{run[0]} to {run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs)


def find_blanks(extract: Extract, needs: Needs, settings: CohortSettings, *, needs_score: bool) -> Blanks:
    """Count the blanks in the columns that are needed at listing and at transplant, and find their eras.

    A column that the extract cannot give at all is passed over, since the model that names it refuses it.
    """
    needed_covariates(extract, {}, settings)  # refuses settings that the screening cannot apply
    with extract.open() as database:

        def count(names: Sequence[str], among: str | None = None) -> tuple[pd.DataFrame, float | None]:
            covariates = marked_imputed(_usable(extract, names, settings.defaults), settings, needs.never_imputed)
            last_day = screen(database, covariates, settings, needs_score=needs_score)
            values = {"covariates": covariates, "is_dated": extract.is_dated, "among": among}
            return database.frame("blanks_at_listing", **values), last_day

        by_day, last_day = count(needs.cohort)
        if not extract.is_dated:
            return Blanks(by_day, {}, {}, last_day)
        at_listing = _eras(by_day, "day", "candidates listed")
        if needs.selection:
            at_listing |= _eras(count(needs.selection)[0], "day", "candidates listed")
        for name in LAYOUTS[extract.layout].zero_if_not_applicable:
            if name in (*needs.cohort, *needs.selection) and name not in at_listing:
                at_listing |= _eras(count([name], among=name)[0], "day", "candidates to whom it applies, listed")
        at_transplant = _recipient_eras(database, extract, needs.at_transplant, last_day) if needs.at_transplant else {}
    return Blanks(by_day, at_listing, at_transplant, last_day)


def _usable(extract: Extract, names: Iterable[str], defaults: Mapping[str, float | str]) -> list[Covariate]:
    """The waitlist covariates of these names that can be blank, without any that is unknown or unusable."""
    found: list[Covariate] = []
    for name in names:
        with suppress(InputError):
            found += extract.covariates([name], defaults, user="cohort")
    return screened(found)


def _recipient_eras(
    database: Database, extract: Extract, names: Sequence[str], last_day: float | None
) -> dict[str, Era]:
    """The eras in which a column is blank among the recipients.

    A column of the listing form stops being collected on a day of listing, and others on a day of transplant. So eras
    are looked for by both days.
    """
    waitlist = {covariate.name: covariate for covariate in _usable(extract, names, {})}
    own = [
        name
        for name, info in extract.columns["recipients"].items()
        if name in names and not info.problem and not (info.is_empty and name in waitlist)
    ]
    carried = [covariate for name, covariate in waitlist.items() if name not in own]
    counts = database.frame("blanks_at_transplant", own=own, carried=carried, last_day=last_day)
    by_listing = _eras(counts, "listed_day", "recipients listed")
    by_transplant = _eras(counts, "transplant_day", "recipients transplanted")
    return by_transplant | by_listing | {name: era for name, era in by_transplant.items() if name in own}


def _eras(counts: pd.DataFrame, clock: str, who: str) -> dict[str, Era]:
    """The era of each covariate that has one, by the days in the column `clock`."""
    daily = counts.groupby(clock).sum()
    day, people, eras = floats(daily.index), ints(daily["people"]), {}
    year = years_of(day)
    for name, blank in covariate_columns(daily).items():
        if blank.any() and (in_era := blank_era(day, people, ints(blank))).any():
            eras[name] = Era(
                who,
                tuple(np.unique(year[in_era]).tolist()),
                is_partial=bool(np.isin(year[~in_era], year[in_era]).any()),
                is_throughout=bool(in_era.all()),
                is_empty=bool(blank.sum() == people.sum()),
            )
    return eras
