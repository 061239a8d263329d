"""The cohort: who is analysed, for how long, and who was left out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from waitmark.errors import InputError
from waitmark.settings import CohortSettings
from waitmark.stats.arrays import Bools, Floats, Ints, bools, floats, ints
from waitmark.warehouse.clock import Clock
from waitmark.warehouse.database import Database
from waitmark.warehouse.extract import Covariate, Extract
from waitmark.warehouse.score_end import LISTED_AFTER_SCORE, SCORE, score_end

OUTCOMES = ("transplant", "death", "removed", "waiting")


@dataclass(frozen=True)
class Cohort:
    """The candidates who are analysed, with counts of those left out and of the defaults used.

    `rows` is the result of `sql/cohort.sql`, and a candidate's position in it is their number in every other table.
    `excluded` counts candidates by the reason for leaving them out. `defaulted` counts, for each covariate, those who
    were given its default at listing, and `missing` those whose value is left to be imputed.
    `exclusions` is the result of `sql/exclusions.sql`, which splits `excluded` by
    listing year. `score_end` is the day on which follow-up stops because the lung score ends, if it does.
    """

    rows: pd.DataFrame
    excluded: dict[str, int]
    defaulted: dict[str, int]
    clock: Clock
    exclusions: pd.DataFrame = field(default_factory=pd.DataFrame)
    score_end: float | None = None
    missing: dict[str, int] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def entry(self) -> Floats:
        """The days from listing to each candidate's entry, after which they are at risk. 0 unless they entered late."""
        return floats(self.rows["entry_days"])

    @property
    def follow_up(self) -> Floats:
        return floats(self.rows["follow_up_days"])

    @property
    def person(self) -> Ints:
        return ints(self.rows["person"])

    @property
    def died(self) -> Bools:
        return self.ended_in(["death"])

    @property
    def time_on_list(self) -> Floats:
        """The days to each candidate's first exit from the list, `left_by`. Zero is lengthened, as in `follow_up`."""
        days = self.rows["days_on_list"]
        return floats(days.where(days > 0, self.clock.zero_length))

    def ended_in(self, outcomes: Sequence[str]) -> Bools:
        """Whether each candidate's recorded outcome is one of these."""
        return bools(self.rows["outcome"].isin(outcomes))

    def censored_by(self, exits: Sequence[str]) -> Bools:
        """Whether each candidate's follow-up was ended by one of these exits.

        This differs from `ended_in` where the extract follows removed candidates for death. A removal then ends no
        follow-up, and the candidate counts as `waiting`.
        """
        return bools(self.rows["ended_by"].isin(exits))

    def take(self, chosen: Ints, person: Ints) -> "Cohort":
        """The cohort of the `chosen` candidates, who may repeat, and are numbered afresh.

        `person` gives each a number for their person, so that a resample can count two copies as two people.
        """
        rows = self.rows.take(chosen).reset_index(drop=True)
        return replace(self, rows=rows.assign(candidate=np.arange(len(rows)), person=person))

    def ids(self, candidate: Ints) -> pd.Series:
        """Return the extract's ids for these candidate numbers."""
        return self.rows["id"].take(candidate).reset_index(drop=True)


def needed_covariates(
    extract: Extract, columns: Mapping[str, Sequence[str]], settings: CohortSettings
) -> tuple[Covariate, ...]:
    """Look up the covariates that the study's sections use, and check that the extract suits `[cohort]`.

    `columns` holds the names that each section uses. The result has each covariate once, sorted by name.
    """
    for name in settings.defaults:
        if not any(name in held for held in extract.columns.values()):
            raise extract.unknown(name, "cohort.defaults")
    if (settings.listed_from or settings.listed_to) and not extract.is_dated:
        raise InputError("cohort.listed_from and listed_to need an extract with dates, and this one has numbers.")
    if settings.min_age and any(
        x.is_text or not x.in_candidates for x in extract.covariates(["age"], {}, user="cohort")
    ):
        raise InputError("cohort.min_age needs a column age, in years at listing, among the candidates.")
    if settings.enters_late and not extract.columns["history"]:
        raise InputError(
            f'cohort.enter = "{settings.enter}" needs a history of measurements, and this extract has none.'
        )
    if "censoring" in columns and any(map(extract.supplies, columns["censoring"])):
        raise InputError(
            "[censoring] names waited, but its baseline hazard already depends on the time waited. Remove it."
        )
    found = {
        x.name: x for user, names in columns.items() for x in extract.covariates(names, settings.defaults, user=user)
    }
    return marked_imputed([found[name] for name in sorted(found)], settings, columns.get("cohort", ()))


def marked_imputed(
    covariates: Sequence[Covariate], settings: CohortSettings, never_imputed: Sequence[str]
) -> tuple[Covariate, ...]:
    """Mark the covariates whose missing values the study imputes."""
    imputes = settings.missing == "impute"
    return tuple(
        replace(x, is_imputed=imputes and x.default is None and x.name not in never_imputed) for x in covariates
    )


def screen(
    database: Database,
    covariates: Sequence[Covariate],
    settings: CohortSettings,
    *,
    needs_score: bool | None = None,
    until: float | None = None,
) -> float | None:
    """Create the table `screening`, which gives every candidate's missing covariates and any reason to exclude them.

    Returns the last day of follow-up, if there is one. That is the day `until`, or the day on which the lung score ends
    if that is earlier and the study needs the score. Those who were listed later are excluded. By default the study
    needs the score if it is among `covariates`.
    """
    if needs_score is None:
        needs_score = any(covariate.name == SCORE for covariate in covariates)
    last_day = score_end(database) if needs_score else None
    last_day = min((day for day in (last_day, until) if day is not None), default=None)
    known, reason = screened(covariates), LISTED_AFTER_SCORE
    database.create("screening", "screening", covariates=known, cohort=settings, last_day=last_day, too_late=reason)
    return last_day


def screened(covariates: Sequence[Covariate]) -> list[Covariate]:
    """Return the covariates that must be known at listing.

    The status `active` need not be, since every candidate starts as active. It is kept only if it is a column of the
    candidates' own table.
    """
    return [covariate for covariate in covariates if covariate.name != "active" or covariate.in_candidates]


def build_cohort(
    extract: Extract,
    covariates: Sequence[Covariate],
    settings: CohortSettings,
    *,
    needs_score: bool | None = None,
    until: float | None = None,
) -> Cohort:
    """Apply the study's exclusions to the extract's candidates, and return the cohort that remains.

    If the study needs the lung score, as in `screen`, follow-up stops where that ends. With `until`, the cohort is as
    it was known on that day.
    """
    with extract.open() as database:
        last_day = screen(database, covariates, settings, needs_score=needs_score, until=until)
        counts = database.frame("cohort_counts", covariates=screened(covariates))
        exclusions = database.frame("exclusions", is_dated=extract.is_dated)
        rows = database.frame("cohort", follows_removed=extract.follows_removed, last_day=last_day)

    def counted(action: str) -> dict[str, int]:
        return {row.reason: int(row.candidates) for row in counts.itertuples() if row.action == action}

    return Cohort(
        rows, counted("excluded"), counted("defaulted"), extract.clock, exclusions, last_day, counted("imputed")
    )
