"""Hides small counts in the tables of how candidates leave the list.

An incidence curve is published whole, as the survival curves are, unless its group or its number of exits is small.
"""

from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from waitmark.analyses.exits import ALL, EXITS
from waitmark.report.small_counts import SmallCounts
from waitmark.stats.arrays import Bools, bools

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
    is_hidden = ~_is_overall(exact) & bools(exact["group"].isin(hidden_groups))
    curves = exact.drop_duplicates(["by", "group", "outcome"])
    for _, own in curves.groupby("outcome"):
        few = own[_among_groups(own, own["events"], rule)].set_index(["by", "group", "outcome"]).index
        is_hidden |= exact.set_index(["by", "group", "outcome"]).index.isin(few)
    table = exact.drop(columns="events")
    table.loc[is_hidden, ["incidence", "se"]] = np.nan
    return table
