"""A regression of expected days that stays between 0 and the horizon.

Its response may lie outside that range and must not be clipped. That rules out the libraries' binomial models, which
take a share between 0 and 1.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from waitmark.errors import ModelError
from waitmark.stats.arrays import Floats, Ints, floats, group_sums, weighted_gram
from waitmark.stats.gee import GeeFit, count_clusters, standardise, unstandardised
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

MAX_STEPS = 100
_CONVERGED = 1e-9  # the fit has converged once the next step moves no row's linear predictor by this much
_SHORT = 1e-4  # a step that moves no row's linear predictor by this much leaves the information good for the next
_FLAT = 1e-10  # a coefficient is infinite once the information along it falls to about this share of its start


@dataclass(frozen=True)
class _Point:
    """Coefficients of the standardised columns, with each row's linear predictor and the information there."""

    coef: Floats
    predictor: Floats
    information: Floats  # without any penalty


@dataclass(frozen=True)
class _Solution:
    """The result of Newton's method, on the standardised columns.

    Where there is no finite solution, `point` is the last iterate, which is far along the way to infinity.
    """

    point: _Point
    ridge: Floats  # the weak penalty's curvature at `point`
    smooths: tuple[Smooth, ...]
    steps: int
    is_finite: bool


def _penalty(coef: Floats, spread: Floats) -> tuple[float, Floats, Floats]:
    """The penalty, its slope and its curvature. It is cosh(u / 2) / 25, where u is a coefficient times its spread.

    Near 0 that is a normal prior with SD 10, which leaves ordinary coefficients alone. It then steepens, as a ridge
    would not, so a group whose mean response is beyond the horizon is still predicted to fall short of it.
    """
    half = coef * spread / 2
    return float(np.cosh(half).sum() / 25), spread * np.sinh(half) / 50, spread**2 * np.cosh(half) / 100


class LogitMean:
    """A regression of the expected days lived up to a horizon, with a logit link that keeps predictions within it.

    With H the horizon, the model is E[min(T, H) | Z] = H expit(b'Z). With m = expit(b'Z), the coefficients solve

        sum of Z (Y / H - m) = 0.

    So exp(-b) multiplies the ratio of days lost to days lived. The variance is the sandwich by cluster, whose bread is
    the sum of m (1 - m) ZZ'.

    The response Y must already allow for censoring: it is a pseudo-observation, a doubly robust response or an imputed
    time, in days. The first two may lie outside 0 to H, and must not be clipped.

    A group whose mean response reaches the horizon has no finite coefficient. Every term but the intercept then gets a
    weak penalty, and the fit's `penalised` names the terms that needed it.

    The object holds one design, and `fit` can be called on any number of responses. It returns a `GeeFit`.

    Parameters
    ----------
    x : float array, shape (rows, terms)
        The design Z, with a column of ones if an intercept is wanted.
    terms : sequence of str, length terms
        The names of the columns of `x`.
    cluster : int array, shape (rows,)
        Each row's cluster for the sandwich, numbered from 0. It is usually the person.
    horizon : float
        H, in days.
    overwrite : bool
        Whether `x` may be rescaled in place, which saves a copy.
    smooths : sequence of Smooth
        The smooth terms among the columns. Each fit chooses their penalties, unless they have them.

    References
    ----------
    The link is in none of the papers; see "Scales" in docs/methods.md. It takes the place of model (1) of Tayob &
    Murray (2017), which is linear in the mean of log days.

    Examples
    --------
    Two groups live a mean of 50 and 75 of 100 days, so their ratios of days lived to days lost are 1 and 3.

    >>> x = floats([[1, 0], [1, 0], [1, 1], [1, 1]])
    >>> fit = LogitMean(x, ["Intercept", "group"], cluster=np.arange(4), horizon=100).fit(floats([40, 60, 40, 110]))
    >>> np.exp(fit.coef).round(4).tolist()
    [1.0, 3.0]
    >>> (100 * expit(x @ fit.coef)).round(4).tolist()
    [50.0, 50.0, 75.0, 75.0]
    """

    def __init__(
        self,
        x: Floats,
        terms: Sequence[str],
        *,
        cluster: Ints,
        horizon: float,
        overwrite: bool = False,
        smooths: Sequence[Smooth] = (),
    ) -> None:
        self.terms, self.cluster, self.horizon, self.smooths = tuple(terms), cluster, horizon, smooths
        self.clusters = count_clusters(cluster, len(terms))
        self.x, self.back = standardise(x, terms, smooths, overwrite=overwrite)
        self.gram = self.x.T @ self.x
        self._start = _Point(np.zeros(len(terms)), np.zeros(len(x)), self.gram / 4)

    def fit(self, days: Floats) -> GeeFit:
        """Fit the regression to `days`, which has one response for each row of the design."""
        share = days / self.horizon
        solution, penalised = self._solve(share)
        influence, inverse_bread = self._influence(share, solution)
        # The penalty counts as one more cluster. Without it, a group in which nobody died would seem known exactly.
        weak = inverse_bread * solution.ridge @ inverse_bread.T
        return GeeFit(
            terms=self.terms,
            coef=with_signs(self.back @ solution.point.coef, -signs(self.smooths, len(self.terms))),
            cov=influence.T @ influence + weak + bias_variance(solution.smooths, inverse_bread @ self.back.T),
            smooths=solution.smooths,
            correlation=np.eye(1),
            clusters=self.clusters,
            iterations=solution.steps,
            penalised=penalised,
        )

    def influence(self, days: Floats) -> Floats:
        """Each cluster's influence on the coefficients of the fit to `days`, with shape (clusters, terms)."""
        return self.influence_and_bread(days)[0]

    def influence_and_bread(self, days: Floats) -> tuple[Floats, Floats]:
        """The result of `influence`, and the derivatives of the coefficients (columns) in the sums `self.x.T @ days`.

        The derivatives let a variance allow for a response that was itself estimated.
        """
        share = days / self.horizon
        influence, inverse_bread = self._influence(share, self._solve(share)[0])
        return influence, floats(inverse_bread.T / self.horizon)

    def influence_and_slopes(self, days: Floats) -> tuple[Floats, Floats]:
        """The same, with the derivatives in each row's response, which have shape (rows, terms)."""
        influence, bread = self.influence_and_bread(days)
        return influence, floats(self.x @ bread)

    def _influence(self, share: Floats, solution: _Solution) -> tuple[Floats, Floats]:
        bread = solution.point.information + np.diag(solution.ridge) + self._smoothing(solution.smooths)
        inverse_bread = floats(np.linalg.solve(bread, self.back.T).T)
        return floats(self._scores(share, solution.point) @ inverse_bread.T), inverse_bread

    def _scores(self, share: Floats, point: _Point) -> Floats:
        return group_sums(self.x, self.cluster, weight=share - expit(point.predictor))

    def _at(self, coef: Floats) -> _Point:
        predictor = self.x @ coef
        return _Point(coef, predictor, self._information(predictor))

    def _information(self, predictor: Floats) -> Floats:
        odds = np.exp(-np.abs(predictor))
        return weighted_gram(self.x, odds / (1 + odds) ** 2)

    def _smoothing(self, smooths: Sequence[Smooth]) -> Floats:
        """The smooth terms' penalty on the standardised coefficients."""
        return self.back.T @ penalty_matrix(smooths, len(self.terms)) @ self.back

    def _solve(self, share: Floats) -> tuple[_Solution, tuple[str, ...]]:
        """Choose any smooth terms' penalties, and fit with them. Also names the terms that need the weak penalty.

        The responses to one design are alike, so each starts from the last solution that needed no weak penalty.
        """
        start = self._start

        def trial(smooths: Sequence[Smooth]) -> Trial:
            nonlocal start
            solution = self._finite(share, smooths, start)[0]
            start = solution.point
            bread = start.information + np.diag(solution.ridge)
            return unstandardised(start.coef, bread, self._scores(share, start), self.back)

        smooths = choose_penalties(self.smooths, trial, worse=-1)
        solution, penalised = self._finite(share, smooths, start)
        self._start = self._start if penalised else solution.point
        return solution, penalised

    def _finite(self, share: Floats, smooths: Sequence[Smooth], start: _Point) -> tuple[_Solution, tuple[str, ...]]:
        """Fit without the weak penalty or, if that has no finite solution, with it."""
        if not 1e-12 < share.mean() < 1 - 1e-12:
            raise ModelError("the mean days lived are not between 0 and the horizon. Check that there are deaths.")
        plain = self._newton(share, np.zeros(len(self.terms)), smooths, start)
        if plain.is_finite:
            return plain, ()
        spread = self._spreads()
        penalised = self._newton(share, spread, smooths, start)
        if not penalised.is_finite:
            raise ModelError("no convergence on the logit scale. Transform extreme covariates, or use fewer terms.")
        runaway = np.abs(plain.point.coef - penalised.point.coef) * spread
        return penalised, tuple(term for term, far in zip(self.terms, runaway, strict=True) if far > runaway.max() / 5)

    def _spreads(self) -> Floats:
        """The spread of each column, by which the penalty scales its coefficient.

        It is the range of a column with two values, twice the standard deviation of any other, and 0 for an intercept
        or a smooth term.
        """
        low, high = self.x.min(axis=0), self.x.max(axis=0)
        has_two_values = ((self.x == low) | (self.x == high)).all(axis=0)
        spread = floats(np.where(has_two_values, high - low, 2 * self.x.std(axis=0)))
        spread[[j for smooth in self.smooths for j in smooth.columns]] = 0
        return spread

    def _newton(self, share: Floats, spread: Floats, smooths: Sequence[Smooth], start: _Point) -> _Solution:
        """Maximise the quasi-likelihood, which is concave whatever the response, halving a step that would lower it.

        A `spread` of 0 leaves a term without the weak penalty.
        """
        smoothing, kept = self._smoothing(smooths), -signs(smooths, len(self.terms))

        def objective(coef: Floats, predictor: Floats) -> float:
            softened = np.maximum(predictor, 0).sum() + np.log1p(np.exp(-np.abs(predictor))).sum()  # log(1 + exp)
            return float(share @ predictor - softened - _penalty(coef, spread)[0] - coef @ smoothing @ coef / 2)

        if (start.coef * kept < 0).any():
            start = self._at(with_signs(start.coef, kept))
        coef, predictor, information = start.coef, start.predictor, start.information
        height, flat = objective(coef, predictor), _FLAT * np.linalg.eigvalsh(self.gram + smoothing)[0]
        for steps in range(MAX_STEPS):
            _, pull, ridge = _penalty(coef, spread)
            bread = information + np.diag(ridge) + smoothing
            if np.linalg.eigvalsh(bread)[0] < flat:
                break
            step = newton_step(bread, self.x.T @ (share - expit(predictor)) - pull - smoothing @ coef, coef, kept)
            reach = np.abs(change := self.x @ step).max()
            if reach < _CONVERGED:
                return _Solution(self._at(coef + step), ridge, tuple(smooths), steps, True)
            part = min(1, max(5, np.abs(predictor).max()) / reach)  # so that one leap cannot hide which term runs away
            while (trial := objective(coef + part * step, predictor + part * change)) < height - 1e-11 * abs(height):
                part /= 2
            coef, predictor, height = coef + part * step, predictor + part * change, trial
            information = information if reach < _SHORT else self._information(predictor)
        return _Solution(_Point(coef, predictor, information), ridge, tuple(smooths), steps, False)
