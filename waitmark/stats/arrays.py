"""Array types, and small operations that the estimators share."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

_FEW_CELLS = 20_000
_BLOCK_ROWS = 2048  # a block of this many rows stays in the processor's cache


def floats(values: ArrayLike) -> Floats:
    """Convert to a float64 array, copying only if needed.

    The result is contiguous and writable. numba treats other arrays as other types, and would compile a kernel again
    for each.
    """
    return np.require(np.asarray(values), np.float64, ["C", "W"])


def ints(values: ArrayLike) -> Ints:
    """Convert to a contiguous, writable int64 array, as `floats` does for float64."""
    return np.require(np.asarray(values), np.int64, ["C", "W"])


def bools(values: ArrayLike) -> Bools:
    """Convert to a contiguous, writable boolean array, as `floats` does for float64."""
    return np.require(np.asarray(values), np.bool_, ["C", "W"])


def narrow(numbers: NDArray[Any]) -> NDArray[Any]:
    """Convert whole numbers from 0 up to the shortest type that holds them, in which a stable sort is much quicker."""
    return numbers.astype(np.min_scalar_type(numbers.max(initial=0)))


def codes(labels: NDArray[Any]) -> Ints:
    """Number the distinct labels from 0, in sorted order."""
    return ints(np.unique(labels, return_inverse=True)[1])


def count_distinct(numbers: Ints) -> int:
    """Count the different values among numbers from 0, such as the people behind some rows."""
    return int(np.count_nonzero(np.bincount(numbers)))


def offsets_of(owner: Ints, owners: int) -> Ints:
    """Find where each owner's rows begin, for rows sorted by owner. Owner i has rows `offsets[i]:offsets[i + 1]`."""
    return ints(np.concatenate([[0], np.cumsum(np.bincount(owner, minlength=owners))]))


def group_sums(values: Floats, group: Ints, groups: int | None = None, *, weight: Floats | None = None) -> Floats:
    """Sum the rows of a matrix within groups numbered from 0, each row multiplied by its `weight` if there is one."""
    from scipy.sparse import csc_array

    size = max(int(group.max()) + 1 if len(group) else 0, groups or 0)
    if values.size < _FEW_CELLS or values.shape[1] == 1:  # the sparse product's set-up would take longer
        columns = [np.bincount(group, own if weight is None else own * weight, size) for own in values.T]
        return floats(np.reshape(columns, (values.shape[1], size)).T)
    cells = (np.ones(len(group)) if weight is None else weight, group, np.arange(len(group) + 1))
    return floats(csc_array(cells, shape=(size, len(group))) @ values)


def weighted_gram(x: Floats, weight: Floats) -> Floats:
    """Compute X' diag(weight) X without copying X. The weights must not be negative."""
    gram = np.zeros((x.shape[1], x.shape[1]))
    root, buffer = np.sqrt(weight)[:, None], np.empty((_BLOCK_ROWS, x.shape[1]))
    for first in range(0, len(x), _BLOCK_ROWS):
        rows = slice(first, first + _BLOCK_ROWS)
        block = np.multiply(x[rows], root[rows], out=buffer[: len(x) - first])
        gram += block.T @ block
    return gram


def rows_of(owner: Ints, chosen: Ints) -> tuple[Ints, Ints]:
    """Find the rows of each chosen owner, and for each row the position of its owner in `chosen`.

    `owner` says whose each row is, such as which candidate's, and must be sorted. An owner who is chosen twice has
    their rows listed twice.

    >>> [each.tolist() for each in rows_of(ints([0, 0, 1]), ints([1, 0, 1]))]
    [[2, 0, 1, 2], [0, 1, 1, 2]]
    """
    offsets = offsets_of(owner, int(owner[-1]) + 1)
    counts = np.diff(offsets)[chosen]
    position = ints(np.repeat(np.arange(len(chosen)), counts))
    within = np.arange(len(position)) - (np.cumsum(counts) - counts)[position]
    return ints(offsets[chosen][position] + within), position
