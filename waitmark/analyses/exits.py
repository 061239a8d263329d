"""How candidates leave the list, in the figures that a registry's annual report gives.

Each candidate counts by their first exit. One who is removed and then dies is a removal here, though a death in the
models of survival.
"""

from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from waitmark.intake.dates import day_of
from waitmark.stats.arrays import Bools, Floats, bools, floats
from waitmark.stats.eras import years_of
from waitmark.stats.incidence import aalen_johansen, time_in_periods
from waitmark.warehouse.cohort import Cohort

ALL = "all"
EXITS = {"transplant": "transplants", "death": "deaths", "removed": "removals"}  # each with its column of counts
YEAR_DAYS = 365.25

_FIRST_TIMES = (30, 60, 90, 180, 270, 365, 545)
_MAX_YEARS = 100


@dataclass(frozen=True)
class Exits:
    """The tables of incidence, of the median time to transplant, and of each year's counts and rates.

    Besides its published columns, `incidence` has each curve's number of `events`, by which small ones are hidden.
    """

    incidence: pd.DataFrame
    time_to_transplant: pd.DataFrame
    yearly_rates: pd.DataFrame


def describe_exits(cohort: Cohort, by: str | None, groups: pd.Series | None, *, is_dated: bool) -> Exits:
    """Tabulate the first exits, for the whole cohort and for each of `groups`, which holds categories named by `by`."""
    time, members = cohort.time_on_list, {(ALL, ALL): np.ones(len(cohort), bool)}
    if by is not None and groups is not None:
        members |= {(by, str(level)): bools(groups == level) for level in groups.drop_duplicates().sort_values()}
    left = {outcome: bools(cohort.rows["left_by"] == outcome) for outcome in EXITS}
    grid, curves, medians = time_grid(float(time.max())), [], []
    for (name, group), who in members.items():
        table, median = _incidence(cohort.entry[who], time[who], {x: flags[who] for x, flags in left.items()}, grid)
        curves.append(table.assign(by=name, group=group)[["by", "group", *table]])
        medians.append((name, group, int(who.sum()), int(left["transplant"][who].sum()), median is not None, median))
    summary = pd.DataFrame(medians, columns=["by", "group", "candidates", "transplants", "is_reached", "median_days"])
    return Exits(
        pd.concat(curves, ignore_index=True),
        summary.astype({"median_days": float}),
        yearly_rates(cohort, is_dated=is_dated),
    )


def time_grid(longest: float) -> Floats:
    """The times at which incidence is published: some in the first two years, and then each year.

    Follow-up that is too short or too long for those, as it is in another unit than days, gets up to ten round steps.

    >>> time_grid(1200).tolist()[4:], time_grid(4.5).tolist()[:3]
    ([270.0, 365.0, 545.0, 730.0, 1095.0], [0.5, 1.0, 1.5])
    """
    if 180 <= longest <= _MAX_YEARS * YEAR_DAYS:
        times = floats([*_FIRST_TIMES, *np.floor(YEAR_DAYS * np.arange(2, _MAX_YEARS + 1))])
    else:
        power = 10 ** np.floor(np.log10(longest / 10))
        step = next(power * factor for factor in (1, 2, 5, 10) if 10 * power * factor >= longest)
        times = floats([float(f"{step * count:.6g}") for count in range(1, 11)])
    return floats(times[times <= longest])


def _incidence(entry: Floats, time: Floats, left: dict[str, Bools], grid: Floats) -> tuple[pd.DataFrame, float | None]:
    """One group's rows of the table of incidence, as far as it was followed, and its median time to transplant."""
    has_left, grid = bools(np.any(list(left.values()), axis=0)), grid[grid <= time.max()]
    curves = {outcome: aalen_johansen(time, has_left, flags, entry) for outcome, flags in left.items()}

    parts = []
    for outcome, flags in left.items():
        shown = curves[outcome].at(grid)
        estimates = {"outcome": outcome, "time": grid, "incidence": shown.incidence, "se": shown.se}
        parts.append(pd.DataFrame(estimates).assign(events=flags.sum()))
    return pd.concat(parts), curves["transplant"].median


def yearly_rates(cohort: Cohort, *, is_dated: bool) -> pd.DataFrame:
    """Each calendar year's listings, exits and years on the list, with deaths and transplants per 100 patient-years.

    Inactive time counts as time on the list. A day of waiting belongs to the date on which it ends, so that every exit
    has time at risk in its own year. Times that are not dates give one row with no year, and are taken as days.
    One who entered late counts in the year of their entry, and their time on the list counts from then.
    """
    listed, time = floats(cohort.rows["listed_day"]), cohort.time_on_list
    if is_dated:
        listed_in, left_in = (
            years_of(floats(cohort.rows["entered_day"])),
            years_of(listed + floats(cohort.rows["days_on_list"])),
        )
        years = np.arange(listed_in.min(), left_in.max() + 1)
        edges = floats([-np.inf, *(day_of(date(year, 12, 31)) for year in years)])
        start = np.where(cohort.rows["days_on_list"] > 0, listed, listed - time)
        days = time_in_periods(start + cohort.entry, start + time, edges)
    else:
        listed_in = left_in = np.zeros(len(cohort), np.int64)
        years, days = np.zeros(1, np.int64), floats([(time - cohort.entry).sum()])
    table = pd.DataFrame({"year": pd.array(years if is_dated else [None], "Int64")})
    table["listed"] = np.bincount(listed_in - years[0], minlength=len(years))
    for outcome, column in EXITS.items():
        table[column] = np.bincount(left_in[bools(cohort.rows["left_by"] == outcome)] - years[0], minlength=len(years))
    table["patient_years"] = days / YEAR_DAYS
    hundreds = table["patient_years"].where(days > 0) / 100
    return table.assign(transplant_rate=table["transplants"] / hundreds, death_rate=table["deaths"] / hundreds)
