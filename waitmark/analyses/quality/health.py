"""Reads the column that holds the utility or the state, and refuses values that cannot be used."""

import numpy as np
import pandas as pd

from waitmark.errors import DataError, InputError
from waitmark.settings import QualitySettings
from waitmark.stats.arrays import Bools, Floats, floats
from waitmark.stats.quality import QualityPaths
from waitmark.warehouse.intervals import Intervals
from waitmark.wording import counted, listing


def read_health(intervals: Intervals, settings: QualitySettings) -> Floats:
    """Each interval's utility, or the position of its state in the table of utilities."""

    def candidates(where: Bools) -> str:
        return counted(len(np.unique(intervals.candidate[where])), "candidate")

    values = intervals.column(settings.health_column)
    if settings.state:
        code, seen = pd.factorize(values, use_na_sentinel=False)
        position = pd.Index(list(settings.utilities)).get_indexer([settings.state_name(state) for state in seen])
        if (position < 0).any():
            raise InputError(
                f"Column {settings.state} holds {counted(int((position < 0).sum()), 'state')} with no utility, for "
                f"{candidates(position[code] < 0)}. quality.utilities lists {listing(settings.utilities)}: "
                "add every other state to it."
            )
        return floats(position[code])
    if values.dtype.kind != "f":
        raise InputError(
            f"quality.utility names {settings.utility}, which holds text. Give it as state, with utilities."
        )
    utility = floats(values)
    if (outside := ~((utility >= 0) & (utility <= 1))).any():
        raise DataError(
            f"Column {settings.utility} holds a utility outside 0 to 1 for {candidates(outside)}. Rescale it so that "
            "1 is full health and 0 is as bad as death, or worse."
        )
    return utility


def require_positive_start(paths: QualityPaths, column: str) -> None:
    """Raise `DataError` if a candidate starts with a utility of 0.

    The log scale needs the logarithm of the time accrued to exist from the first day.
    """
    if count := int((paths.accrued[paths.offsets[:-1]] <= 0).sum()):
        raise DataError(
            f"Column {column} gives {counted(count, 'candidate')} a starting utility of 0, which has no logarithm. "
            'Use scale = "days", or a small positive utility.'
        )


def state_to_vary(intervals: Intervals, health: Floats, settings: QualitySettings) -> str | None:
    """The health state whose utility the sensitivity analysis varies, or None if there is none.

    It is the state named by `sensitivity`. Failing that, it is the one with the lowest utility among those that occur
    before the horizon and that nobody starts in.
    """
    if settings.sensitivity or not settings.state:
        return settings.sensitivity
    later = np.setdiff1d(health[intervals.start < settings.horizon], health[intervals.offsets[:-1]])
    names = list(settings.utilities)
    return min((names[int(k)] for k in later), key=lambda name: (settings.utilities[name], name), default=None)
