"""The chance of death after a transplant, for whoever a run transplants, in the state that they are in then."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from waitmark.analyses.scores.score import Held
from waitmark.analyses.urgency.models import HazardModel
from waitmark.formulas.syntax import parse_formula
from waitmark.stats.arrays import Bools, Floats, Ints, bools, floats

ROWS_AT_ONCE = 200_000  # in a design matrix, which would otherwise be the largest thing in a run


@dataclass(frozen=True)
class AfterModel:
    """A Cox model of death after a transplant, and the values of the columns that only recipients have."""

    model: HazardModel
    held: Held

    @property
    def columns(self) -> list[str]:
        return [name for name in parse_formula(self.model.encoding.formula).columns if name not in self.held]


@dataclass(frozen=True)
class Afterwards:
    """That model's terms in each row, measured from the average recipient, whose cumulative `hazard` is at the horizon.

    A row that lacks one of the model's columns counts as the average recipient.
    """

    x: NDArray[np.float32]
    is_unknown: Bools
    horizon: float
    hazard: float
    coef: Floats
    cov: Floats

    def drawn(self, rng: np.random.Generator) -> Floats:
        """Coefficients from their sampling distribution."""
        return (
            floats(rng.multivariate_normal(self.coef, self.cov, check_valid="ignore")) if len(self.coef) else self.coef
        )

    def death_chance(self, rows: Ints, coef: Floats) -> Floats:
        """The chance of death within the model's horizon, after a transplant in each of these rows."""
        return floats(-np.expm1(-self.hazard * np.exp(np.minimum(self.x.take(rows, axis=0) @ coef, 600))))


def afterwards(after: AfterModel, rows: pd.DataFrame) -> Afterwards:
    """Code every row for the model."""
    fit, is_unknown = after.model.estimate, bools(rows[after.columns].isna().any(axis=1))
    x, known = np.zeros((len(rows), len(fit.coef)), np.float32), np.flatnonzero(~is_unknown)
    for first in range(0, len(known), ROWS_AT_ONCE):
        part = known[first : first + ROWS_AT_ONCE]
        own = rows[after.columns].take(part).assign(**after.held)
        x[part] = after.model.encoding.matrix(own, allow_unseen=True) - fit.baseline.center
    hazard = float(fit.baseline.cumulative(floats([after.model.horizon]))[0])
    return Afterwards(x, is_unknown, after.model.horizon, hazard, fit.coef, fit.cov)
