"""Measures of accuracy, each with the rows' influences on it, from which intervals by person and differences follow."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import svd

from waitmark.stats.arrays import Bools, Floats, Ints, floats
from waitmark.stats.estimate import critical_value
from waitmark.stats.skewness import older_skewed_p

_KNOTS = (0.05, 0.2, 0.5, 0.8, 0.95)  # the quantiles of a score at which its relation to days may bend


@dataclass(frozen=True)
class Measure:
    """An estimate, and how much each row moves it."""

    estimate: float
    influence: Floats

    def __sub__(self, other: "Measure") -> "Measure":
        """The paired difference of two measures on the same rows."""
        return Measure(self.estimate - other.estimate, self.influence - other.influence)

    def root(self) -> "Measure":
        """The square root, by the delta method. It is NaN unless the estimate is positive."""
        root = float(np.sqrt(self.estimate)) if self.estimate > 0 else np.nan
        return Measure(root, self.influence / (2 * root))

    def se(self, person: Ints) -> float:
        """The standard error, taking people to be independent. `person` says whose each row is."""
        return float(np.sqrt(np.sum(np.bincount(person, self.influence) ** 2)))

    def interval(self, person: Ints) -> tuple[float, float, float]:
        """The estimate and its 95% limits."""
        half = critical_value(np.inf) * self.se(person)
        return self.estimate, float(self.estimate - half), float(self.estimate + half)

    def p(self, person: Ints) -> float:
        """The two-sided p-value against 0, corrected for skewness.

        A small group in which few happened to die also has too small a standard error, so Wald's alone is too small.
        """
        se = self.se(person)
        own = np.bincount(person, self.influence) / se
        return older_skewed_p(self.estimate / se, float(own**2 @ own))


@dataclass(frozen=True)
class Response:
    """A value for each row that leans on a fitted model.

    `slopes` says how the values move with the model's parameters, and `model_influence` how each row moves those.
    """

    values: Floats
    slopes: Floats  # shape (parameters, rows)
    model_influence: Floats  # shape (rows, parameters)

    def subtracted_from(self, predicted: Floats) -> "Response":
        return Response(predicted - self.values, -self.slopes, self.model_influence)

    def weighted_sum(self, share: Floats, residual: Floats) -> Measure:
        """The sum of `share` times the values. `residual` is each value less what is expected of it."""
        influence = share * residual + self.model_influence @ (self.slopes @ share)
        return Measure(float(share @ self.values), floats(influence))

    def mean(self, in_group: Bools) -> Measure:
        """The mean in a group of rows."""
        return self.weighted_sum(floats(in_group / in_group.sum()), self.values - self.values[in_group].mean())


class AtEqualScore:
    """Compares the days lived by a group with those lived by others who have the same score.

    It regresses the days on the group and on a broken line in the score. Rows whose score is NaN are left out.
    """

    def __init__(self, score: Floats, days: Response) -> None:
        self._known = np.isfinite(score)
        own = score[self._known]
        own = (own - own.mean()) / (own.std() or 1)
        line = np.ones((len(own), 2 + len(_KNOTS)), order="F")  # in this order, LAPACK needs no copy
        line[:, 1] = own
        for j, knot in enumerate(np.quantile(own, _KNOTS), start=2):
            line[:, j] = np.maximum(own - knot, 0)
        basis, lengths, _ = svd(line, full_matrices=False, overwrite_a=True, check_finite=False)
        self._basis = basis[:, : np.count_nonzero(lengths > 1e-9 * lengths[0])]
        self._days, self._unexplained = days, self._beyond_score(days.values)

    def _beyond_score(self, values: Floats) -> Floats:
        own, rest = values[self._known], np.zeros(len(values))
        rest[self._known] = own - self._basis @ (self._basis.T @ own)
        return rest

    def gap(self, in_group: Bools) -> Measure:
        """The group's days less the others'. It is NaN if the score tells the two apart, leaving none to compare."""
        group = self._beyond_score(floats(in_group))
        if (spread := group @ group) < 1:
            return Measure(np.nan, np.zeros(len(group)))
        share = group / spread
        return self._days.weighted_sum(share, self._unexplained - (share @ self._unexplained) * group)
