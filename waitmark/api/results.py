"""Results with the attributes that statsmodels users expect."""

from collections.abc import Mapping, Sequence

import pandas as pd

from waitmark.analyses.findings import Notice
from waitmark.analyses.frames import estimate_table
from waitmark.analyses.futures import results
from waitmark.analyses.missing.completion import CompletedTable
from waitmark.analyses.missing.findings import mostly_missing
from waitmark.analyses.shapes import shape_table, smooth_table
from waitmark.analyses.support.findings import knot_warnings
from waitmark.analyses.waitlist import Waitlist
from waitmark.errors import InputError
from waitmark.formulas.design import Encoding
from waitmark.settings import ModelSettings
from waitmark.stats.estimate import Estimate, JointTest
from waitmark.stats.pooling import PooledEstimate
from waitmark.warehouse.incomplete import missing_counts
from waitmark.wording import listing, suggestion


def imputed_for(waitlist: Waitlist, model: ModelSettings) -> dict[str, CompletedTable]:
    """The candidates' imputed covariates, if the model met any."""
    return dict(results(waitlist.imputed)) if len(waitlist.sets(model)) > 1 else {}


def imputed_counts(imputed: Mapping[str, CompletedTable], among: str = "candidates") -> dict[str, int]:
    """For each imputed covariate, the number who lacked it."""
    return missing_counts(imputed[among].observed) if among in imputed else {}


class Result:
    """A fitted model, with the attributes that users of statsmodels expect.

    Attributes
    ----------
    nobs : int
        The number of rows that were fitted.
    warnings : tuple of Notice
        What a report would warn of, each with a `code` and a `message`.
    imputed : dict
        With `missing="impute"`, the number of values that were imputed in each column.
    """

    def __init__(
        self, title: str, estimate: Estimate, encoding: Encoding, nobs: int, warnings: Sequence[Notice] = ()
    ) -> None:
        self.title, self.nobs, self.warnings = title, nobs, (*warnings, *knot_warnings(encoding.lost_knots))
        self._estimate, self._encoding = estimate, encoding
        self.imputed: dict[str, int] = {}

    def _note_imputed(self, imputed: Mapping[str, CompletedTable], among: str = "candidates") -> None:
        self.imputed = imputed_counts(imputed, among)
        self.warnings += mostly_missing(imputed)

    def _series(self, values: object) -> pd.Series:
        return pd.Series(values, index=list(self._estimate.terms), copy=True)

    @property
    def params(self) -> pd.Series:
        """The coefficients, indexed by term."""
        return self._series(self._estimate.coef)

    @property
    def bse(self) -> pd.Series:
        """Their standard errors."""
        return self._series(self._estimate.se)

    @property
    def pvalues(self) -> pd.Series:
        """The two-sided test that each coefficient is 0."""
        return self._series(self._estimate.p)

    @property
    def missing_information(self) -> pd.Series:
        """Each coefficient's fraction of missing information, which is 0 if the fit was not pooled over imputations."""
        return self._series(self._estimate.missing_information if isinstance(self._estimate, PooledEstimate) else 0.0)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """An interval for each coefficient.

        Parameters
        ----------
        alpha : float, default 0.05
            One less the intervals' level.

        Returns
        -------
        DataFrame
            Column 0 is the lower limit, and column 1 the upper.
        """
        if not 0 < alpha < 1:
            raise InputError("alpha should lie between 0 and 1.")
        return pd.DataFrame(dict(enumerate(self._estimate.interval(1 - alpha))), index=list(self._estimate.terms))

    def cov_params(self) -> pd.DataFrame:
        """The coefficients' covariance matrix."""
        terms = list(self._estimate.terms)
        return pd.DataFrame(self._estimate.cov, index=terms, columns=terms, copy=True)

    def summary(self) -> pd.DataFrame:
        """Each term's estimate, standard error, 95% interval and p-value."""
        return estimate_table(self._estimate).set_index("term")

    def shapes(self) -> pd.DataFrame:
        """The curve of each smooth term, with its 95% band.

        Returns
        -------
        DataFrame
            `column`, `value`, `effect`, `lower` and `upper`. The effect is on the scale of `params`, against that of
            the column's typical values.

        Examples
        --------
        >>> import numpy as np
        >>> import waitmark
        >>> rows = pd.DataFrame({"id": range(200), "x": np.linspace(-2, 2, 200)})
        >>> rows["y"] = rows["x"] ** 2 + np.random.default_rng(1).normal(0, 0.1, 200)
        >>> curve = waitmark.gee(rows, "y ~ smooth(x)", cluster="id").shapes()
        >>> curve.set_index("value")["effect"].iloc[::20].round(1).to_dict()
        {-2.0: 2.7, 0.0: -1.3, 2.0: 2.7}
        """
        return shape_table(self._estimate, self._encoding.transforms)

    def smooth_terms(self) -> pd.DataFrame:
        """A row for each smooth term, as in a report's `smooth_terms.csv`: its penalties, and how much it bends."""
        return smooth_table(self._estimate, self._encoding.transforms)

    def joint_test(self, *terms: str) -> JointTest:
        """Test that several coefficients are all zero.

        Parameters
        ----------
        *terms : str
            Names from `params`. The name of a factor or spline stands for all of its coefficients.

        Returns
        -------
        JointTest
            The F `statistic`, its degrees of freedom `terms` and `df`, and `p`.
        """
        known = {term: [j] for j, term in enumerate(self._estimate.terms)} | self._encoding.groups
        if not terms:
            raise InputError("Name at least one term to test.")
        for term in terms:
            if term not in known:
                raise InputError(f"The model has no term {term}.{suggestion(term, known)}")
        return self._estimate.joint_test(sorted({j for term in terms for j in known[term]}))

    def _heading(self) -> str:
        return f"{self.title}, {self.nobs:,} rows"

    def __repr__(self) -> str:
        counts = [f"{name} ({count:,})" for name, count in self.imputed.items()]
        notes = f"\nImputed: {listing(counts)}" if counts else ""
        notes += "".join(f"\nWarning: {notice.message}" for notice in self.warnings)
        return f"{self._heading()}\n{self.summary().to_string(float_format='{:.4g}'.format)}{notes}"
