"""Random numbers for imputation.

Each (seed, imputation, candidate) has its own stream of numbers, so no draw depends on the order of the work.
"""

import numpy as np
from numpy.typing import NDArray

from waitmark.stats.compiled import kernel

Stream = NDArray[np.uint64]  # one element: the state of a SplitMix64 generator (Steele, Lea & Flood 2014)
_STEP = np.uint64(0x9E3779B97F4A7C15)


@kernel
def _mixed(z: np.uint64) -> np.uint64:
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@kernel
def _next(stream: Stream) -> np.uint64:
    stream[0] += _STEP
    return _mixed(stream[0])


@kernel
def open_stream(stream: Stream, seed: int, imputation: int, candidate: int) -> None:
    """Set `stream` to the start of the numbers that belong to this seed, imputation and candidate."""
    stream[0] = np.uint64(seed)
    stream[0] = _next(stream) ^ np.uint64(imputation)
    stream[0] = _next(stream) ^ np.uint64(candidate)
    stream[0] = _next(stream)


@kernel
def uniform(stream: Stream) -> float:
    """The next draw on [0, 1)."""
    return float(_next(stream) >> np.uint64(11)) / 2.0**53


@kernel
def uniform_at(state: np.uint64, position: int) -> float:
    """The draw at this position, counted from 0, in the stream that has this state. No earlier one need be made."""
    return float(np.int64(_mixed(state + np.uint64(position + 1) * _STEP) >> np.uint64(11))) / 2.0**53


@kernel
def draw_index(stream: Stream, mass: NDArray[np.float64], size: int) -> int:
    """Draw an index below `size`, with probability proportional to `mass`. Returns -1 if there is no mass."""
    total = 0.0
    for k in range(size):
        total += mass[k]
    target, chosen = uniform(stream) * total, -1
    for k in range(size):
        if mass[k] > 0:
            chosen = k
            target -= mass[k]
            if target < 0:
                break
    return chosen
