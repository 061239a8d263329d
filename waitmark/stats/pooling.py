"""Combines the analyses of multiply imputed data sets."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from waitmark.stats.arrays import Floats
from waitmark.stats.estimate import Estimate, JointTest

Rule = Literal["rubin", "li"]


@dataclass(frozen=True)
class PooledScalars:
    estimate: Floats
    variance: Floats
    df: Floats
    missing_information: Floats
    monte_carlo_error: Floats


def rubin(estimates: Floats, variances: Floats, complete_df: float = np.inf) -> PooledScalars:
    """Rubin's rules for each column, W + (1 + 1/M) B, with the degrees of freedom of Barnard & Rubin (1999).

    Both arguments have one row for each of M >= 2 imputations.
    """
    m = len(estimates)
    between = (estimates - estimates[0]).var(axis=0, ddof=1)  # exactly 0 for identical estimates
    added = (1 + 1 / m) * between
    total = variances.mean(axis=0) + added
    share = np.divide(added, total, out=np.zeros_like(total), where=total > 0)
    with np.errstate(divide="ignore"):
        inverse_df = share**2 / (m - 1)
        if np.isfinite(complete_df):
            observed_df = (complete_df + 1) / (complete_df + 3) * complete_df * (1 - share)
            inverse_df = inverse_df + 1 / np.maximum(observed_df, 1e-3)
        df = 1 / inverse_df
    return PooledScalars(estimates.mean(axis=0), total, df, share + (1 - share) * 2 / (df + 3), np.sqrt(between / m))


@dataclass(frozen=True, kw_only=True)
class PooledEstimate(Estimate):
    within: Floats
    between: Floats
    imputations: int
    missing_information: Floats
    monte_carlo_error: Floats

    def joint_test(self, columns: Sequence[int]) -> JointTest:
        """The F test on (1 + r) W (Tayob & Murray 2017, section 2.5, after Li, Raghunathan & Rubin 1991)."""
        block = np.ix_(columns, columns)
        inflation, df = _li(self.within[block], self.between[block], self.imputations)
        return JointTest(self._wald(columns, inflation * self.within), len(columns), df)


def _li(within: Floats, between: Floats, m: int) -> tuple[float, float]:
    """1 + r, and the denominator degrees of freedom."""
    terms = len(within)
    scale = np.sqrt(np.outer(np.diag(within), np.diag(within)))
    r = (1 + 1 / m) * float(np.trace(between / scale @ np.linalg.pinv(within / scale, hermitian=True))) / terms
    return 1 + r, (m - 1) * (terms + 1) * (1 + 1 / r) ** 2 / 2 if r > 1e-100 else np.inf


def pool(fits: Sequence[Estimate], *, complete_df: float = np.inf, rule: Rule = "rubin") -> PooledEstimate:
    """Pool one fit for each imputation. `rule="li"` takes the intervals from (1 + r) W, as Tayob & Murray do."""
    m = len(fits)
    coefs = np.array([fit.coef for fit in fits])
    scalars = rubin(coefs, np.array([np.diag(fit.cov) for fit in fits]), complete_df)
    within = np.mean([fit.cov for fit in fits], axis=0)
    between = np.atleast_2d(np.cov(coefs - coefs[0], rowvar=False))
    cov, df = within + (1 + 1 / m) * between, scalars.df
    if rule == "li":
        inflation, shared_df = _li(within, between, m)
        cov, df = inflation * within, np.full(len(cov), shared_df)
    return PooledEstimate(
        terms=fits[0].terms,
        coef=scalars.estimate,
        cov=cov,
        df=df,
        within=within,
        between=between,
        imputations=m,
        missing_information=scalars.missing_information,
        monte_carlo_error=scalars.monte_carlo_error,
    )
