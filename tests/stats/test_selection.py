"""Selection weights and influences, against central differences of a literal implementation."""

import tracemalloc

import numpy as np
import pytest
from scipy import optimize
from scipy.special import expit

from waitmark.errors import ModelError
from waitmark.stats.logistic import fit_logistic
from waitmark.stats.selection_band import difference_band, hazard_errors
from waitmark.stats.selection_cox import Outcomes, WeightedCox, cap_errors, selection_bias
from waitmark.stats.selection_weights import selection_weights

TERMS = ("Intercept", "a", "b", "sure")
PROFILE = np.array([0.3, -0.2])


class Case:
    """Tied times, people with several registrations, and a group that is always selected."""

    def __init__(self, n=150, cap=np.inf, days=15):
        rng = np.random.default_rng(3)
        self.cap = cap
        self.x = np.column_stack([np.ones(n), rng.normal(size=n), rng.integers(2, size=n), rng.random(n) < 0.15])
        self.sure = self.x[:, 3] == 1
        self.selected = self.sure | (rng.random(n) < expit(0.2 + self.x[:, 1] - 0.5 * self.x[:, 2]))
        self.rows, self.person = np.flatnonzero(self.selected), np.arange(n) * 4 // 5
        z = np.column_stack([self.x[:, 2], rng.normal(size=n)])[self.rows]
        time = np.ceil(days * rng.exponential(np.exp(-0.5 * z[:, 0] - 0.5 * self.x[self.rows, 1])) / 3)
        self.outcomes = Outcomes(z, ("b", "c"), time, rng.random(len(z)) < 0.7)
        self.logistic = fit_logistic(self.x, self.selected, TERMS)
        self.weighted = WeightedCox(self.outcomes, self.weights(cap))
        self.unweighted = WeightedCox(self.outcomes, self.weighted.weights.as_ones())

    def weights(self, cap):
        return selection_weights(self.logistic, self.x, self.selected, rows=self.rows, cluster=self.person, cap=cap)

    def literal(self, case_weight, *, weighted):
        """The coefficients, then the cumulative hazard at each death time."""
        x, own = self.x[:, :3], case_weight * ~self.sure
        theta = solve(lambda theta: x.T @ (own * (self.selected - expit(x @ theta))), 3)
        inverse = np.minimum(np.where(self.sure, 1, 1 / expit(x @ theta)), self.cap)
        weight = (case_weight * (inverse if weighted else 1))[self.rows]
        z, time, died = self.outcomes.x - PROFILE, self.outcomes.time, self.outcomes.died
        times = np.unique(time[died])[:, None]
        at_risk, deaths = (time >= times) * weight, ((time == times) & died) @ weight

        def score(beta):
            risk = at_risk * np.exp(z @ beta)
            return (weight * died) @ z - (deaths / risk.sum(axis=1)) @ risk @ z

        beta = solve(score, 2)
        return np.concatenate([beta, np.cumsum(deaths / (at_risk @ np.exp(z @ beta)))])


def solve(equations, size):
    return optimize.root(equations, np.zeros(size), tol=1e-14).x


@pytest.mark.parametrize(("cap", "weighted"), [(np.inf, True), (2.5, True), (np.inf, False)])
def test_influences_match_central_differences(cap, weighted):
    case = Case(cap=cap)
    model, step = case.weighted if weighted else case.unweighted, 1e-4
    assert np.isinf(cap) or 5 < (model.weights.weight == cap).sum() < 40
    assert len(model.grid.times) < case.outcomes.died.sum() / 2
    fitted = case.literal(np.ones(len(case.x)), weighted=weighted)
    np.testing.assert_allclose(np.concatenate([model.fit.coef, model.hazard(PROFILE)]), fitted, rtol=1e-7)
    moves = step * (case.person == np.unique(case.person)[:, None])
    numeric = np.array([case.literal(1 + m, weighted=weighted) - case.literal(1 - m, weighted=weighted) for m in moves])
    numeric /= 2 * step
    slots = np.arange(len(model.grid.times))
    for hazard in (model.hazard_influence(PROFILE, slots), model.hazard_draws(PROFILE, np.eye(len(moves))).T):
        error = np.abs(np.column_stack([model.influence, hazard]) - numeric).max(axis=0)
        assert (error < 1e-6 * np.abs(numeric).max(axis=0)).all()
    np.testing.assert_allclose(hazard_errors(model, PROFILE, slots), np.linalg.norm(numeric[:, 2:], axis=0), rtol=1e-6)


def test_a_group_that_is_always_selected_is_set_aside():
    case = Case()
    rest = fit_logistic(case.x[~case.sure, :3], case.selected[~case.sure], TERMS[:3])
    assert case.logistic.separating == ("sure",)
    assert (case.logistic.probability[case.sure] == 1).all()
    np.testing.assert_allclose(case.logistic.coef, rest.coef, rtol=1e-9)
    np.testing.assert_allclose(case.logistic.cov, rest.cov, rtol=1e-9)


def test_a_group_that_is_never_selected_is_named():
    case = Case()
    with pytest.raises(ModelError, match="marked by b, is never selected"):
        fit_logistic(case.x, case.selected & (case.x[:, 2] == 0), TERMS)
    with pytest.raises(ModelError, match="marked by a, is never selected"):
        fit_logistic(case.x, case.x[:, 1] > 0, TERMS)


def test_small_probabilities_are_not_taken_for_separation():
    rng = np.random.default_rng(1)
    x = np.column_stack([np.ones(3000), 1e6 + 1e4 * rng.normal(size=3000)])
    fit = fit_logistic(x, rng.random(3000) < expit((x[:, 1] - 1e6) / 1e3), TERMS[:2])
    assert fit.probability.min() < 1e-12
    assert not fit.is_certain.any()


def test_equal_weights_give_no_bias():
    case = Case(cap=1.0)
    bias = selection_bias(case.weighted, case.unweighted)
    band = difference_band(case.weighted, case.unweighted, PROFILE, draws=100, rng=np.random.default_rng(1))
    assert [*bias.p, bias.joint_test([0, 1]).p, band.p] == [1, 1, 1, 1]


def test_cap_errors_are_variance_plus_squared_shift():
    case, capped = Case(), Case(cap=2.0).weighted.fit
    errors = cap_errors(case.outcomes, case.weights)
    assert errors[np.inf] == pytest.approx(np.trace(case.weighted.fit.cov))
    assert errors[2] == pytest.approx(np.trace(capped.cov) + np.sum((capped.coef - case.weighted.fit.coef) ** 2))


def test_the_band_does_not_hold_subjects_by_event_times():
    case = Case(n=30_000, days=1e6)
    tracemalloc.start()
    difference_band(case.weighted, case.unweighted, PROFILE, draws=100, rng=np.random.default_rng(1))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 150e6 < 8 * len(case.x) * len(case.weighted.grid.times) / 10
