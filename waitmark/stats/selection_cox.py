"""The selection-weighted Cox model of Pan & Schaubel (2009), its influences, and the test for selection bias."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from waitmark.stats.arrays import Bools, Floats, Ints, floats, group_sums
from waitmark.stats.cox import WEAK_PENALTY, PartialLikelihood, fit_finite_cox
from waitmark.stats.estimate import Estimate, JointTest
from waitmark.stats.risk_sets import FixedWeights, event_grid
from waitmark.stats.selection_weights import SelectionWeights
from waitmark.stats.smoothing import Smooth

CAPS = (2.0, 3.0, 5.0, 7.0, 10.0, 15.0, 20.0, 30.0, 50.0, 100.0)
ROUNDING = 1e-7  # a difference between two fits that is this small, relative to either, is no difference


@dataclass(frozen=True)
class Outcomes:
    """The data of the selected candidates' Cox model, with one row for each.

    Follow-up starts at time 0, which is usually the transplant. The covariates `x` do not change, and have no
    intercept. With `may_penalise`, a term that has no finite coefficient brings a weak penalty, and is no error.
    """

    x: Floats
    terms: tuple[str, ...]
    time: Floats
    died: Bools
    may_penalise: bool = False
    smooths: tuple[Smooth, ...] = ()


class WeightedCox:
    """A Cox model for all candidates, fitted to the selected ones with inverse probability of selection weights.

    Survival after a transplant is seen only in recipients, who are not a random sample of the list. Weighting each by
    w, one over their chance of selection, lets them stand for everyone. With Breslow's ties, the coefficients b solve

        sum over deaths i of w[i] (x[i] - m(t)) = 0,

    where m(t) is the mean of x among those at risk at that death, weighted by w exp(b'x). The variance is the sum of
    the clusters' squared influences, which allow for the fitting of the weights.

    The selection model must be right, must hold everything outside x that drives both selection and death, and must
    give everyone some chance. Censoring is not weighted for, so it must be independent of death given the covariates.

    Parameters
    ----------
    outcomes : Outcomes
        The covariates and follow-up, with a row for each selected candidate.
    weights : SelectionWeights
        The weights of those rows, from `selection_weights` or `known_weights`.

    Attributes
    ----------
    fit : CoxFit
        The fit, whose `cov` is `influence.T @ influence`.
    influence : float array, shape (clusters, terms)
        Each cluster's influence on the coefficients. A cluster that was not selected has one through the weights.
    derivative : float array, shape (rows, terms)
        The derivatives of the coefficients in each row's log weight.
    grid : EventGrid
        The event times, at which `hazard` is tabulated.

    References
    ----------
    Pan & Schaubel (2009), model (1) and equation (4), with the variance of section 2.2. The printed G lacks the
    selection indicator, which is included here.

    Examples
    --------
    Three candidates with x = 1, 0, 1 die in that order, and the first weighs 2. At a hazard ratio of 1 the score is 2
    (1 - 3/4) + (0 - 1/2) = 0, and the hazard jumps by 2/4, 1/2 and 1/1.

    >>> from waitmark.stats.selection_weights import known_weights
    >>> outcomes = Outcomes(floats([[1], [0], [1]]), ("x",), time=floats([1, 2, 3]), died=np.ones(3, bool))
    >>> model = WeightedCox(outcomes, known_weights(floats([2, 1, 1]), cluster=np.arange(3)))
    >>> np.exp(model.fit.coef).round(4).tolist(), model.hazard(floats([0])).round(4).tolist()
    ([1.0], [0.5, 1.0, 2.0])
    """

    def __init__(self, outcomes: Outcomes, weights: SelectionWeights) -> None:
        self.weights = weights
        self.grid = event_grid(np.zeros(len(outcomes.time)), outcomes.time, outcomes.died)
        self._sets = FixedWeights(self.grid, weights.weight)
        fit = fit_finite_cox(
            outcomes.x,
            self._sets,
            outcomes.terms,
            may_penalise=lambda _: outcomes.may_penalise,
            smooths=outcomes.smooths,
        )
        penalty = WEAK_PENALTY if fit.penalised else 0.0
        likelihood = PartialLikelihood(outcomes.x, self._sets, penalty=penalty, smooths=fit.smooths)
        self._state = likelihood.at(fit.coef)
        self._risk_total = likelihood.piece_weight / self._state.piece_hazard
        self.derivative = likelihood.score_residuals(self._state) @ fit.model_cov  # in each row's log weight
        self.influence = weights.influence(self.derivative)
        self.fit = replace(fit, cov=self.influence.T @ self.influence + likelihood.penalty_variance(fit.model_cov))

    def _scale(self, profile: Floats) -> float:
        """The factor that turns the likelihood's own hazard jumps into those for covariates `profile`."""
        return float(np.exp(self.fit.predictor(profile[None])[0] - self._state.shift))

    def _drift(self, profile: Floats) -> Floats:
        """Minus the derivative of the cumulative hazard for `profile` in the coefficients, divided by `_scale`."""
        distance = self._state.piece_mean + (self.fit.baseline.center - profile)
        return floats(np.cumsum(distance * self._state.piece_hazard[:, None], axis=0))

    def hazard(self, profile: Floats) -> Floats:
        """The cumulative hazard at each event time, for a candidate with covariates `profile`."""
        return floats(self._scale(profile) * np.cumsum(self._state.piece_hazard))

    def hazard_influence(self, profile: Floats, slots: Ints) -> Floats:
        """Each cluster's influence on the cumulative hazard for `profile`, at the event times in positions `slots`."""
        grid, state = self.grid, self._state
        exposure = np.concatenate([[0.0], np.cumsum(state.piece_hazard / self._risk_total)])
        derivative = -state.risk[:, None] * exposure[np.minimum(grid.last[:, None], slots + 1)]
        derivative[grid.events] += (grid.event_slot[:, None] <= slots) / self._risk_total[grid.event_slot, None]
        derivative *= self.weights.weight[:, None]
        derivative -= self.derivative @ self._drift(profile)[slots].T
        return self.weights.influence(self._scale(profile) * derivative)

    def hazard_draws(self, profile: Floats, multipliers: Floats) -> Floats:
        """The sum over clusters of a multiplier times the cluster's influence on the cumulative hazard for `profile`.

        `multipliers` has shape (clusters, draws), and the result has shape (event times, draws). The influences
        themselves, one for every cluster and time, are never formed.
        """
        grid, state, change = self.grid, self._state, self.weights.perturbation(multipliers)
        deaths = group_sums(self._sets.event_weight[:, None] * change[grid.events], grid.event_slot)
        expected = state.piece_hazard[:, None] * self._sets.by_time(state.risk, change)[:, 1:]
        direct = np.cumsum((deaths - expected) / self._risk_total[:, None], axis=0)
        return floats(self._scale(profile) * (direct - self._drift(profile) @ (self.derivative.T @ change)))


@dataclass(frozen=True, kw_only=True)
class Difference(Estimate):
    """The weighted minus the unweighted coefficients, with the covariance of that difference.

    For a coefficient that weighting cannot move, the difference is exactly 0 and has no variance.
    """

    def joint_test(self, columns: Sequence[int]) -> JointTest:
        """Wald's test that these differences are all zero, leaving out those that weighting cannot move."""
        free = [j for j in columns if self.cov[j, j] > 0]
        return super().joint_test(free) if free else JointTest(0.0, len(columns), np.inf)


def selection_bias(weighted: WeightedCox, unweighted: WeightedCox, *, fixed_weights: bool = False) -> Difference:
    """Estimate the selection bias in a Cox model's coefficients, as the change that weighting makes to them.

    With f[c] the influence of cluster c on the weighted coefficients less its influence on the unweighted ones,

        D = weighted coefficients - unweighted coefficients,    Var D = sum of f[c] f[c]'.

    A D far from 0 says that the fit to the selected candidates does not describe the whole list. Only bias that the
    selection model's covariates explain can be found. The assumptions about censoring are those of `WeightedCox`.

    Parameters
    ----------
    weighted : WeightedCox
        The fit with selection weights.
    unweighted : WeightedCox
        The fit to the same outcomes with `weighted.weights.as_ones()`.
    fixed_weights : bool
        Whether to leave the fitting of the weights out of the variance. That makes it far too small, and serves only to
        reproduce the comparison in the paper's Table 1.

    Returns
    -------
    Difference
        Its `p` tests each coefficient, and its `joint_test` tests several at once.

    References
    ----------
    Pan & Schaubel (2009), section 2.3 and Theorem 1, whose covariance is written here as one sum of squares.

    Examples
    --------
    The hazard ratio is 1 with the weights and 1 / sqrt(2) without, so the difference is log(2) / 2.

    >>> from waitmark.stats.selection_weights import known_weights
    >>> outcomes = Outcomes(floats([[1], [0], [1]]), ("x",), time=floats([1, 2, 3]), died=np.ones(3, bool))
    >>> weights = known_weights(floats([2, 1, 1]), cluster=np.arange(3))
    >>> bias = selection_bias(WeightedCox(outcomes, weights), WeightedCox(outcomes, weights.as_ones()))
    >>> bias.coef.round(4).tolist()
    [0.3466]
    """
    own = weighted.weights.as_fixed().influence(weighted.derivative) if fixed_weights else weighted.influence
    influence = own - unweighted.influence
    is_free = np.linalg.norm(influence, axis=0) > ROUNDING * unweighted.fit.se
    influence *= is_free
    difference = np.where(is_free, weighted.fit.coef - unweighted.fit.coef, 0.0)
    return Difference(terms=weighted.fit.terms, coef=difference, cov=influence.T @ influence)


def cap_errors(outcomes: Outcomes, weights_with_cap: Callable[[float], SelectionWeights]) -> dict[float, float]:
    """Estimate the coefficients' mean squared error under each cap on the weights, so that the best can be chosen.

    The error is the trace of the variance plus the squared distance from the uncapped coefficients. The result has an
    entry for each of `CAPS` that is below the largest weight, and one at infinity for no cap.
    """
    uncapped = WeightedCox(outcomes, weights_with_cap(np.inf))
    fits = {
        cap: WeightedCox(outcomes, weights_with_cap(cap)).fit for cap in CAPS if cap < uncapped.weights.weight.max()
    }
    return {
        cap: float(np.trace(fit.cov) + np.sum((fit.coef - uncapped.fit.coef) ** 2))
        for cap, fit in (fits | {np.inf: uncapped.fit}).items()
    }
