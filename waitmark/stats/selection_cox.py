"""The selection-weighted Cox model of Pan & Schaubel (2009), its influences, and the test for selection bias."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from waitmark.stats.arrays import Bools, Floats, Ints, floats, group_sums
from waitmark.stats.cox import PartialLikelihood, fit_cox
from waitmark.stats.estimate import Estimate, JointTest
from waitmark.stats.risk_sets import FixedWeights, event_grid
from waitmark.stats.selection_weights import SelectionWeights

CAPS = (2.0, 3.0, 5.0, 7.0, 10.0, 15.0, 20.0, 30.0, 50.0, 100.0)
ROUNDING = 1e-7  # a difference between two fits that is this small, relative to either, is no difference


@dataclass(frozen=True)
class Outcomes:
    """Follow-up from time 0, with covariates that do not change and no intercept."""

    x: Floats
    terms: tuple[str, ...]
    time: Floats
    died: Bools


class WeightedCox:
    """A fit with Breslow's ties. `influence` has a row for each cluster, and `fit.cov` is its sum of squares."""

    def __init__(self, outcomes: Outcomes, weights: SelectionWeights) -> None:
        self.weights = weights
        self.grid = event_grid(np.zeros(len(outcomes.time)), outcomes.time, outcomes.died)
        self._sets = FixedWeights(self.grid, weights.weight)
        fit = fit_cox(outcomes.x, self._sets, outcomes.terms)
        likelihood = PartialLikelihood(outcomes.x, self._sets)
        self._state = likelihood.at(fit.coef)
        self._risk_total = likelihood.piece_weight / self._state.piece_hazard
        self.derivative = likelihood.score_residuals(self._state) @ fit.model_cov  # in each row's log weight
        self.influence = weights.influence(self.derivative)
        self.fit = replace(fit, cov=self.influence.T @ self.influence)

    def _scale(self, profile: Floats) -> float:
        return float(np.exp(self.fit.predictor(profile[None])[0] - self._state.shift))

    def _drift(self, profile: Floats) -> Floats:
        """Minus the derivative of the unscaled cumulative hazard in the coefficients."""
        distance = self._state.piece_mean + (self.fit.baseline.center - profile)
        return floats(np.cumsum(distance * self._state.piece_hazard[:, None], axis=0))

    def hazard(self, profile: Floats) -> Floats:
        """The cumulative hazard at each event time, for a patient with covariates `profile`."""
        return floats(self._scale(profile) * np.cumsum(self._state.piece_hazard))

    def hazard_influence(self, profile: Floats, slots: Ints) -> Floats:
        """Each cluster's influence on the cumulative hazard at the event times in these positions."""
        grid, state = self.grid, self._state
        exposure = np.concatenate([[0.0], np.cumsum(state.piece_hazard / self._risk_total)])
        derivative = -state.risk[:, None] * exposure[np.minimum(grid.last[:, None], slots + 1)]
        derivative[grid.events] += (grid.event_slot[:, None] <= slots) / self._risk_total[grid.event_slot, None]
        derivative *= self.weights.weight[:, None]
        derivative -= self.derivative @ self._drift(profile)[slots].T
        return self.weights.influence(self._scale(profile) * derivative)

    def hazard_draws(self, profile: Floats, multipliers: Floats) -> Floats:
        """The influences at every event time, times each column of cluster multipliers, without forming them."""
        grid, state, change = self.grid, self._state, self.weights.perturbation(multipliers)
        deaths = group_sums(self._sets.event_weight[:, None] * change[grid.events], grid.event_slot)
        expected = state.piece_hazard[:, None] * self._sets.by_time(state.risk, change)[:, 1:]
        direct = np.cumsum((deaths - expected) / self._risk_total[:, None], axis=0)
        return floats(self._scale(profile) * (direct - self._drift(profile) @ (self.derivative.T @ change)))


@dataclass(frozen=True, kw_only=True)
class Difference(Estimate):
    """Weighted minus unweighted coefficients. One that weighting cannot move is exactly 0, with no variance."""

    def joint_test(self, columns: Sequence[int]) -> JointTest:
        free = [j for j in columns if self.cov[j, j] > 0]
        return super().joint_test(free) if free else JointTest(0.0, len(columns), np.inf)


def selection_bias(weighted: WeightedCox, unweighted: WeightedCox, *, fixed_weights: bool = False) -> Difference:
    """`fixed_weights` leaves out the fitting of the weights, which makes the variance far too small."""
    own = weighted.weights.as_fixed().influence(weighted.derivative) if fixed_weights else weighted.influence
    influence = own - unweighted.influence
    is_free = np.linalg.norm(influence, axis=0) > ROUNDING * unweighted.fit.se
    influence *= is_free
    difference = np.where(is_free, weighted.fit.coef - unweighted.fit.coef, 0.0)
    return Difference(terms=weighted.fit.terms, coef=difference, cov=influence.T @ influence)


def cap_errors(outcomes: Outcomes, weights_with_cap: Callable[[float], SelectionWeights]) -> dict[float, float]:
    """The estimated mean squared error without a cap, and with each of `CAPS` that binds.

    It is the trace of the variance plus the squared distance from the uncapped coefficients.
    """
    uncapped = WeightedCox(outcomes, weights_with_cap(np.inf))
    fits = {
        cap: WeightedCox(outcomes, weights_with_cap(cap)).fit for cap in CAPS if cap < uncapped.weights.weight.max()
    }
    return {
        cap: float(np.trace(fit.cov) + np.sum((fit.coef - uncapped.fit.coef) ** 2))
        for cap, fit in (fits | {np.inf: uncapped.fit}).items()
    }
