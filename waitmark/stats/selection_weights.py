"""Inverse probability of selection weights, and how their fitting adds to an estimate's influence.

The logistic model covers every candidate who could have been selected. A row is a selected candidate in the Cox fit.
The candidates of one cluster, usually one person, share one influence.
"""

from dataclasses import dataclass, replace

import numpy as np

from waitmark.stats.arrays import Bools, Floats, Ints, floats, group_sums
from waitmark.stats.logistic import LogisticFit


@dataclass(frozen=True)
class SelectionWeights:
    """The weights of the selected candidates, with what a variance needs to allow for their having been fitted."""

    weight: Floats  # of each row
    cluster: Ints  # of each row
    slope: Floats  # the derivative of each row's log weight in the logistic coefficients
    logistic_influence: Floats  # of each cluster on those coefficients

    @property
    def clusters(self) -> int:
        return len(self.logistic_influence)

    def as_fixed(self) -> "SelectionWeights":
        """The same weights, as if they were known."""
        return replace(self, slope=self.slope[:, :0], logistic_influence=self.logistic_influence[:, :0])

    def as_ones(self) -> "SelectionWeights":
        """Weights of 1 on the same rows and clusters, for the unweighted fit."""
        return replace(self.as_fixed(), weight=np.ones(len(self.weight)))

    def influence(self, derivative: Floats) -> Floats:
        """Each cluster's influence on some estimates, from their derivatives in each row's log weight."""
        own = group_sums(derivative, self.cluster, self.clusters)
        return floats(own + self.logistic_influence @ (self.slope.T @ derivative))

    def perturbation(self, multipliers: Floats) -> Floats:
        """The change in each row's log weight when each cluster's case weight changes by its multiplier.

        `multipliers` has shape (clusters, draws), and the result has shape (rows, draws). As a linear map, this is the
        transpose of `influence`.
        """
        return floats(multipliers[self.cluster] + self.slope @ (self.logistic_influence.T @ multipliers))


def known_weights(weight: Floats, cluster: Ints) -> SelectionWeights:
    """Wrap weights that are given and not fitted, so that they add nothing to a variance."""
    return SelectionWeights(weight, cluster, np.empty((len(weight), 0)), np.empty((int(cluster.max()) + 1, 0)))


def selection_weights(
    fit: LogisticFit, x: Floats, selected: Bools, *, rows: Ints, cluster: Ints, cap: float = np.inf
) -> SelectionWeights:
    """Weight each selected candidate by one over their fitted chance of selection.

    With p the chance that the logistic model gives a candidate whose covariates are x,

        weight = min(1 / p, cap),    derivative of log weight in the logistic coefficients = -(1 - p) x.

    The derivative is kept so that `WeightedCox` can allow for the fitting of the weights. It is 0 for a capped weight,
    and for a candidate whose selection is certain.

    The logistic model must be right, and must give everyone some chance. It takes selection as known for every
    candidate, so it makes no allowance for a wait that was censored.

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
    is_free = 1 / probability < cap
    return SelectionWeights(
        weight=np.minimum(1 / probability, cap),
        cluster=cluster[rows],
        slope=design[rows] * (is_free * (probability - 1))[:, None],
        logistic_influence=group_sums(design * (selected - fit.probability)[:, None], cluster) @ fit.cov,
    )
