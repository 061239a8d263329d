"""Coefficients with their covariance, and the inference that follows from them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from waitmark.stats.arrays import Floats, floats


@dataclass(frozen=True)
class JointTest:
    """A test that several coefficients are all zero: F with `terms` and `df` degrees of freedom."""

    statistic: float
    terms: int
    df: float

    @property
    def p(self) -> float:
        if np.isinf(self.df):
            return float(special.chdtrc(self.terms, self.statistic * self.terms))
        return float(special.fdtrc(self.terms, self.df, self.statistic))


def critical_value(df: Floats | float, level: float = 0.95) -> Floats:
    """The two-sided t quantile; the normal one where `df` is infinite."""
    tail = 0.5 + level / 2
    return floats(np.where(np.isinf(df), special.ndtri(tail), special.stdtrit(np.where(np.isinf(df), 1.0, df), tail)))


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """`df` holds each coefficient's degrees of freedom, infinite for normal theory."""

    terms: tuple[str, ...]
    coef: Floats
    cov: Floats
    df: Floats | float = np.inf

    @property
    def se(self) -> Floats:
        return np.sqrt(np.maximum(np.diag(self.cov), 0))

    @property
    def p(self) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            z = -np.abs(np.where(self.coef == 0, 0, self.coef / self.se))
        finite = np.where(np.isinf(self.df), 1.0, self.df)
        return floats(2 * np.where(np.isinf(self.df), special.ndtr(z), special.stdtr(finite, z)))

    def interval(self, level: float = 0.95) -> tuple[Floats, Floats]:
        half = critical_value(self.df, level) * self.se
        return self.coef - half, self.coef + half

    def joint_test(self, columns: Sequence[int]) -> JointTest:
        """Wald's test of the coefficients at these positions."""
        return JointTest(self._wald(columns, self.cov), len(columns), np.inf)

    def _wald(self, columns: Sequence[int], cov: Floats) -> float:
        block = cov[np.ix_(columns, columns)]
        scale = np.sqrt(np.diag(block))
        z = self.coef[list(columns)] / scale
        return float(z @ np.linalg.pinv(block / np.outer(scale, scale), hermitian=True) @ z) / len(columns)
