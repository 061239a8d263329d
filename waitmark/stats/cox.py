"""The Cox model for counting-process data, with weights, strata, and Breslow's or Efron's ties."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from waitmark.errors import ModelError
from waitmark.stats.arrays import Floats, Ints, count_distinct, floats, group_sums, ints, weighted_gram
from waitmark.stats.cox_fit import Baseline, CoxFit
from waitmark.stats.rank import TermError, inverse_information, require_full_rank
from waitmark.stats.risk_sets import EventGrid, FixedWeights, RiskSets
from waitmark.stats.smoothing import (
    Smooth,
    Trial,
    bias_variance,
    choose_penalties,
    newton_step,
    penalty_matrix,
    signs,
    with_signs,
)
from waitmark.stats.split_design import SplitDesign
from waitmark.wording import counted, listing

Ties = Literal["breslow", "efron"]
Design = Floats | SplitDesign

MAX_ITERATIONS = 60
WEAK_PENALTY = 1.0  # about one event's worth of information
_CONVERGED = 1e-16  # the fit has converged once the next Newton step, in squared standard errors, is below this
_SHORT_STEP = 1e-4  # in a log hazard ratio. Its square is what a Newton step of this length leaves undone
_FLAT = 1e7  # a variance that grows by this factor while the likelihood stalls belongs to an infinite coefficient


@dataclass(frozen=True)
class State:
    """The partial likelihood and its derivatives at one coefficient vector.

    The log likelihood is a sum over pieces. A piece is one event time under Breslow's ties, and one event under
    Efron's.
    """

    coef: Floats
    log_likelihood: float
    score: Floats
    information: Floats
    size: Floats  # the diagonal of the information before the means are subtracted
    risk: Floats  # each row's exp(linear predictor - shift)
    shift: float  # subtracted from every linear predictor, so that its exponential cannot overflow
    piece_hazard: Floats  # the jump in the hazard at each piece, for a row whose risk is 1
    piece_mean: Floats  # the risk-weighted mean of the centred covariates at each piece
    expected: Floats  # each row's weighted cumulative hazard


class PartialLikelihood:
    """The partial likelihood of one data set, with its derivatives, residuals and baseline hazard.

    The arguments are those of `fit_cox`. The covariates are centred on their mean among the events.
    """

    def __init__(
        self,
        x: Design,
        sets: RiskSets,
        ties: Ties = "breslow",
        penalty: float = 0.0,
        *,
        overwrite: bool = False,
        smooths: Sequence[Smooth] = (),
    ) -> None:
        self.smooths = smooths
        self.sets, self.events, self.slot = sets, sets.grid.events, sets.grid.event_slot
        self.slots = len(sets.grid.times)
        self.weight = sets.event_weight
        if not len(self.events):
            raise ModelError("there are no events to fit. Use a longer horizon or a larger cohort.")
        self.center = floats(x[self.events].mean(axis=0))
        self.design: Design = (
            x.centred(self.center, overwrite=overwrite)
            if isinstance(x, SplitDesign)
            else np.subtract(x, self.center, order="C", out=x if overwrite else None)
        )
        self.event_x = self.design[self.events]
        self.ridge = penalty * self.weight.mean() * (self.x.var(axis=0) if penalty else np.zeros(len(self.center)))
        self.tied = np.bincount(self.slot, minlength=self.slots)
        pieces = self.tied if ties == "efron" else np.ones(self.slots, np.int64)
        self.piece_slot = np.repeat(np.arange(self.slots), pieces)
        rank = np.arange(len(self.piece_slot)) - (np.cumsum(pieces) - pieces)[self.piece_slot]
        self.piece_gone = rank / pieces[self.piece_slot]  # the share of the tied events already out of the risk set
        self.piece_weight = (np.bincount(self.slot, self.weight, self.slots) / pieces)[self.piece_slot]

    @cached_property
    def x(self) -> Floats:
        """The centred design as a whole matrix, which Newton's method does not need."""
        return self.design[:]

    def at(self, coef: Floats) -> State:
        """Evaluate the log likelihood, the score and the information at these coefficients, with any penalty."""
        predictor = self.design @ coef
        shift = max(float(predictor.max()) - 300.0, 0.0)
        risk = np.exp(predictor - shift)
        with np.errstate(all="ignore"):  # a step too far gives a likelihood that is not finite, and is halved
            sums = self._piece_sums(risk)
            hazard, mean = self.piece_weight / sums[:, 0], sums[:, 1:] / sums[:, :1]
            log_likelihood = self.weight @ (predictor[self.events] - shift) - self.piece_weight @ np.log(sums[:, 0])
            x, expected = self.design, risk * np.maximum(self.exposure(hazard[:, None])[:, 0], 0)
            second = x.gram(expected) if isinstance(x, SplitDesign) else weighted_gram(x, expected)
            information = second - weighted_gram(mean, self.piece_weight)
            penalty = np.diag(self.ridge) + penalty_matrix(self.smooths, len(coef))
            score = self.weight @ self.event_x - self.piece_weight @ mean - penalty @ coef
            log_likelihood, information = log_likelihood - coef @ penalty @ coef / 2, information + penalty
        size = np.diag(second)
        return State(coef, float(log_likelihood), score, information, size, risk, shift, hazard, mean, expected)

    def nudged(self, state: State, step: Floats) -> State | None:
        """The state after the Newton `step` if that is very short, found with no pass over the risk sets; or None.

        The information, the means and `expected` are left as they were, and so are right to only about four digits.
        """
        if not np.abs(change := self.design @ step).max(initial=0) < _SHORT_STEP:
            return None
        return replace(
            state,
            coef=state.coef + step,
            log_likelihood=state.log_likelihood + float(step @ state.score) / 2,
            score=0 * state.score,
            risk=state.risk * np.exp(change),
            piece_hazard=state.piece_hazard * np.exp(-state.piece_mean @ step),
        )

    def _piece_sums(self, risk: Floats) -> Floats:
        x = self.design
        sums = (x.by_time(self.sets, risk) if isinstance(x, SplitDesign) else self.sets.by_time(risk, x))[
            self.piece_slot
        ]
        if self.piece_gone.any():
            own = (self.weight * risk[self.events])[:, None] * np.column_stack([np.ones(len(self.slot)), self.event_x])
            sums -= self.piece_gone[:, None] * group_sums(own, self.slot, self.slots)[self.piece_slot]
        return sums

    def exposure(self, values: Floats) -> Floats:
        """Each row's weighted sum of a quantity over the pieces at which it is at risk."""
        sums = self.sets.by_row(group_sums(values, self.piece_slot, self.slots))
        if self.piece_gone.any():
            missed = group_sums(values * self.piece_gone[:, None], self.piece_slot, self.slots)
            sums[self.events] -= self.weight[:, None] * missed[self.slot]
        return sums

    def event_means(self, state: State) -> Floats:
        """The risk-weighted mean of the centred covariates at each event time."""
        return floats(group_sums(state.piece_mean, self.piece_slot) / np.bincount(self.piece_slot)[:, None])

    def score_residuals(self, state: State, *, cluster: Ints | None = None) -> Floats:
        """Each row's weighted contribution to the score or, given each row's `cluster`, each cluster's."""
        return self.timed_residuals(state, np.ones(self.slots), None, cluster=cluster)

    def timed_residuals(self, state: State, time: Floats, trade: Floats | None, *, cluster: Ints | None) -> Floats:
        """The same for the covariates x `time[k]` - x @ `trade` at event time k."""

        def timed(x: Floats, slot: Ints) -> Floats:
            return x * time[slot, None] - (0 if trade is None else x @ trade)

        cluster = ints(np.arange(len(self.x))) if cluster is None else cluster
        by_piece = (timed(state.piece_mean, self.piece_slot), time[self.piece_slot], np.ones(len(self.piece_slot)))
        sums = self.exposure(state.piece_hazard[:, None] * np.column_stack(by_piece))  # one pass over the weights
        residuals = group_sums(self.x, cluster, weight=-state.risk * sums[:, -2])
        residuals += group_sums(sums, cluster, weight=state.risk)[:, :-2]
        if trade is not None:
            residuals += group_sums(self.x, cluster, weight=state.risk * sums[:, -1]) @ trade
        observed = timed(self.event_x - self.event_means(state)[self.slot], self.slot)
        residuals += group_sums(observed, cluster[self.events], len(residuals), weight=self.weight)
        return residuals

    def influence_through(
        self, state: State, by_jump: Floats, by_coefficient: Floats, *, cluster: Ints | None = None
    ) -> Floats:
        """Each row's influence on statistics that are computed from this fit, by way of its baseline and coefficients.

        `by_jump` holds the statistics' derivatives in each jump of the baseline. `by_coefficient` holds their
        derivatives in each coefficient, with that baseline held fixed. Both have a column for each statistic, as does
        the result. Given each row's `cluster`, it has a row for each cluster. The likelihood must use Breslow's ties.
        """
        by_log_jump = by_jump * self.baseline(state).hazard[:, None]
        slope = inverse_information(state.information) @ (by_coefficient - state.piece_mean.T @ by_log_jump)
        # An event at a time adds its covariates times `slope`, and this. Being at risk takes away its expected share.
        by_event = by_log_jump / self.piece_weight[:, None] - state.piece_mean @ slope
        cluster = ints(np.arange(len(self.x))) if cluster is None else cluster
        added = self.sets.by_cluster(-state.piece_hazard[:, None] * by_event, cluster, state.risk)
        added -= group_sums(self.x, cluster, weight=state.expected) @ slope
        observed = self.event_x @ slope + by_event[self.slot]
        added += group_sums(observed, cluster[self.events], len(added), weight=self.weight)
        return added

    def penalty_variance(self, model_cov: Floats) -> Floats:
        """What any penalty adds to a sandwich. Without it, a level with no events would seem to be known exactly."""
        weak = model_cov * (self.weight.mean() * self.ridge) @ model_cov
        return floats(weak + bias_variance(self.smooths, model_cov))

    def baseline(self, state: State) -> Baseline:
        """The estimate of the baseline hazard at the coefficients of `state`."""
        hazard = np.bincount(self.piece_slot, state.piece_hazard) * np.exp(-state.shift)
        return Baseline(self.sets.grid.times, hazard, self.sets.grid.offsets, self.center)


def fit_cox(
    x: Design,
    sets: RiskSets,
    terms: Sequence[str],
    *,
    ties: Ties = "breslow",
    cluster: Ints | None = None,
    start: Floats | None = None,
    penalty: float = 0.0,
    overwrite: bool = False,
    needs_errors: bool = True,
    smooths: Sequence[Smooth] = (),
) -> CoxFit:
    """Fit a Cox proportional hazards model, with optional weights and strata.

    The hazard of a row with covariates x is its stratum's baseline times exp(b'x). Under Breslow's ties, b solves

        sum over events i of w[i](t) (x[i] - m(t)) = 0,
        m(t) = sum of w(t) exp(b'x) x / sum of w(t) exp(b'x),

    where t is the time of event i, w(t) is a row's weight then, and the sums in m run over the rows of that stratum at
    risk at t. The solution is found by Newton's method with step halving.

    Without weights, censoring must be independent of the event given the covariates. With censoring weights, it may
    also depend on whatever the censoring model holds, provided that model is right.

    Parameters
    ----------
    x : float array, shape (rows, terms)
        The covariates, with one row for each row of `sets` and no intercept. With `FixedWeights` it may be a
        `SplitDesign`.
    sets : RiskSets
        Who is at risk at each event time, in which stratum and with what weight: `FixedWeights` or `ChangingWeights`.
    terms : sequence of str, length terms
        The names of the columns of `x`.
    ties : {"breslow", "efron"}
        How tied events are handled.
    cluster : int array, shape (rows,), optional
        Each row's cluster, numbered from 0. It asks for the sandwich variance, which takes the weights as known. Always
        give it if the weights are not counts of identical rows, since the inverse information is then wrong.
    start : float array, shape (terms,), optional
        A first guess at the coefficients, such as those of the unweighted fit.
    penalty : float
        A ridge penalty, which pulls the coefficients towards 0 with about this many events' worth of information.
    overwrite : bool
        Whether `x` may be centred in place, which saves a copy.
    needs_errors : bool
        If False, a pass over the risk sets is saved, and the covariance is right to only about four digits.
    smooths : sequence of Smooth
        The smooth terms among the columns. Their penalties are chosen from the data, unless they have them.

    Returns
    -------
    CoxFit
        The coefficients, their covariance and the baseline hazard.

    Raises
    ------
    ModelError
        If a covariate is constant, collinear or separates the events from the rest; the message names the terms. Also
        if there are no events, no more clusters than terms, or no convergence.

    References
    ----------
    Xiang (2012), section 3.4.1, gives the weighted score, but prints m(t) upside down. Gong & Schaubel (2013) give the
    stratified score in equation (5), and the sandwich of Lin & Wei (1989) in equation (9).

    Examples
    --------
    Three candidates with x = 1, 0, 1 die in that order. With r the hazard ratio, the partial likelihood is r / (2r + 1)
    times 1 / (r + 1), which is greatest at r = 1 / sqrt(2).

    >>> from waitmark.stats.risk_sets import event_grid
    >>> grid = event_grid(start=np.zeros(3), stop=floats([1, 2, 3]), event=np.ones(3, bool))
    >>> fit = fit_cox(floats([[1], [0], [1]]), FixedWeights(grid, np.ones(3)), ["x"])
    >>> np.exp(fit.coef).round(4).tolist()
    [0.7071]
    """
    if start is None and isinstance(sets, FixedWeights):
        start = _rough_fit(x, sets, terms, ties, smooths)
    likelihood = PartialLikelihood(x, sets, ties, penalty, overwrite=overwrite)

    def trial(tried: Sequence[Smooth]) -> Trial:
        nonlocal start
        likelihood.smooths = tried
        state = _maximise(likelihood, terms, start, needs_errors=False)[0]
        start, bread = state.coef, state.information - penalty_matrix(tried, len(terms))
        scores = None if cluster is None else likelihood.score_residuals(state, cluster=cluster)
        return Trial(state.coef, bread, bread if scores is None else scores.T @ scores)

    likelihood.smooths = smooths = choose_penalties(smooths, trial, worse=1)
    state, iterations = _maximise(likelihood, terms, start, needs_errors=needs_errors)
    model_cov = cov = inverse_information(state.information)
    if cluster is not None:
        if (clusters := count_distinct(cluster)) <= len(terms):
            raise ModelError(
                f"{counted(clusters, 'cluster')} cannot support {counted(len(terms), 'term')}. Use fewer terms."
            )
        influence = likelihood.score_residuals(state, cluster=cluster) @ model_cov
        cov = influence.T @ influence + likelihood.penalty_variance(model_cov)
    elif smooths:
        cov = (
            model_cov - model_cov @ penalty_matrix(smooths, len(terms)) @ model_cov + bias_variance(smooths, model_cov)
        )
    return CoxFit(
        terms=tuple(terms),
        coef=with_signs(state.coef, signs(smooths, len(terms))),
        cov=cov,
        smooths=smooths,
        model_cov=model_cov,
        baseline=likelihood.baseline(state),
        log_likelihood=state.log_likelihood,
        iterations=iterations,
        events=len(likelihood.events),
    )


def fit_finite_cox(
    x: Design, sets: RiskSets, terms: Sequence[str], *, may_penalise: Callable[[Sequence[str]], bool], **options: Any
) -> CoxFit:
    """`fit_cox`, with a weak penalty if some terms have no finite coefficient and `may_penalise` allows it for those.

    >>> from waitmark.stats.risk_sets import event_grid
    >>> sets = FixedWeights(event_grid(np.zeros(4), floats([1, 2, 3, 4]), np.arange(4) < 2), np.ones(4))
    >>> fit_finite_cox(floats([[0], [0], [0], [1]]), sets, ["rare"], may_penalise=lambda _: True).penalised
    ('rare',)
    """
    try:
        return fit_cox(x, sets, terms, **options)
    except TermError as error:
        if not may_penalise(error.terms):
            raise
        options |= {"start": None, "penalty": WEAK_PENALTY}
        return replace(fit_cox(x, sets, terms, **options), penalised=error.terms)


def _rough_fit(
    x: Design, sets: FixedWeights, terms: Sequence[str], ties: Ties, smooths: Sequence[Smooth]
) -> Floats | None:
    """Find starting coefficients from the events and a weighted sample of the other rows.

    In a large data set with rare events, this saves half of the Newton steps on the full data. The result is None for
    any other data set, or if the fit to the sample fails.
    """
    grid = sets.grid
    thinning = min(len(x) // (8 * max(len(grid.events), 1)), len(x) // 50_000)
    if thinning < 4:
        return None
    is_event = np.zeros(len(x), bool)
    is_event[grid.events] = True
    chosen = is_event.copy()
    chosen[np.random.default_rng(0).integers(0, len(x), len(x) // thinning)] = True
    rows = np.flatnonzero(chosen)
    weight = sets.weight[rows] * np.where(
        is_event[rows], 1, (len(x) - len(grid.events)) / (len(rows) - len(grid.events))
    )
    few = EventGrid(grid.times, grid.offsets, grid.first[rows], grid.last[rows], np.flatnonzero(is_event[rows]))
    try:
        likelihood = PartialLikelihood(x[rows], FixedWeights(few, weight), ties, smooths=smooths)
        return _maximise(likelihood, terms, None, needs_errors=False)[0].coef
    except ModelError:
        return None


def _maximise(
    likelihood: PartialLikelihood, terms: Sequence[str], start: Floats | None, *, needs_errors: bool
) -> tuple[State, int]:
    """Run Newton's method, and return the final state with the number of steps taken."""
    kept = signs(likelihood.smooths, len(terms))
    state = likelihood.at(np.zeros(len(terms)) if start is None else with_signs(start, kept))
    require_full_rank(state.information, terms, size=state.size)
    cov = inverse_information(state.information)
    first_variance, unit, previous = np.diag(cov), likelihood.weight.mean(), np.inf
    for iteration in range(MAX_ITERATIONS):
        step = newton_step(state.information, state.score, state.coef, kept) if kept.any() else cov @ state.score
        decrement = float(step @ state.score) / unit
        growth = np.diag(cov) / first_variance
        if decrement < 1e-4 and (growth > _FLAT).any():
            break
        if decrement < _CONVERGED or previous <= decrement < 1e-10:  # the second: rounding allows no better
            return state, iteration
        if not needs_errors and decrement < 1e-2 and (last := likelihood.nudged(state, step)):
            return last, iteration + 1
        advanced = _advance(likelihood, state, step)
        if advanced is None:
            break
        (state, cov), previous = advanced, decrement
    separating = [term for j, term in enumerate(terms) if growth[j] > max(100.0, growth.max() * 1e-3)]
    if separating:
        raise TermError(
            f"separation: {listing(separating)} separates the events from the rest, so the coefficient is infinite. "
            "Remove the term, or merge rare levels.",
            separating,
        )
    raise TermError(
        f"no convergence in {MAX_ITERATIONS} steps. Transform extreme covariates, or use fewer terms.", terms
    )


def _advance(likelihood: PartialLikelihood, state: State, step: Floats) -> tuple[State, Floats] | None:
    """Take a Newton step, halving it until the likelihood is no worse and the information can be inverted.

    Returns the new state and its inverse information, or None if no halving serves.
    """
    floor = state.log_likelihood - 1e-12 * (abs(state.log_likelihood) + likelihood.weight.sum())
    for halvings in range(30):
        trial = likelihood.at(state.coef + step / 2**halvings)
        if not (floor <= trial.log_likelihood < np.inf and np.isfinite(trial.information).all()):
            continue
        if (np.diag(trial.information) <= 1e-14 * trial.size).any():
            continue
        try:
            cov = inverse_information(trial.information)
        except np.linalg.LinAlgError:
            continue
        if (np.diag(cov) > 0).all():
            return trial, cov
    return None
