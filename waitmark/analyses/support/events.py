"""The rows of `event_times`: when and how each row's follow-up ends, on the clock of one curve."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from waitmark.analyses.exits import ALL


def event_times(clock: str, time: Any, outcome: Any, person: Any, group: Any = ALL) -> pd.DataFrame:
    """One clock's rows. `outcome` holds the names of outcomes, or else marks the deaths."""
    is_death = np.asarray(outcome).dtype.kind == "b"
    outcome = np.where(outcome, "death", "other") if is_death else np.asarray(outcome, str)
    return pd.DataFrame(
        {"clock": clock, "group": group, "outcome": outcome, "time": np.asarray(time, float), "person": person}
    )


def group_names(groups: Mapping[str, Any], size: int) -> Any:
    """The name of each candidate's group, from each group's members."""
    labels = np.full(size, ALL, object)
    for label, members in groups.items():
        labels[members] = label
    return labels


def times_from_counts(curves: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """Rows that stand for the deaths in each step of the groups' curves, and for the others who leave in it."""
    first = 0
    for group, own in curves.groupby("group", sort=False, observed=True):
        deaths, followed = own["deaths"].to_numpy(), np.r_[own["candidates"].iloc[0], own["at_risk"]]
        counts = np.r_[deaths, np.maximum(-np.diff(followed) - deaths, 0), followed[-1]]
        times = np.r_[own["time"], np.nextafter(own["time"].to_numpy(), 0), own["time"].iloc[-1]]
        died = np.repeat(np.arange(len(counts)) < len(own), counts)
        yield event_times("group", np.repeat(times, counts), died, first + np.arange(len(died)), str(group))
        first += len(died)
