"""What a simulation design generates."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from waitmark.stats.arrays import Floats, floats


@dataclass(frozen=True)
class Sample:
    """One simulated data set, as tables in the plain layout.

    `latent_death` and `latent_history` are each candidate's death time and history had nobody been censored.
    """

    candidates: pd.DataFrame
    history: pd.DataFrame | None
    latent_death: Floats
    latent_history: pd.DataFrame | None = None


def piecewise_exponential(
    rng: np.random.Generator, starts: Floats, hazards: Floats, already: Floats | float = 0.0
) -> Floats:
    """Draw one event time for each row of `hazards`, which holds a hazard that is constant in pieces.

    Column k is the hazard from `starts[k]` on, and the last column holds for ever. For someone who enters late,
    `already` is the cumulative hazard at entry.
    """
    spent = np.column_stack([np.zeros(len(hazards)), np.cumsum(hazards[:, :-1] * np.diff(starts), axis=1)])
    target = already + rng.exponential(size=len(hazards))
    piece, rows = (spent <= target[:, None]).sum(axis=1) - 1, np.arange(len(hazards))
    with np.errstate(divide="ignore"):
        return floats(starts[piece] + (target - spent[rows, piece]) / hazards[rows, piece])
