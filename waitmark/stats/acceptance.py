"""The logistic model of who accepts an offer, from their place in the queue and their own traits.

A release holds only the organs that someone took. So the chance rises towards the foot of a queue, and the model has
a curve in the number below a candidate as well as one in the number above.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from waitmark.stats.arrays import Bools, Floats, floats, weighted_gram
from waitmark.stats.offers import Odds, Offers

PRIOR_SD = 5.0  # of each coefficient. It keeps them finite where, say, the first in the queue always accepts
_BENDS = (0.3, 0.6, 0.9)  # a curve bends at these quantiles of its count among the recipients


@dataclass(frozen=True)
class Acceptance:
    """A fitted model. `designs` has the terms of each of the five factors of `Odds`, with a row for each entry."""

    designs: tuple[Floats, ...]
    coef: Floats
    cov: Floats

    def odds(self, rng: np.random.Generator | None = None) -> Odds:
        """The fitted odds or, with `rng`, those of coefficients that are drawn from their sampling distribution."""
        coef = rng.multivariate_normal(self.coef, self.cov, method="cholesky") if rng else self.coef
        parts = np.split(coef, np.cumsum([x.shape[1] for x in self.designs])[:-1])
        return Odds(*(floats(np.exp(np.clip(x @ own, -100, 100))) for x, own in zip(self.designs, parts, strict=True)))


def fit_acceptance(offers: Offers, accepted: Bools, traits: Floats, states: Floats, largest: int) -> Acceptance:
    """Fit the model to some offers, in queues that cannot be longer than `largest`.

    `traits` has the terms that are fixed, for each candidate, and `states` those that change, for each row. The last
    in a queue always accepts, so an offer to them says nothing.
    """
    from scipy.optimize import minimize

    size, logs = offers.above + offers.below + 1, np.log1p(np.arange(largest + 1))
    of_size = np.column_stack([np.ones(len(logs)), logs - logs[size].mean()])
    curves = (_curve(logs, logs[count[accepted]]) for count in (offers.above, offers.below))
    designs = (*curves, of_size, _standardised(traits), _standardised(states))
    used = offers.below > 0
    entries = (offers.above, offers.below, size, offers.candidate, offers.row)
    x = np.hstack([design[entry[used]] for design, entry in zip(designs, entries, strict=True)])
    y, weight, prior = accepted[used], floats(offers.weight[used]), np.eye(x.shape[1]) / PRIOR_SD**2

    def loss(coef: Floats) -> tuple[float, Floats]:
        predictor = x @ coef
        value = weight @ (np.logaddexp(0, predictor) - y * predictor) + coef @ prior @ coef / 2
        return value, x.T @ (weight * (expit(predictor) - y)) + prior @ coef

    def information(coef: Floats) -> Floats:
        chance = expit(x @ coef)
        return weighted_gram(x, weight * chance * (1 - chance)) + prior

    coef = minimize(loss, np.zeros(x.shape[1]), jac=True, hess=information, method="trust-exact").x
    return Acceptance(designs, coef, floats(np.linalg.inv(information(coef))))


def _standardised(x: Floats) -> Floats:
    return floats((x - x.mean(axis=0)) / np.where(np.ptp(x, axis=0) > 0, x.std(axis=0), 1))


def _curve(logs: Floats, of_recipients: Floats) -> Floats:
    """The terms of a broken line in the log of a count, which are all 0 for the average recipient."""
    bends = np.unique([0, *np.quantile(of_recipients, _BENDS)])
    return floats(np.maximum(logs[:, None] - bends, 0) - np.maximum(of_recipients[:, None] - bends, 0).mean(axis=0))
