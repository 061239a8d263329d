"""What the generator needs to know about an organ."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
from numpy.typing import NDArray

from waitmark.stats.arrays import Floats

# Arrays of one length. Upper-case names are registry columns and are written; lower-case names are never written.
Columns = dict[str, NDArray[Any]]

YEAR = 365.25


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


def take(columns: Columns, rows: NDArray[Any]) -> Columns:
    """The chosen rows of every column."""
    return {name: values[rows] for name, values in columns.items()}


def stack(parts: list[Columns]) -> Columns:
    """Join sets of the same columns end to end."""
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
