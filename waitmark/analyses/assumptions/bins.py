"""Groups of rows by the value of a number, and the rule by which a check of such groups fails."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from waitmark.analyses.urgency.models import DaysModel, HazardModel
from waitmark.stats.arrays import Floats, Ints, floats, ints

LEVEL = 0.05  # the chance of a false alarm that one check allows, over all its bins
TENTHS = 10
FEWEST_CANDIDATES = 30  # in a bin


def bins_by_share(values: Floats, cuts: Floats) -> Ints:
    """Number the rows' bins from 0, cutting the sorted values at these shares. Equal values stay together.

    >>> bins_by_share(floats([5, 1, 1, 1, 7, 9]), floats([1 / 3, 2 / 3])).tolist()
    [1, 0, 0, 0, 2, 2]
    """
    distinct, counts = np.unique(values, return_counts=True)
    middle = (np.cumsum(counts) - counts / 2) / len(values)
    return ints(np.searchsorted(distinct[1:][np.diff(np.searchsorted(cuts, middle)) > 0], values, side="right"))


def even_cuts(bins: int) -> Floats:
    """The shares that cut rows into this many bins of equal size."""
    return floats(np.arange(1, bins) / bins)


def merged(bins: Ints, size_of: Callable[[Ints], Floats | Ints], least: float) -> Ints:
    """Join each bin that is smaller than `least` to its smaller neighbour, until none is or one bin is left.

    >>> merged(ints([0, 0, 0, 1, 2, 2]), np.bincount, 2).tolist()
    [0, 0, 0, 1, 1, 1]
    """
    while len(sizes := size_of(bins)) > 1 and sizes.min() < least:
        small, padded = int(sizes.argmin()), np.concatenate([[np.inf], sizes, [np.inf]])
        bins = ints(bins - (bins >= small + (padded[small + 2] < padded[small])))
    return bins


def candidates_in(bins: Ints, candidate: Ints, count: int | None = None) -> Ints:
    """Count the different candidates in each bin. By default, the last bin is the highest that has a row."""
    is_in = np.zeros((count or int(bins.max()) + 1, int(candidate.max(initial=0)) + 1), bool)
    is_in[bins, candidate] = True
    return ints(np.count_nonzero(is_in, axis=1))


def bins_of_candidates(values: Floats, cuts: Floats, candidate: Ints) -> Ints:
    """Bin the rows by `bins_by_share`, and merge until each bin has `FEWEST_CANDIDATES` different candidates."""
    return merged(bins_by_share(values, cuts), lambda bins: candidates_in(bins, candidate), FEWEST_CANDIDATES)


def means_in(bins: Ints, values: Floats) -> Floats:
    """The mean of the values in each bin."""
    return floats(np.bincount(bins, values) / np.bincount(bins))


def urgency_of(model: DaysModel, x: Floats) -> Floats:
    """The model's linear predictor for each row of its design, signed so that the most urgent have the highest."""
    return floats(x @ model.estimate.coef * (1 if isinstance(model, HazardModel) else -1))


def places_in_list(sizes: Ints) -> dict[str, Floats]:
    """The mean `percentile` and the `share_of_windows` of bins that hold these numbers of windows, in order."""
    share = floats(sizes / sizes.sum())
    return {"percentile": floats(100 * (np.cumsum(share) - share / 2)), "share_of_windows": share}


def urgency_range(row: pd.Series) -> str:
    """Name those in a bin of urgency, from its row of a table.

    >>> urgency_range(pd.Series({"percentile": 98.5, "share_of_windows": 0.03}))
    'the most urgent 3%'
    """
    lower, upper = (row["percentile"] / 100 + side * row["share_of_windows"] / 2 for side in (-1, 1))
    if upper > 1 - 1e-9:
        return f"the most urgent {1 - lower:.0%}"
    if lower < 1e-9:
        return f"the least urgent {upper:.0%}"
    return f"those between percentiles {100 * lower:.0f} and {100 * upper:.0f} of urgency"


def faults(table: pd.DataFrame, is_large: "pd.Series[bool]") -> pd.DataFrame:
    """The bins whose gap is large, and significant after Bonferroni's correction for all the bins of the table."""
    return table[is_large & (table["p"] < LEVEL / len(table))]
