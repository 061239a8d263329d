"""Coefficients with their covariance, and the inference that follows from them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import special

from waitmark.stats.arrays import Floats, floats
from waitmark.stats.smoothing import Smooth

Scale = Literal["log", "days", "logit"]  # on which a regression models the days lived


@dataclass(frozen=True)
class JointTest:
    """The result of a Wald test that several coefficients are all zero.

    For k coefficients b with covariance V,

        statistic = b' V^-1 b / k,

    which is referred to the F distribution with k and `df` degrees of freedom. If `df` is infinite, that is the same as
    referring k x statistic to chi-squared with k. `Estimate.joint_test` makes one. The test assumes nothing about
    censoring beyond what the fit does.

    Parameters
    ----------
    statistic : float
        The F statistic, which is Wald's chi-squared divided by `terms`.
    terms : int
        The number of coefficients tested, k.
    df : float
        The denominator degrees of freedom: infinite for a single fit, and usually finite for one pooled over imputed
        data sets.

    Attributes
    ----------
    p : float
        The p-value.

    References
    ----------
    Tayob & Murray (2017), section 2.5, for the F test; Pan & Schaubel (2009), section 2.3, for the chi-squared test.

    Examples
    --------
    Two independent coefficients lie 1 and 2 standard errors from 0, so chi-squared is 5 and p is exp(-5/2).

    >>> test = Estimate(terms=("a", "b"), coef=floats([1, 2]), cov=np.eye(2)).joint_test([0, 1])
    >>> round(test.statistic, 4), test.terms, round(test.p, 4)
    (2.5, 2, 0.0821)
    """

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
    """Named coefficients with their covariance, from which standard errors, intervals and tests follow.

    `df` holds each coefficient's degrees of freedom, and is infinite for normal theory. `smooths` has the penalties
    of any smooth terms.
    """

    terms: tuple[str, ...]
    coef: Floats
    cov: Floats
    df: Floats | float = np.inf
    smooths: tuple[Smooth, ...] = ()

    @property
    def se(self) -> Floats:
        return np.sqrt(np.maximum(np.diag(self.cov), 0))

    @property
    def p(self) -> Floats:
        """The two-sided p-value of each coefficient against 0."""
        with np.errstate(divide="ignore", invalid="ignore"):
            z = -np.abs(np.where(self.coef == 0, 0, self.coef / self.se))
        finite = np.where(np.isinf(self.df), 1.0, self.df)
        return floats(2 * np.where(np.isinf(self.df), special.ndtr(z), special.stdtr(finite, z)))

    def interval(self, level: float = 0.95) -> tuple[Floats, Floats]:
        """The lower and upper confidence limits of each coefficient."""
        half = critical_value(self.df, level) * self.se
        return self.coef - half, self.coef + half

    def joint_test(self, columns: Sequence[int]) -> JointTest:
        """Wald's test that the coefficients at these positions are all zero."""
        return JointTest(self._wald(columns, self.cov), len(columns), np.inf)

    def _wald(self, columns: Sequence[int], cov: Floats) -> float:
        block = cov[np.ix_(columns, columns)]
        scale = np.sqrt(np.diag(block))
        z = self.coef[list(columns)] / scale
        return float(z @ np.linalg.pinv(block / np.outer(scale, scale), hermitian=True) @ z) / len(columns)
