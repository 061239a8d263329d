"""Selection within a period: influences against central differences of a literal version, and a known truth."""

import numpy as np
import pytest
from scipy import optimize
from scipy.special import expit

from waitmark.errors import ModelError
from waitmark.simulate.long_waits import TRUTH, WITHIN, analyse, generate
from waitmark.stats.selection_cox import Outcomes, WeightedCox
from waitmark.stats.selection_period import Waits, selection_period
from waitmark.stats.selection_weights import fit_chances, selection_weights


def solve(equations, size):
    return optimize.root(equations, np.zeros(size), tol=1e-14).x


@pytest.mark.parametrize("cap", [np.inf, 3.0])
def test_influences_allow_for_the_weights_for_follow_up(cap):
    """The case has tied days, people with several registrations, and a group that is always selected."""
    rng, n, within = np.random.default_rng(5), 90, 6
    x = np.column_stack([np.ones(n), rng.normal(size=n), rng.random(n) < 0.15])
    sure, person, z = x[:, 2] == 1, np.arange(n) * 4 // 5, rng.normal(size=n)
    days, waiting = np.where(sure, 2.0, rng.integers(1, 10, n)), rng.random(n) < 0.35
    days[-2:], waiting[-2:] = 1, True  # so that the last person is in no fit
    selected = ~waiting & (days <= within) & (sure | (rng.random(n) < expit(0.8 + x[:, 1])))
    time, died = np.ceil(5 * rng.exponential(np.exp(-0.5 * x[:, 1] - 0.5 * z))), rng.random(n) < 0.7
    cut, times = waiting & (days < within), np.unique(time[died & selected])[:, None]

    def literal(case):
        followed = np.ones(n)
        for day in np.unique(days[cut]):
            followed[days > day] *= case[days > day].sum() / case[(days > day) | (cut & (days == day))].sum()
        known = case * ~cut / followed
        theta = solve(lambda theta: x[:, :2].T @ (known * ~sure * (selected - expit(x[:, :2] @ theta))), 2)
        weight = case * selected * np.minimum(1 / followed / np.where(sure, 1, expit(x[:, :2] @ theta)), cap)
        at_risk, deaths = (time >= times) * weight, ((time == times) & died) @ weight

        def score(beta):
            risk = at_risk * np.exp(z * beta)
            return (weight * died) @ z - (deaths / risk.sum(axis=1)) @ risk @ z

        beta = solve(score, 1)
        return np.concatenate([theta, beta, np.cumsum(deaths / (at_risk @ np.exp(z * beta)))])

    follow_up = selection_period(Waits(days, waiting, person), within).weights
    assert follow_up.weight.sum() == pytest.approx(n)
    known, rows = (x[~cut], selected[~cut]), np.flatnonzero(selected[~cut])
    fit = fit_chances(*known, ("Intercept", "a", "sure"), person[~cut], follow_up)
    weights = selection_weights(fit, *known, rows=rows, cluster=person[~cut], cap=cap, follow_up=follow_up)
    assert fit.is_certain.any()
    assert np.isinf(cap) or 3 < (weights.weight == cap).sum() < 20
    model = WeightedCox(Outcomes(z[selected, None], ("z",), time[selected], died[selected]), weights)
    profile = np.zeros(1)
    np.testing.assert_allclose([*fit.coef, *model.fit.coef, *model.hazard(profile)], literal(np.ones(n)), rtol=1e-7)

    moves = 1e-4 * (person == np.unique(person)[:, None])
    expected = np.array([(literal(1 + move) - literal(1 - move)) / 2e-4 for move in moves])
    hazard = model.hazard_influence(profile, np.arange(len(times)))
    np.testing.assert_allclose(np.hstack([model.influence, hazard]), expected[:, 2:], atol=1e-7)
    np.testing.assert_allclose(fit.cov, expected[:, :2].T @ expected[:, :2], rtol=1e-6)
    multipliers = rng.normal(size=(len(moves), 3))
    np.testing.assert_allclose(model.hazard_draws(profile, multipliers), hazard.T @ multipliers, atol=1e-10)


def test_nobody_is_left_out_if_every_selection_is_known():
    days, potential = np.array([[2.0, 5, 1], [9, 5, 3]])
    waits = Waits(days, days == potential, np.arange(3), potential)
    assert selection_period(waits, 5).is_judged.all()
    assert selection_period(waits, 6).is_recent.tolist() == [False, True, True]
    assert waits.longest_period(6) == 5


def test_a_period_that_nobody_was_followed_for():
    waits = Waits(np.array([1.0, 2, 3, 4]), np.array([True, False, True, True]), np.arange(4))
    with pytest.raises(ModelError, match="nobody was followed"):
        selection_period(waits, 5)
    assert waits.longest_period(5) == 3  # 3/4 are followed to day 3, and 3/8 beyond it


@pytest.mark.parametrize(("drifts", "has_calendar"), [(True, True), (False, False)])
def test_the_truth_is_recovered(drifts, has_calendar):
    sample = generate(np.random.default_rng(1), 40_000, selective=True, drifts=drifts)
    found, unlimited = analyse(sample, within=WITHIN, has_calendar=has_calendar), analyse(sample, within=np.inf)
    for name in ("log odds ratio", "log hazard ratio"):
        assert abs(found[name].estimate - TRUTH[name]) < 3 * found[name].se < 0.12
    assert found["selection bias"].lower > 0.1
    assert abs(unlimited["log odds ratio"].estimate - TRUTH["log odds ratio"]) > 3 * unlimited["log odds ratio"].se


def test_a_changing_case_mix_is_not_taken_for_selection_bias():
    sample = generate(np.random.default_rng(1), 20_000, selective=False, drifts=True)
    found, unlimited = (analyse(sample, within=within)["selection bias"] for within in (WITHIN, np.inf))
    assert found.lower < 0 < found.upper < unlimited.lower
