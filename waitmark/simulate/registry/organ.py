"""What the generator needs to know about an organ."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import date
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from waitmark.stats.arrays import Floats

if TYPE_CHECKING:
    from waitmark.simulate.registry.course import Course

# Arrays of one length. Upper-case names are registry columns and are written; lower-case names are never written.
Columns = dict[str, NDArray[Any]]

Tables = dict[str, pl.DataFrame]  # by their files' stems

# Each STAR column, and the SRTR column or expression that fills it.
StarColumns = dict[str, str | pl.Expr]

YEAR = 365.25


@dataclass(frozen=True)
class Star:
    """How an organ's SRTR tables become STAR's, beyond the columns that every organ has."""

    stem: str
    registration: StarColumns  # may use the first row of each registration in the table `first_values`
    first_values: str
    change_log: StarColumns = field(default_factory=dict)
    supplements: Callable[[Tables], Tables] = lambda _: {}
    own_columns: Callable[["Course"], pl.DataFrame] | None = None  # by PX_ID, those that SRTR's files lack


@dataclass(frozen=True)
class Organ:
    """The dates, codes and rates from which one organ's waiting list is simulated.

    Rates are per year. The rates of death and transplant on the list depend only on what is recorded.
    """

    code: str  # WL_ORG
    family: str  # the suffix of the candidate and status tables
    listed_from: date
    listed_to: date
    cutoff: date
    visit_days: tuple[int, int]  # the shortest and longest time between two examinations
    volatility: float  # the standard deviation of a year's random change in severity
    inactive_status: int
    inactivation_rate: float
    removal_rate: float
    living_donors: float  # as a share of transplants
    enrol: Callable[[np.random.Generator, int], Columns]  # includes `severity` and its yearly `drift`
    examine: Callable[[np.random.Generator, Columns], Columns]  # includes `status`, the code that holds while active
    death_rate: Callable[[Columns], Floats]
    transplant_rate: Callable[[Columns], Floats]  # while active
    recipient_death_rate: Callable[[Columns], Floats]
    other_list: tuple[str, int]  # another list in the same files, and an active status on it
    sometimes_missing: tuple[str, ...]  # the measurements that the planted defects blank
    donor_age: float = 41
    grade_donors: Callable[[np.random.Generator, Columns], Columns] = lambda *_: {}  # may include a log `risk`
    at_listing: Callable[["Course"], Mapping[str, pl.Series]] = lambda _: {}  # further columns of the candidates
    supplements: Callable[["Course"], Tables] = lambda _: {}  # with none, the status table holds the examinations
    supplement_dates: Mapping[str, str] = field(default_factory=dict)  # the column that dates each supplement's rows
    daily_supplement: str | None = None  # the one that has a row for every day
    undocumented_inactive: int | None = None  # a status that real files have, and the code book lacks
    star: Star | None = None
    new_rules_from: date | None = None  # all are examined on this day, and `has_new_rules` is true from then on
    across_eras: Callable[["Organ"], "Organ"] | None = None  # gives a list that spans such a change of the rules


def take(columns: Columns, rows: NDArray[Any]) -> Columns:
    """The chosen rows of every column."""
    return {name: values[rows] for name, values in columns.items()}


def stack(parts: list[Columns]) -> Columns:
    """Join sets of the same columns end to end."""
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
