"""Combines the analyses of multiply imputed data sets."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from waitmark.stats.arrays import Floats, floats
from waitmark.stats.estimate import Estimate, JointTest
from waitmark.stats.smoothing import averaged

Rule = Literal["rubin", "li"]


@dataclass(frozen=True)
class PooledScalars:
    """The results of Rubin's rules, with one entry for each quantity that was pooled.

    `missing_information` is the fraction of missing information. `monte_carlo_error` is the standard error that comes
    from drawing only M data sets, sqrt(B / M).
    """

    estimate: Floats
    variance: Floats
    df: Floats
    missing_information: Floats
    monte_carlo_error: Floats


def rubin(estimates: Floats, variances: Floats, complete_df: float = np.inf) -> PooledScalars:
    """Pool each column by Rubin's rules, with the degrees of freedom of Barnard & Rubin (1999).

    `estimates` and `variances` have one row for each of M >= 2 imputations. The pooled variance is W + (1 + 1/M) B,
    where W is the mean of the variances and B is the variance between the estimates. `complete_df` is the degrees of
    freedom had nothing been imputed.
    """
    m = len(estimates)
    between = (estimates - estimates[0]).var(axis=0, ddof=1)  # exactly 0 for identical estimates
    added = (1 + 1 / m) * between
    total = variances.mean(axis=0) + added
    share = np.divide(added, total, out=np.zeros_like(total), where=total > 0)
    with np.errstate(divide="ignore"):
        inverse_df = share**2 / (m - 1)
        if np.isfinite(complete_df):
            inverse_df = inverse_df + 1 / _observed_df(complete_df, share)
        df = 1 / inverse_df
    return PooledScalars(estimates.mean(axis=0), total, df, share + (1 - share) * 2 / (df + 3), np.sqrt(between / m))


def _observed_df(complete_df: float, share: Floats | float) -> Floats:
    """Barnard & Rubin's degrees of freedom of the observed data, when imputation adds this share of the variance."""
    return floats(np.maximum((complete_df + 1) / (complete_df + 3) * complete_df * (1 - share), 1e-3))


@dataclass(frozen=True, kw_only=True)
class PooledEstimate(Estimate):
    """Coefficients pooled over imputed data sets, with their covariances `within` (W) and `between` (B) data sets."""

    within: Floats
    between: Floats
    imputations: int
    missing_information: Floats
    monte_carlo_error: Floats
    complete_df: float = np.inf  # had nothing been imputed

    def joint_test(self, columns: Sequence[int]) -> JointTest:
        """The F test that the coefficients at these positions are all zero, with covariance (1 + r) W as in `pool`.

        See Tayob & Murray (2017), section 2.5, after Li, Raghunathan & Rubin (1991). Their degrees of freedom assume
        a large sample, so they are combined with `complete_df` as in `rubin`. For one coefficient the test is then its
        t test.
        """
        block = np.ix_(columns, columns)
        inflation, df = _li(self.within[block], self.between[block], self.imputations)
        if np.isfinite(self.complete_df):
            df = 1 / (1 / df + 1 / float(_observed_df(self.complete_df, 1 - 1 / inflation)))
        return JointTest(self._wald(columns, inflation * self.within), len(columns), df)


def _li(within: Floats, between: Floats, m: int) -> tuple[float, float]:
    """The factor 1 + r by which imputation inflates W on average, and the F test's denominator degrees of freedom."""
    terms = len(within)
    scale = np.sqrt(np.outer(np.diag(within), np.diag(within)))
    r = (1 + 1 / m) * float(np.trace(between / scale @ np.linalg.pinv(within / scale, hermitian=True))) / terms
    return 1 + r, (m - 1) * (terms + 1) * (1 + 1 / r) ** 2 / 2 if r > 1e-100 else np.inf


def pool(fits: Sequence[Estimate], *, complete_df: float = np.inf, rule: Rule = "rubin") -> PooledEstimate:
    """Combine the fits to M imputed data sets into one estimate, by Rubin's rules.

    The coefficients are the mean of the M fits. With W the mean of their covariances, B the covariance between their
    coefficients and p the number of terms, the pooled covariance is

        W + (1 + 1/M) B                                        under "rubin",
        (1 + r) W, where r = (1 + 1/M) trace(B W^-1) / p       under "li".

    Under "rubin" each coefficient has the degrees of freedom of Barnard & Rubin (1999). Under "li" all have (M - 1) (p
    + 1) (1 + 1/r)^2 / 2. Pooling adds no assumption about censoring to those of the imputation.

    Parameters
    ----------
    fits : sequence of Estimate, length M
        One fit for each data set, all with the same terms. M must be at least 2.
    complete_df : float
        The degrees of freedom that one fit would have if nothing had been imputed, such as clusters less terms. By
        default they are infinite.
    rule : {"rubin", "li"}
        Which covariance the intervals use; Tayob & Murray use "li". Joint tests always use that covariance.
        Under "li" the intervals and tests are the paper's, which ignore `complete_df`.

    Returns
    -------
    PooledEstimate
        It also holds each coefficient's fraction of missing information and Monte Carlo error.

    References
    ----------
    Tayob & Murray (2017), section 2.5, for "li". Xiang (2012), sections 3.2.5 and 4.2.6, for "rubin"; both misprint 1 +
    1/M as 1 - 1/M.

    Examples
    --------
    The estimates are 1, 2 and 3, each with variance 1. So W = B = 1, and the pooled variance is 1 + 4/3.

    >>> pooled = pool([Estimate(terms=("x",), coef=np.array([b]), cov=np.eye(1)) for b in (1.0, 2.0, 3.0)])
    >>> pooled.coef.tolist(), pooled.cov.round(4).tolist()
    ([2.0], [[2.3333]])
    """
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
        smooths=averaged([fit.smooths for fit in fits]),
        within=within,
        between=between,
        imputations=m,
        missing_information=scalars.missing_information,
        monte_carlo_error=scalars.monte_carlo_error,
        complete_df=complete_df if rule == "rubin" else np.inf,
    )
