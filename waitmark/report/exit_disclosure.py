"""Hides small counts in the tables of how candidates leave the list.

Until somebody is censored, an incidence is a count divided by the group's size, and its standard error gives that size.
So an incidence is treated as the count behind it, and so is the rise from one published time to the next.
"""

from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from waitmark.analyses.exits import ALL, EXITS
from waitmark.report.small_counts import SmallCounts
from waitmark.stats.arrays import Bools, bools

HEADLINE_TIMES = (365, 1095)  # the report's table gives these, so they are the last to be hidden
_INCIDENCE_COLUMNS = ["by", "group", "outcome", "time", "incidence", "se"]
_RATES = {"transplants": ["transplant_rate"], "deaths": ["death_rate"], "removals": []}


def disclose_exits(
    tables: Mapping[str, pd.DataFrame], rule: SmallCounts, outcomes: Mapping[str, int], hidden_outcomes: Collection[str]
) -> dict[str, pd.DataFrame]:
    """The tables `incidence`, `time_to_transplant` and `yearly_rates` as they may be published, if there are any.

    `outcomes` are the cohort's counts by how follow-up ended, of which the report hides `hidden_outcomes`. An exit
    whose total is hidden there is hidden in the yearly table too, since its years would add up to it.
    """
    if "incidence" not in tables:
        return {}
    medians = tables["time_to_transplant"]
    is_hidden = _among_groups(medians, medians["candidates"], rule)
    return {
        "incidence": _incidence(tables["incidence"], set(medians["group"][is_hidden]), rule),
        "time_to_transplant": _medians(medians, is_hidden, rule),
        "yearly_rates": _yearly(tables["yearly_rates"], rule, outcomes, hidden_outcomes),
    }


def _is_overall(table: pd.DataFrame) -> Bools:
    return bools((table["by"] == ALL) & (table["group"] == ALL))


def _among_groups(table: pd.DataFrame, counts: ArrayLike, rule: SmallCounts) -> Bools:
    """Mark the rows to hide, where the groups' counts add up to that of the whole cohort's row."""
    hidden, is_group = rule.small(counts), ~_is_overall(table)
    hidden[is_group] = rule.among(np.asarray(counts)[is_group])
    return hidden


def _medians(exact: pd.DataFrame, is_hidden: Bools, rule: SmallCounts) -> pd.DataFrame:
    table = exact.drop(columns="transplants").astype({"candidates": "Int64", "is_reached": "boolean"})
    table.loc[is_hidden, "candidates"] = pd.NA
    rests_on_few = rule.small(exact["transplants"]) & exact["is_reached"]
    table.loc[is_hidden | rests_on_few, ["is_reached", "median_days"]] = None
    return table


def _yearly(
    exact: pd.DataFrame, rule: SmallCounts, outcomes: Mapping[str, int], hidden_outcomes: Collection[str]
) -> pd.DataFrame:
    table = exact.astype(dict.fromkeys(["listed", *EXITS.values()], "Int64"))
    table.loc[rule.among(exact["listed"]), "listed"] = pd.NA
    for outcome, column in EXITS.items():
        # The outcome's total differs from the years' sum by the deaths after removal, which may be few.
        apart = abs(outcomes[outcome] - exact[column].sum())
        hidden = rule.among([*exact[column], *[apart] * rule.any_small([apart])])[: len(exact)]
        table.loc[hidden | (outcome in hidden_outcomes), [column, *_RATES[column]]] = None
    # One of few people's time on the list could be read from the year's sum.
    exits = exact[list(EXITS.values())].sum(axis=1)
    on_list = exact["listed"].cumsum() - exits.cumsum() + exits
    table.loc[rule.small(on_list), ["patient_years", "transplant_rate", "death_rate"]] = None
    return table


def _incidence(exact: pd.DataFrame, hidden_groups: Collection[str], rule: SmallCounts) -> pd.DataFrame:
    # With next to nobody censored, the outcome's total in the report would also give the number who leave later.
    gives_rest = _is_overall(exact) & rule.small(exact["later"]) & (exact["censored"] < rule.threshold)
    is_closed = rule.small(exact["candidates"]) | (~_is_overall(exact) & exact["group"].isin(hidden_groups))
    is_shown = np.zeros(len(exact), bool)
    for rows in exact.groupby("outcome").indices.values():
        is_shown[rows] = _shown_cells(exact.iloc[rows], bools(gives_rest | is_closed)[rows], rule)
    table = exact[_INCIDENCE_COLUMNS].copy()
    table.loc[~is_shown, ["incidence", "se"]] = np.nan
    return table


def _shown_cells(rows: pd.DataFrame, is_closed: Bools, rule: SmallCounts) -> Bools:
    """Choose the cells of one outcome to show, one time after another, from among those that are not closed.

    A cell is shown if its curve rises by no small count from the last cell shown, nor to the next, and if subtracting
    the outcomes from the group's size leaves no small count. The groups add up to the cohort, so none is hidden alone.
    """
    time, events, is_overall = rows["time"].to_numpy(), rows["events"].to_numpy(), _is_overall(rows)
    curve, is_shown = rows.groupby(["by", "group"]).ngroup().to_numpy(), np.zeros(len(rows), bool)
    for at in sorted(set(time), key=lambda at: (at not in HEADLINE_TIMES, at)):
        cells = np.flatnonzero(time == at)
        here, shown = rows.iloc[cells], [is_shown & (curve == curve[cell]) for cell in cells]
        since = events[cells] - [events[own & (time < at)].max(initial=0) for own in shown]
        until = [
            min(events[own & (time > at)], default=count) - count
            for own, count in zip(shown, events[cells], strict=True)
        ]
        hidden = is_closed[cells]
        for counts in (since, until, here["rest"]):
            hidden |= _among_groups(here, counts, rule)
        is_shown[cells] = ~hidden & ~hidden[is_overall[cells]].any()
    return is_shown
