"""Inverse probability of selection weights, and how their fitting adds to an estimate's influence.

A subject is anyone who could have been selected. A row is a selected subject in the Cox fit. Subjects of one cluster
move together.
"""

from dataclasses import dataclass, replace

import numpy as np

from waitmark.stats.arrays import Bools, Floats, Ints, floats, group_sums
from waitmark.stats.logistic import LogisticFit


@dataclass(frozen=True)
class SelectionWeights:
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
        return replace(self.as_fixed(), weight=np.ones(len(self.weight)))

    def influence(self, derivative: Floats) -> Floats:
        """Each cluster's influence on some estimates, from their derivatives in each row's log weight."""
        own = group_sums(derivative, self.cluster, self.clusters)
        return floats(own + self.logistic_influence @ (self.slope.T @ derivative))

    def perturbation(self, multipliers: Floats) -> Floats:
        """The transpose of `influence`: the change in each row's log weight for each column of cluster multipliers."""
        return floats(multipliers[self.cluster] + self.slope @ (self.logistic_influence.T @ multipliers))


def known_weights(weight: Floats, cluster: Ints) -> SelectionWeights:
    return SelectionWeights(weight, cluster, np.empty((len(weight), 0)), np.empty((int(cluster.max()) + 1, 0)))


def selection_weights(
    fit: LogisticFit, x: Floats, selected: Bools, *, rows: Ints, cluster: Ints, cap: float = np.inf
) -> SelectionWeights:
    """`x`, `selected` and `cluster` cover all subjects, and `rows` picks those of the Cox fit.

    A capped weight does not move with the logistic coefficients, and nor does that of a certain selection.
    """
    design, probability = x[:, fit.columns], fit.probability[rows]
    is_free = 1 / probability < cap
    return SelectionWeights(
        weight=np.minimum(1 / probability, cap),
        cluster=cluster[rows],
        slope=design[rows] * (is_free * (probability - 1))[:, None],
        logistic_influence=group_sums(design * (selected - fit.probability)[:, None], cluster) @ fit.cov,
    )
