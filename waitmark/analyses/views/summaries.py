"""Summaries of groups of candidates. None holds a minimum, a maximum or a bin's edge, which would be one person's."""

from collections.abc import Collection, Iterator

import numpy as np
import pandas as pd

from waitmark.analyses.characteristics import levels_of
from waitmark.stats.arrays import Bools, Ints, bools, ints

SMALLEST_BAND = 20
MOST_BANDS = 10


def members(groups: pd.Series) -> Iterator[tuple[str, Bools]]:
    """The name of each category that somebody has, in order, with a mark on those who have it."""
    for level in groups.dropna().drop_duplicates().sort_values():
        yield str(level), bools(groups == level)


def profile(frame: pd.DataFrame, counted: Collection[str], groups: pd.Series) -> pd.DataFrame:
    """Describe each column in each group: by its levels if it is in `counted`, and otherwise by its mean and SD.

    Every group has a row for every level that anyone has. A mean is over the values that are known, and `rests_on`
    counts the people whom it describes: everyone, or if most share one value, those who have another.

    >>> frame, groups = pd.DataFrame({"age": [40.0, 60.0, 30.0]}), pd.Series(["A", "A", "B"])
    >>> profile(frame, (), groups)[["group", "candidates", "mean"]].to_numpy().tolist()
    [['A', 2, 50.0], ['B', 1, 30.0]]
    """
    rows: list[tuple[object, ...]] = []
    parts = list(members(groups))
    for name in frame:
        if name not in counted:
            values = {group: frame[name][who].astype(float) for group, who in parts}
            rows += [(g, name, "", x.count(), np.nan, x.mean(), x.std(), _rests_on(x)) for g, x in values.items()]
            continue
        for level, has in members(levels_of(frame[name])):
            rows += [(g, name, level, has[who].sum(), has[who].mean(), *[np.nan] * 3) for g, who in parts]
    table = pd.DataFrame(rows, columns=["group", "column", "level", "candidates", "share", "mean", "sd", "rests_on"])
    return table.astype({"candidates": int})


def _rests_on(values: pd.Series) -> int:
    known, alike = values.count(), (values == values.median()).sum()
    return int(known - alike if 2 * alike > known else known)


def band_numbers(values: pd.Series) -> Ints:
    """Split values into up to `MOST_BANDS` bands of about equal size, numbered from 1 for the lowest.

    Equal values share a band. A band that ties leave with fewer than `SMALLEST_BAND` joins its neighbour.

    >>> np.bincount(band_numbers(pd.Series(range(65)))).tolist()
    [0, 22, 21, 22]
    """
    count = int(np.clip(len(values) // SMALLEST_BAND, 1, MOST_BANDS))
    even = ints(count * (values.round(6).rank() - 0.5) // len(values))
    numbers, number, held, left = np.zeros(count, np.int64), 1, 0, len(values)
    for position, size in enumerate(np.bincount(even, minlength=count)):
        if held >= SMALLEST_BAND and left >= SMALLEST_BAND:
            number, held = number + 1, 0
        numbers[position], held, left = number, held + size, left - size
    return ints(numbers[even])


def banded(frame: pd.DataFrame, groups: pd.Series, *, along: str, spread: str) -> pd.DataFrame:
    """Split each group into bands of the column `along`. Give each band's means, and the quartiles of `spread`."""
    parts = []
    for group, who in members(groups):
        bands = frame[who].groupby(band_numbers(frame[along][who]))
        quartiles = {"lower_quartile": bands[spread].quantile(0.25), "upper_quartile": bands[spread].quantile(0.75)}
        part = pd.concat([bands.size().rename("candidates"), bands.mean().assign(**quartiles)], axis=1)
        parts.append(part.rename_axis("band").reset_index().assign(group=group)[["group", "band", *part]])
    return pd.concat(parts, ignore_index=True)
