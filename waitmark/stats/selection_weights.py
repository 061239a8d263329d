"""Inverse probability of selection weights, and how their fitting adds to an estimate's influence.

The logistic model covers every candidate who could have been selected. A row is a selected candidate in the Cox fit.
The candidates of one cluster, usually one person, share one influence.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from waitmark.stats.arrays import Bools, Floats, Ints, floats, group_sums, weighted_gram
from waitmark.stats.follow_up_weights import FollowUpWeights
from waitmark.stats.logistic import LogisticFit, fit_logistic


@dataclass(frozen=True)
class SelectionWeights:
    """The weights of the selected candidates, with what a variance needs to allow for their having been fitted."""

    weight: Floats  # of each row
    cluster: Ints  # of each row
    slope: Floats  # the derivative of each row's log weight in the logistic coefficients
    logistic_influence: Floats  # of each cluster on those coefficients
    follow_up: FollowUpWeights | None = None  # a fitted factor of the weights, if some candidates' selection is unknown
    is_free: Bools | bool = True  # a column that says whether each row's weight is below the cap

    @property
    def clusters(self) -> int:
        return len(self.logistic_influence)

    def as_fixed(self) -> "SelectionWeights":
        """The same weights, as if they were known."""
        return replace(self, slope=self.slope[:, :0], logistic_influence=self.logistic_influence[:, :0], follow_up=None)

    def as_ones(self) -> "SelectionWeights":
        """Weights of 1 on the same rows and clusters, for the unweighted fit."""
        return replace(self.as_fixed(), weight=np.ones(len(self.weight)))

    def influence(self, derivative: Floats) -> Floats:
        """Each cluster's influence on some estimates, from their derivatives in each row's log weight."""
        own = group_sums(derivative, self.cluster, self.clusters)
        if self.follow_up is not None:
            own += self.follow_up.influence(derivative * self.is_free)
        return floats(own + self.logistic_influence @ (self.slope.T @ derivative))

    def perturbation(self, multipliers: Floats) -> Floats:
        """The change in each row's log weight when each cluster's case weight changes by its multiplier.

        `multipliers` has shape (clusters, draws), and the result has shape (rows, draws). As a linear map, this is the
        transpose of `influence`.
        """
        own = multipliers[self.cluster]
        if self.follow_up is not None:
            own += self.follow_up.perturbation(multipliers) * self.is_free
        return floats(own + self.slope @ (self.logistic_influence.T @ multipliers))


def known_weights(weight: Floats, cluster: Ints) -> SelectionWeights:
    """Wrap weights that are given and not fitted, so that they add nothing to a variance."""
    return SelectionWeights(weight, cluster, np.empty((len(weight), 0)), np.empty((int(cluster.max()) + 1, 0)))


def fit_chances(
    x: Floats, selected: Bools, terms: Sequence[str], cluster: Ints, follow_up: FollowUpWeights | None
) -> LogisticFit:
    """Fit the logistic model of selection, with any weights for the end of follow-up.

    With those, the variance is a sandwich by cluster that allows for their fitting.
    """
    if follow_up is None:
        return fit_logistic(x, selected, terms)
    fit = fit_logistic(x, selected, terms, weight=follow_up.weight)
    influence = _logistic_influence(fit, x, selected, cluster, follow_up)
    return replace(fit, cov=influence.T @ influence)


def _logistic_influence(
    fit: LogisticFit, x: Floats, selected: Bools, cluster: Ints, follow_up: FollowUpWeights | None
) -> Floats:
    """Each cluster's influence on the logistic coefficients. The arguments are those of `selection_weights`."""
    design, probability = x[:, fit.columns], fit.probability
    score = design * (selected - probability)[:, None]
    if follow_up is None:
        return group_sums(score, cluster) @ fit.cov
    score *= follow_up.weight[:, None]
    total = group_sums(score, cluster, follow_up.clusters) + follow_up.influence(score)
    return floats(np.linalg.solve(weighted_gram(design, follow_up.weight * probability * (1 - probability)), total.T).T)


def selection_weights(
    fit: LogisticFit,
    x: Floats,
    selected: Bools,
    *,
    rows: Ints,
    cluster: Ints,
    cap: float = np.inf,
    follow_up: FollowUpWeights | None = None,
) -> SelectionWeights:
    """Weight each selected candidate by one over their fitted chance of selection.

    With p the chance that the logistic model gives a candidate whose covariates are x,

        weight = min(1 / p, cap),    derivative of log weight in the logistic coefficients = -(1 - p) x.

    The derivative is kept so that `WeightedCox` can allow for the fitting of the weights. It is 0 for a capped weight,
    and for a candidate whose selection is certain.

    The logistic model must be right, and must give everyone some chance. It takes selection as known for every
    candidate in `x`. If they also stand for others whose waits were cut short, 1 / p is multiplied by their `follow_up`
    weight before the cap.

    Parameters
    ----------
    fit : LogisticFit
        The model of selection, from `fit_logistic`.
    x : float array, shape (candidates, terms)
        The design of that model, for all candidates.
    selected : bool array, shape (candidates,)
        Whether each candidate was selected.
    rows : int array, shape (rows,)
        The selected candidate behind each row of the Cox fit.
    cluster : int array, shape (candidates,)
        Each candidate's cluster, numbered from 0.
    cap : float
        The largest weight allowed. By default there is none.
    follow_up : FollowUpWeights, optional
        A weight for the end of follow-up for each candidate, as given to `fit_chances` for `fit`.

    Returns
    -------
    SelectionWeights
        With one weight for each of `rows`.

    References
    ----------
    Pan & Schaubel (2009), section 2.1 for the weights, section 2.2 for their part in the variance, and section 4 for
    the cap.

    Examples
    --------
    One of two candidates is selected in the first group, and one of four in the second.

    >>> from waitmark.stats.logistic import fit_logistic
    >>> x = np.column_stack([np.ones(6), [0, 0, 1, 1, 1, 1]])
    >>> selected = np.array([True, False, True, False, False, False])
    >>> fit = fit_logistic(x, selected, ["Intercept", "group"])
    >>> weights = selection_weights(fit, x, selected, rows=np.flatnonzero(selected), cluster=np.arange(6))
    >>> weights.weight.round(4).tolist()
    [2.0, 4.0]
    """
    design, probability = x[:, fit.columns], fit.probability[rows]
    uncapped = (1.0 if follow_up is None else follow_up.weight[rows]) / probability
    is_free = uncapped < cap
    return SelectionWeights(
        weight=np.minimum(uncapped, cap),
        cluster=cluster[rows],
        slope=design[rows] * (is_free * (probability - 1))[:, None],
        logistic_influence=_logistic_influence(fit, x, selected, cluster, follow_up),
        follow_up=follow_up and follow_up.take(rows),
        is_free=is_free[:, None],
    )
