"""Gaussian generalised estimating equations (Liang & Zeger 1986), with the sandwich variance."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement
from typing import Literal

import numpy as np

from waitmark.errors import InputError, ModelError
from waitmark.stats.arrays import Floats, Ints, codes, count_distinct, floats, group_sums
from waitmark.stats.estimate import Estimate
from waitmark.stats.rank import require_full_rank
from waitmark.stats.smoothing import (
    Smooth,
    Trial,
    bias_variance,
    choose_penalties,
    newton_step,
    penalty_matrix,
    signs,
    with_signs,
)
from waitmark.wording import counted

Correlation = Literal["independence", "exchangeable", "ar1", "unstructured"]

MAX_ITERATIONS = 200
_REMEDY = 'Use fewer windows, or correlation = "independence".'


@dataclass(frozen=True, kw_only=True)
class GeeFit(Estimate):
    """A fitted GEE, whose `cov` is the sandwich variance."""

    correlation: Floats  # the working correlation, indexed by the distinct windows in order
    clusters: int
    iterations: int
    penalised: tuple[str, ...] = ()  # the terms that had no finite coefficient without a penalty


def count_clusters(cluster: Ints, terms: int) -> int:
    """Count the clusters, and raise `ModelError` unless they outnumber the terms, as a sandwich variance needs."""
    clusters = count_distinct(cluster)
    if clusters <= terms:
        raise ModelError(f"{counted(clusters, 'cluster')} cannot support {terms} terms. Use fewer terms.")
    return clusters


class Gee:
    """A linear regression by generalised estimating equations (GEE), for responses that are correlated within a unit.

    A unit is usually a candidate, with one row for each window entered. The model is E[y] = b'x, and b solves

        sum over units of X' R^-1 (y - X b) = 0,

    where R is the working correlation of the unit's rows. The variance is the sandwich A^-1 (sum of s s') A^-1, where A
    is the sum of X' R^-1 X and s is one cluster's part of the sum above. It has no small-sample factor. The
    correlations are estimated as in statsmodels (for AR(1), its `grid=False`).

    The responses must already allow for censoring, as pseudo-observations and imputed times do. The object holds one
    design, and `fit` can be called on any number of responses. It returns a `GeeFit`.

    Parameters
    ----------
    x : float array, shape (rows, terms)
        The design, with a column of ones if an intercept is wanted. Rows may come in any order.
    terms : sequence of str, length terms
        The names of the columns of `x`.
    unit : int array, shape (rows,)
        Each row's unit, numbered from 0. The working correlation joins the rows of a unit.
    window : int array, shape (rows,)
        Each row's window number. A unit has at most one row for each. AR(1) takes the difference between two numbers as
        the lag.
    cluster : int array, shape (rows,), optional
        Each row's cluster for the sandwich, numbered from 0; by default, its unit. A cluster may hold several units, as
        a person may be several candidates.
    correlation : {"independence", "exchangeable", "ar1", "unstructured"}
        The working correlation. A death removes a candidate's later windows, so on windows any choice but independence
        is biased, even without censoring.
    overwrite : bool
        Whether `x` may be rescaled in place, which saves a copy.
    smooths : sequence of Smooth
        The smooth terms among the columns, which need the independence correlation. Each fit chooses their penalties,
        unless they have them.

    References
    ----------
    Tayob & Murray (2017), model (1) and section 2.4, after Liang & Zeger (1986).

    Examples
    --------
    The mean of five rows is 5. The three units' residuals sum to -6, 0 and 6, so its variance is 72 / 5^2.

    >>> unit, window = np.array([0, 0, 1, 1, 2]), np.array([0, 1, 0, 1, 0])
    >>> fit = Gee(np.ones((5, 1)), ["Intercept"], unit=unit, window=window).fit(floats([1, 3, 4, 6, 11]))
    >>> fit.coef.round(4).tolist(), fit.cov.round(4).tolist()
    ([5.0], [[2.88]])
    """

    def __init__(
        self,
        x: Floats,
        terms: Sequence[str],
        *,
        unit: Ints,
        window: Ints,
        cluster: Ints | None = None,
        correlation: Correlation = "independence",
        overwrite: bool = False,
        smooths: Sequence[Smooth] = (),
    ) -> None:
        if smooths and correlation != "independence":
            raise InputError(f'The {correlation} correlation cannot take {smooths[0].name}. Use "independence".')
        self.smooths = smooths
        self.terms, self.correlation = tuple(terms), correlation
        self.cluster = unit if cluster is None else cluster
        self.clusters = count_clusters(self.cluster, len(terms))
        self.x, self.back = standardise(x, terms, smooths, overwrite=overwrite)
        self.gram = self.x.T @ self.x
        self.windows = np.unique(window)
        self.slot = np.searchsorted(self.windows, window)
        self.unit = unit
        repeats = int((np.diff(np.sort(unit * len(self.windows) + self.slot)) == 0).sum())
        if repeats:
            raise InputError(f"A cluster may hold each window once, but {counted(repeats, 'row')} repeat one.")
        self.order: Ints | slice = slice(None)
        self.is_correlated = correlation != "independence" and np.bincount(unit).max() > 1
        if self.is_correlated:
            self._group_by_pattern()

    def _group_by_pattern(self) -> None:
        """Reorder the rows so that units with the same set of windows lie together, window by window.

        Such units share one inverse working correlation, which can then be applied to them all at once.
        """
        table = np.full((self.unit.max() + 1, len(self.windows)), -1)
        table[self.unit, self.slot] = np.arange(len(self.unit))
        present = table >= 0
        self.pairs = floats(present).T @ floats(present)
        packed = np.ascontiguousarray(np.packbits(present, axis=1))
        pattern = codes(packed.view(f"V{packed.shape[1]}").ravel())
        order = np.argsort(pattern, kind="stable")
        self.patterns: list[tuple[Ints, slice]] = []
        parts, done = [], 0
        for units in np.split(order, np.flatnonzero(np.diff(pattern[order])) + 1):
            slots = np.flatnonzero(present[units[0]])
            parts.append(table[units][:, slots].T.ravel())
            if len(slots):
                self.patterns.append((slots, slice(done, done := done + len(parts[-1]))))
        self.order = np.concatenate(parts)
        self.x = self.x.take(self.order, axis=0)
        self.unit, self.slot, self.cluster = self.unit[self.order], self.slot[self.order], self.cluster[self.order]
        self.products = [_window_products(self.x[rows], len(slots)) for slots, rows in self.patterns]

    def fit(self, y: Floats) -> GeeFit:
        """Fit the regression to `y`, which has one response for each row of the design."""
        return self._fit(y)[0]

    def influence(self, y: Floats) -> Floats:
        """Each cluster's influence on the coefficients of the fit to `y`, with shape (clusters, terms)."""
        return self._fit(y)[1]

    def _fit(self, y: Floats) -> tuple[GeeFit, Floats]:
        if self.smooths:
            return self._fit_smooth(y)
        x, y, bread = self.x, y[self.order], self.gram
        coef = np.linalg.solve(bread, x.T @ y)
        coef += np.linalg.solve(bread, x.T @ (y - x @ coef))  # one refinement recovers what the normal equations lose
        working, iterations = np.eye(len(self.windows)), 0
        residual = y - x @ coef
        if not residual.std() > 1e-12 * np.abs(y).max():
            raise ModelError("the outcome does not vary beyond what the terms explain exactly. Check it for deaths.")
        inverses: list[Floats] = []
        while self.is_correlated:
            working = self._working_correlation(residual, working)
            inverses = self._inverses(working)
            bread = self._bread(inverses)
            step = np.linalg.solve(bread, x.T @ self._weighted(inverses, residual))
            coef, iterations = coef + step, iterations + 1
            variance, residual = residual.var(), y - x @ coef
            if step @ bread @ step < 1e-15 * variance:
                break
            if iterations == MAX_ITERATIONS:
                raise ModelError(f"no convergence with the {self.correlation} correlation. {_REMEDY}")
        weighted = self._weighted(inverses, residual) if self.is_correlated else residual
        influence = group_sums(x, self.cluster, weight=weighted) @ np.linalg.solve(bread, self.back.T)
        fit = GeeFit(
            terms=self.terms,
            coef=self.back @ coef,
            cov=influence.T @ influence,
            correlation=working,
            clusters=self.clusters,
            iterations=iterations,
        )
        return fit, influence

    def _fit_smooth(self, y: Floats) -> tuple[GeeFit, Floats]:
        size, back, products = len(self.terms), self.back, self.x.T @ y

        def solved(smooths: Sequence[Smooth]) -> tuple[Floats, Floats, Floats]:
            bread = self.gram + back.T @ penalty_matrix(smooths, size) @ back
            coef = newton_step(bread, products, np.zeros(size), -signs(smooths, size))
            return coef, bread, group_sums(self.x, self.cluster, weight=y - self.x @ coef)

        def trial(smooths: Sequence[Smooth]) -> Trial:
            coef, _, scores = solved(smooths)
            return unstandardised(coef, self.gram, scores, back)

        smooths = choose_penalties(self.smooths, trial, worse=-1)
        coef, bread, scores = solved(smooths)
        inverse_bread = np.linalg.solve(bread, back.T).T
        influence = scores @ inverse_bread.T
        fit = GeeFit(
            terms=self.terms,
            coef=with_signs(back @ coef, -signs(smooths, size)),
            cov=influence.T @ influence + bias_variance(smooths, inverse_bread @ back.T),
            smooths=smooths,
            correlation=np.eye(len(self.windows)),
            clusters=self.clusters,
            iterations=0,
        )
        return fit, influence

    def _inverses(self, working: Floats) -> list[Floats]:
        """The inverse working correlation of each pattern of windows."""
        inverses = []
        for slots, _ in self.patterns:
            block = working[slots[:, None], slots]
            values, vectors = np.linalg.eigh(block if np.isfinite(block).all() else np.zeros_like(block))
            if values[0] < 1e-8:
                raise ModelError(f"the {self.correlation} working correlation is not positive definite. {_REMEDY}")
            inverses.append(floats(vectors / values @ vectors.T))
        return inverses

    def _weighted(self, inverses: Sequence[Floats], residual: Floats) -> Floats:
        """The inverse working correlation times the residuals, unit by unit."""
        weighted = np.empty_like(residual)
        for inverse, (_, rows) in zip(inverses, self.patterns, strict=True):
            weighted[rows] = (inverse @ residual[rows].reshape(len(inverse), -1)).ravel()
        return weighted

    def _bread(self, inverses: Sequence[Floats]) -> Floats:
        """The sum over units of X' R^-1 X."""
        bread = np.zeros_like(self.gram)
        for inverse, (_, rows), products in zip(inverses, self.patterns, self.products, strict=True):
            if products is None:
                x = self.x[rows]
                bread += x.T @ (inverse @ x.reshape(len(inverse), -1)).reshape(x.shape)
            else:
                bread += (inverse.ravel() @ products.reshape(inverse.size, -1)).reshape(bread.shape)
        return bread

    def _working_correlation(self, residual: Floats, previous: Floats) -> Floats:
        """Estimate the working correlation between the windows from the current residuals."""
        table = np.zeros((self.unit.max() + 1, len(self.windows)))
        table[self.unit, self.slot] = residual
        products, terms = table.T @ table, len(self.terms)
        if self.correlation == "ar1":
            return self._autoregressive(table, products, previous)
        if self.correlation == "exchangeable":
            pairs = np.triu(self.pairs, 1).sum()
            self._require_enough(pairs)
            rho = np.triu(products, 1).sum() / (pairs - terms) / (np.trace(products) / (len(residual) - terms))
            return np.where(np.eye(len(products), dtype=bool), 1.0, rho)
        self._require_enough(self.pairs[self.pairs > 0].min())
        cov = products / (self.pairs - terms)
        with np.errstate(invalid="ignore", divide="ignore"):
            return floats(cov / np.sqrt(np.outer(np.diag(cov), np.diag(cov))))

    def _require_enough(self, pairs: float) -> None:
        if pairs <= len(self.terms):
            raise ModelError(f"too few candidates share two windows for the {self.correlation} correlation. {_REMEDY}")

    def _autoregressive(self, table: Floats, products: Floats, previous: Floats) -> Floats:
        """Estimate the AR(1) working correlation, rho^lag (Rosner & Munoz 1988).

        rho comes from weighted least squares of each later residual on rho^lag times an earlier one.
        """
        lags = np.abs(self.windows[:, None] - self.windows[None, :])
        present = np.zeros_like(table)
        present[self.unit, self.slot] = 1
        upper = np.triu_indices(len(lags), 1)
        lag, cross, squares = lags[upper], products[upper], ((table**2).T @ present)[upper]
        weight = 1 / (1 - previous[upper] ** 2)

        def slope(rho: float) -> float:
            return float(weight @ (lag * rho ** (lag - 1) * (rho**lag * squares - cross)))

        edge = 1 - 1e-6
        low, high = (1e-6, edge) if slope(1e-6) < 0 else (-edge, 1e-6)
        if slope(low) * slope(high) > 0:
            raise ModelError(f"the ar1 correlation comes out at or beyond plus or minus one. {_REMEDY}")
        from scipy import optimize  # slow to import, and seldom needed

        return floats(optimize.brentq(slope, low, high, xtol=1e-14) ** lags)


def _window_products(x: Floats, windows: int) -> Floats | None:
    """X_a' X_b for each pair of a pattern's windows, which spares every iteration a pass over the pattern's rows.

    `x` holds those rows, window by window. The result is None where it would be larger than they are.
    """
    by_window, terms = x.reshape(windows, -1, x.shape[1]), x.shape[1]
    if windows * terms > by_window.shape[1]:
        return None
    products = np.empty((windows, windows, terms, terms))
    for a, b in combinations_with_replacement(range(windows), 2):
        products[a, b] = by_window[a].T @ by_window[b]
        products[b, a] = products[a, b].T
    return products


def standardise(
    x: Floats, terms: Sequence[str], smooths: Sequence[Smooth] = (), *, overwrite: bool = False
) -> tuple[Floats, Floats]:
    """Rescale the columns of `x` for a stable fit, centring them too if there is an intercept.

    Returns the new columns, and the matrix that takes their coefficients back to those of `x`. Raises `ModelError` if
    the columns are not of full rank. A smooth term's columns need not be, since they are penalised.
    """
    mean, size = np.ones(len(x)) @ x / len(x), np.einsum("ij,ij->j", x, x)
    ones = [j for j in np.flatnonzero(mean == 1) if (x[:, j] == 1).all()][:1]
    shift = np.where(np.isin(np.arange(len(terms)), ones), 0, mean) if ones else np.zeros(len(terms))
    centred = np.subtract(x, shift, order="C", out=x if overwrite else None)
    gram = centred.T @ centred + penalty_matrix([replace(smooth, penalties=None) for smooth in smooths], len(terms))
    require_full_rank(gram, terms, size=size * 1e-10)
    scale = np.sqrt(np.diag(gram))
    back = np.diag(1 / scale)
    back[ones] -= shift / scale
    centred /= scale
    return centred, back


def unstandardised(coef: Floats, bread: Floats, scores: Floats, back: Floats) -> Trial:
    """A fit on the columns of `standardise`, with each cluster's scores, in the units of the design's own columns."""
    forth = np.linalg.inv(back)
    return Trial(back @ coef, forth.T @ bread @ forth, forth.T @ (scores.T @ scores) @ forth)
