"""What a simulation design generates."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from waitmark.stats.arrays import Floats, floats


@dataclass(frozen=True)
class Sample:
    """Synthetic frames in the plain layout, and each candidate's death time and history had nobody been censored."""

    candidates: pd.DataFrame
    history: pd.DataFrame | None
    latent_death: Floats
    latent_history: pd.DataFrame | None = None

    def uncensored(self) -> "Sample":
        return Sample(
            self.candidates.assign(end=self.latent_death, outcome="death"), self.latent_history, self.latent_death
        )


def piecewise_exponential(
    rng: np.random.Generator, starts: Floats, hazards: Floats, already: Floats | float = 0.0
) -> Floats:
    """One time for each row of `hazards`, whose column k holds from `starts[k]`. The last holds for ever.

    `already` is the cumulative hazard at entry, for those who enter late.
    """
    spent = np.column_stack([np.zeros(len(hazards)), np.cumsum(hazards[:, :-1] * np.diff(starts), axis=1)])
    target = already + rng.exponential(size=len(hazards))
    piece, rows = (spent <= target[:, None]).sum(axis=1) - 1, np.arange(len(hazards))
    with np.errstate(divide="ignore"):
        return floats(starts[piece] + (target - spent[rows, piece]) / hazards[rows, piece])
