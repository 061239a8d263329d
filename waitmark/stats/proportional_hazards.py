"""Whether a Cox model's hazard ratios change with time: the score test of R's `cox.zph`, and Schoenfeld's residuals."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from waitmark.stats.arrays import Floats, Ints, floats, group_sums, weighted_gram
from waitmark.stats.cox import PartialLikelihood, State
from waitmark.stats.rank import inverse_information
from waitmark.stats.risk_sets import EventGrid

_UNINFORMED = 1e-9  # a slope that keeps less than this share of its information cannot be told from the coefficients


@dataclass(frozen=True)
class ScoreTest:
    """A chi-squared test. With nothing to test, `df` is 0, and `chisq` and `p` are NaN."""

    chisq: float
    df: int

    @property
    def p(self) -> float:
        return float(special.chdtrc(self.df, self.chisq)) if self.df else np.nan


@dataclass(frozen=True)
class Line:
    """Some coefficients as straight lines in transformed time g: `at_zero + slope * g`. `cov` is that of `slope`."""

    at_zero: Floats
    slope: Floats
    cov: Floats


@dataclass(frozen=True)
class TimeScore:
    """The score for a slope in time on each coefficient of a fitted Cox model. `time_score` makes one.

    `score`, `information` and `variance` all allow for the fitting of `coef`.
    """

    coef: Floats
    score: Floats
    information: Floats
    variance: Floats  # of the score: the information, or a sandwich
    trade: Floats  # column j is how far `coef` falls for each unit of slope j
    size: Floats  # the diagonal of the information before anything is subtracted

    def test(self, columns: Sequence[int]) -> ScoreTest:
        """Test that these coefficients have no slope, given that the others have none.

        A slope that the data cannot show takes no degree of freedom. That is so if its covariate varies at only one
        event time.
        """
        inverse, rank = self._inverse(self.variance, columns)
        score = self.score[list(columns)]
        return ScoreTest(float(score @ inverse @ score) if rank else np.nan, rank)

    def line(self, columns: Sequence[int]) -> Line:
        """Estimate these coefficients' lines by one Newton step from the fit, with no slope on the others."""
        own, block = list(columns), np.ix_(columns, columns)
        inverse = self._inverse(self.information, columns)[0]
        slope = inverse @ self.score[own]
        return Line(self.coef[own] - self.trade[block] @ slope, slope, inverse @ self.variance[block] @ inverse)

    def _inverse(self, matrix: Floats, columns: Sequence[int]) -> tuple[Floats, int]:
        """A generalised inverse of one block of a matrix, and its rank."""
        root = np.sqrt(self.size[list(columns)])
        root = np.where(root > 0, root, np.inf)
        values, vectors = np.linalg.eigh(matrix[np.ix_(columns, columns)] / np.outer(root, root))
        is_kept = values > _UNINFORMED
        kept = vectors[:, is_kept] / root[:, None]
        return floats(kept / values[is_kept] @ kept.T), int(is_kept.sum())


def km_time(grid: EventGrid, pooled: EventGrid | None = None) -> Floats:
    """Transform each of `grid.times` to one minus the Kaplan-Meier curve just before it.

    As in `cox.zph`, the curve allows for late entry, and ignores weights and strata. So if `grid` has strata, give the
    grid of the same rows without them as `pooled`.

    >>> from waitmark.stats.risk_sets import event_grid
    >>> km_time(event_grid(np.zeros(4), floats([1, 2, 3, 4]), np.array([True, False, True, True]))).tolist()
    [0.0, 0.25, 0.625]
    """
    pooled = pooled or grid
    slots = len(pooled.times)
    entered, left = (np.bincount(edge, minlength=slots + 1) for edge in (pooled.first, pooled.last))
    survival = np.cumprod(1 - np.bincount(pooled.event_slot, minlength=slots) / np.cumsum(entered - left)[:slots])
    return floats(1 - np.append(1.0, survival)[np.searchsorted(pooled.times, grid.times)])


def time_score(likelihood: PartialLikelihood, state: State, time: Floats, cluster: Ints | None = None) -> TimeScore:
    """Compute the score for letting each coefficient of a Cox model change with time.

    The wider model has the coefficients b + c g(t). At the fitted b and c = 0, with V(t) the covariance of x in the
    risk set and m(t) its mean,

        U[k] = sum over events of w g(t)^k (x - m(t)),    I[k] = sum over events of w g(t)^k V(t),
        score for c = U[1] - I[1] I[0]^-1 U[0],           its information = I[2] - I[1] I[0]^-1 I[1].

    U[0] is 0 unless the fit was penalised. The assumptions about censoring are those of the fit.

    Parameters
    ----------
    likelihood : PartialLikelihood
        The model's likelihood, with no penalty even if the fit had one.
    state : State
        The likelihood at the fitted coefficients.
    time : float array, shape (event times,)
        The transformed time g at each event time, such as `km_time`. It must not be negative.
    cluster : int array, shape (rows,), optional
        Each row's cluster, numbered from 0. The score's variance is then a sandwich that takes the weights as known.
        Give it if one event ends several rows, or if the weights are not counts. Without it, the variance is the
        information, as in `cox.zph`.

    Returns
    -------
    TimeScore
        It tests any set of coefficients, and estimates their lines.

    References
    ----------
    The test is that of `cox.zph` in version 3 of R's `survival` package.

    Examples
    --------
    Four candidates with x = 1, 0, 0, 1 die in that order, at a hazard ratio of 1 and g = 0, 1/4, 1/2 and 3/4. The first
    three have the residuals 1/2, -1/3 and -1/2, and the variances 1/4, 2/9 and 1/4. So U = -1/3, -1/3, and I = 13/18,
    13/72, 11/144. The score is -1/4, and its information is 1/32.

    >>> from waitmark.stats.risk_sets import FixedWeights, event_grid
    >>> grid = event_grid(np.zeros(4), floats([1, 2, 3, 4]), np.ones(4, bool))
    >>> likelihood = PartialLikelihood(floats([[1], [0], [0], [1]]), FixedWeights(grid, np.ones(4)))
    >>> round(time_score(likelihood, likelihood.at(floats([0])), km_time(grid)).test([0]).chisq, 4)
    2.0
    """
    powers = time[likelihood.piece_slot, None] ** np.array([1, 2])
    exposure = state.risk[:, None] * np.maximum(likelihood.exposure(state.piece_hazard[:, None] * powers), 0)
    seconds = [weighted_gram(likelihood.x, exposure[:, k]) for k in range(2)]
    cross, own = (seconds[k] - weighted_gram(state.piece_mean, likelihood.piece_weight * powers[:, k]) for k in (0, 1))
    trade = inverse_information(state.information) @ cross
    observed = (likelihood.weight * time[likelihood.slot]) @ likelihood.event_x
    score = observed - (likelihood.piece_weight * powers[:, 0]) @ state.piece_mean - state.score @ trade
    variance = information = own - cross @ trade
    if cluster is not None:
        added = likelihood.timed_residuals(state, time, trade, cluster=cluster)
        variance = added.T @ added
    return TimeScore(state.coef, score, information, variance, trade, np.diag(seconds[1]))


def scaled_schoenfeld(likelihood: PartialLikelihood, state: State, stratum: Ints) -> Floats:
    """Each event's scaled Schoenfeld residuals, whose mean near a time estimates the coefficients at that time.

    A residual is b + V^-1 (x - m(t)), where V is the information for each unit of the events' weight. The result has a
    row for each of `likelihood.events`, and `stratum` has an entry for each row of the fit. As in `cox.zph`, a
    covariate that is constant within a stratum has no residual there, and that stratum does not count in its V.
    """
    strata, owner = int(stratum.max()) + 1, stratum[likelihood.events]
    any_row = np.zeros(strata, np.int64)
    any_row[stratum] = np.arange(len(stratum))
    varies = group_sums(floats(likelihood.x != likelihood.x[any_row[stratum]]), stratum) > 0
    events = (varies.T * np.bincount(owner, likelihood.weight, strata)) @ varies  # where both covariates vary
    patterns, pattern = np.unique(varies, axis=0, return_inverse=True)
    mean_variance = state.information / np.where(events > 0, events, 1)
    plain = likelihood.event_x - likelihood.event_means(state)[likelihood.slot]
    scaled = np.full(plain.shape, np.nan)
    for number, used in enumerate(patterns):
        cells = np.ix_(pattern[owner] == number, used)
        scaled[cells] = plain[cells] @ inverse_information(mean_variance[np.ix_(used, used)])
    return floats(scaled + state.coef)
