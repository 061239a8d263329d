"""Weights and influences of the landmark Cox model (Gong & Schaubel 2013)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from waitmark.stats.arrays import Bools, Floats, Ints, floats, group_sums, ints, offsets_of
from waitmark.stats.compiled import kernel
from waitmark.stats.cox import PartialLikelihood
from waitmark.stats.cox_fit import CoxFit
from waitmark.stats.risk_sets import EventGrid, count_up_to, event_grid
from waitmark.stats.weights import ChangingWeights, HazardPaths, WeightedRows, fill_row


@dataclass(frozen=True)
class LandmarkRows:
    """The data of the landmark model: one row for each candidate in each cross-section, sorted by candidate.

    `waited` is the time from listing to the cross-section, and `time` is the follow-up from the cross-section on. Rows
    of one `stratum` share a baseline hazard.
    """

    patient: Ints  # the row's candidate
    waited: Floats
    time: Floats
    stratum: Ints
    tolerance: float = 0.0  # `waited + time` is tied with any time since listing that is within this of it

    def grid(self, event: Bools) -> EventGrid:
        """The event times and risk sets on the time since the cross-section. `event` marks the rows that end in one."""
        return event_grid(np.zeros(len(self.time)), self.time, event, self.stratum)


def landmark_weights(
    rows: LandmarkRows,
    deaths: EventGrid,
    paths: HazardPaths,
    kind: Literal["a", "b", "c"],
    stabiliser: tuple[CoxFit, Floats] | None = None,
) -> ChangingWeights:
    """The weighted risk sets of the landmark Cox model, under weight A, B or C.

    The landmark model relates death after a calendar date, the cross-section, to the covariates on that date.
    Transplant censors it according to what happens later, and the weights correct for that. For a candidate who had
    waited s at the cross-section, the weight t days later is

        A = exp(L(s, s + t)),    B = A exp(-K(t)),    C = exp(L(0, s + t)),

    where L(a, b) is their fitted transplant hazard summed strictly between a and b. So A is one over the chance of no
    transplant since the cross-section, and C is one over that since listing. K(t) is the hazard before t as
    `stabiliser` predicts it from the covariates at the cross-section, which keeps B nearer to 1.

    The model behind L must be right, and must hold everything that drives both transplant and death. The stabiliser
    need not be right. Other censoring must be independent of death.

    Parameters
    ----------
    rows : LandmarkRows
        One row for each candidate in each cross-section.
    deaths : EventGrid
        The death times of those rows, from `rows.grid`.
    paths : HazardPaths
        The candidates' fitted transplant hazards. Their cap applies to the final weight.
    kind : {"a", "b", "c"}
        Which weight to use.
    stabiliser : (CoxFit, float array of shape (rows, terms)), optional
        A Cox fit of transplant on these rows and strata, with its design. Only weight B uses it, and without it B
        equals A.

    Returns
    -------
    ChangingWeights
        The risk sets to pass to `fit_cox`.

    References
    ----------
    Gong & Schaubel (2013), section 2: A is defined under equation (5), B by way of (6) and (7), and C in (8).

    Examples
    --------
    A candidate's chance of no transplant is 1/2 on day 1 and 1/3 on day 4. The cross-section falls on day 2, and they
    die 3 days later.

    >>> from waitmark.stats.cox_fit import Baseline
    >>> from waitmark.stats.weights import hazard_paths
    >>> baseline = Baseline(times=floats([1, 4]), hazard=np.log([2, 3]), offsets=ints([0, 2]), center=floats([]))
    >>> paths = hazard_paths(ints([0, 1]), floats([0]), floats([5]), floats([1]), ints([0]), baseline, cap=np.inf)
    >>> rows = LandmarkRows(patient=ints([0]), waited=floats([2]), time=floats([3]), stratum=ints([0]))
    >>> deaths = rows.grid(np.array([True]))
    >>> [landmark_weights(rows, deaths, paths, kind).event_weight.round(4).tolist() for kind in ("a", "c")]
    [[3.0], [6.0]]
    """
    zeros, before = np.zeros(len(rows.time)), np.zeros(len(deaths.times))
    weighted = ChangingWeights.restarting(
        deaths, paths, rows.patient, rows.waited, shifted=True, tolerance=rows.tolerance
    ).rows
    spent = zeros if kind == "c" else weighted.spent
    ratio = zeros
    if kind == "b" and stabiliser:
        fit, x = stabiliser
        ratio = np.exp(np.minimum(fit.predictor(x), 700))
        for stratum in np.flatnonzero(np.diff(deaths.offsets)):
            own = slice(deaths.offsets[stratum], deaths.offsets[stratum + 1])
            before[own] = fit.baseline.cumulative(np.nextafter(deaths.times[own], -np.inf), int(stratum))
    return ChangingWeights(deaths, paths, weighted._replace(spent=spent, ratio=ratio, stabiliser=before))


@dataclass(frozen=True)
class Treatment:
    """One Cox model behind the weights, such as that for transplant, which the paper calls the treatment.

    `likelihood` is on the same intervals as `paths`, and `paths` holds the hazard of this model alone.
    """

    likelihood: PartialLikelihood
    fit: CoxFit
    paths: HazardPaths


def weight_a_influence(
    fit: CoxFit, x: Floats, sets: ChangingWeights, treatment: PartialLikelihood, treatment_fit: CoxFit
) -> Floats:
    """Each candidate's influence on the landmark coefficients under weight A, allowing for the fitting of the weights.

    The plain sandwich takes the weights as known. This adds the two ways in which a candidate moves them, so

        influence = I^-1 (own score + change in the score through the transplant coefficients
                                    + change in the score through the transplant baseline),

    where I is the weighted information, and the own score is summed over the candidate's cross-sections. A candidate in
    no cross-section has an influence too, and a capped weight does not move. The assumptions about censoring are those
    of `landmark_weights`. Both models must use Breslow's ties.

    Parameters
    ----------
    fit : CoxFit
        The landmark model, fitted to `x` and `sets`.
    x : float array, shape (rows, terms)
        Its design, with a row for each candidate in each cross-section.
    sets : ChangingWeights
        The result of `landmark_weights` for weight A.
    treatment : PartialLikelihood
        The likelihood of the transplant model behind `sets.paths`, on the same intervals.
    treatment_fit : CoxFit
        The fit of that model.

    Returns
    -------
    float array, shape (candidates, terms)
        The influences. The full variance of the coefficients is `influence.T @ influence`.

    References
    ----------
    Gong & Schaubel (2013), section 3, Theorem 1, with two corrections: its H does not depend on t, and its last
    integral runs over all follow-up.

    Examples
    --------
    Candidate 0 is transplanted on day 1, before the cross-section on day 2. They have no row in the landmark model, but
    still have an influence through the transplant model.

    >>> from waitmark.stats.cox import fit_cox
    >>> from waitmark.stats.risk_sets import FixedWeights
    >>> from waitmark.stats.weights import hazard_paths
    >>> zeros, time, x = np.zeros(6), floats([1, 3, 4, 5, 6, 7]), floats([[1], [0], [1], [0], [1], [0]])
    >>> died = time > 3
    >>> transplants = FixedWeights(event_grid(zeros, time, ~died), np.ones(6))
    >>> model = fit_cox(x, transplants, ["x"])
    >>> rate = np.exp(model.predictor(x))
    >>> paths = hazard_paths(ints(range(7)), zeros, time, rate, ints(zeros), model.baseline, cap=np.inf)
    >>> rows = LandmarkRows(ints([1, 2, 3, 4, 5]), waited=np.full(5, 2.0), time=time[1:] - 2, stratum=ints([0] * 5))
    >>> sets = landmark_weights(rows, rows.grid(died[1:]), paths, "a")
    >>> fit = fit_cox(x[1:], sets, ["x"])
    >>> influence = weight_a_influence(fit, x[1:], sets, PartialLikelihood(x, transplants), model)
    >>> influence[:, 0].round(3).tolist()
    [-0.021, 0.011, 0.288, -0.53, -0.398, 0.649]
    """
    return influence_with_treatments(fit, x, sets, [Treatment(treatment, treatment_fit, sets.paths)])


def influence_with_treatments(fit: CoxFit, x: Floats, sets: ChangingWeights, treatments: Sequence[Treatment]) -> Floats:
    """`weight_a_influence` for weights from any number of models, such as one for transplant and one for removal."""
    candidates = len(sets.paths.offsets) - 1
    death = PartialLikelihood(x, sets)
    state = death.at(fit.coef)
    died = np.zeros(len(x), bool)
    died[sets.grid.events] = True
    fitted = (death.x, floats(state.piece_mean), state.risk, state.piece_hazard, died)
    offsets, owner = (
        offsets_of(sets.rows.candidate, candidates),
        np.repeat(np.arange(candidates), np.diff(sets.paths.offsets)),
    )
    score = group_sums(death.score_residuals(state), sets.rows.candidate, candidates)
    for treatment in treatments:
        likelihood, last_jump = treatment.likelihood, ints(treatment.likelihood.sets.grid.last)
        by_jump, by_interval = _sensitivity(sets.paths, treatment.paths, sets.rows, offsets, last_jump, fitted)
        added = likelihood.influence_through(likelihood.at(treatment.fit.coef), by_jump, likelihood.x.T @ by_interval)
        score += group_sums(added, ints(owner), candidates)
    return floats(score @ fit.model_cov)


@kernel
def _sensitivity(
    weights: HazardPaths,
    paths: HazardPaths,
    rows: WeightedRows,
    offsets: Ints,
    last_jump: Ints,
    fit: tuple[Floats, Floats, Floats, Floats, Bools],
) -> tuple[Floats, Floats]:
    """The landmark score's derivatives in each jump of a treatment's baseline and each interval's log hazard ratio.

    Both are sums of q(u), the total of a candidate's score terms whose weight includes the hazard at time u. q is built
    for one candidate at a time, at the jumps that fall in their follow-up. `weights` holds the hazard of every cause of
    censoring, and `paths` that of this treatment alone.
    """
    x, mean, risk, hazard, died = fit
    width, weight = x.shape[1], np.empty(len(rows.times))
    by_jump, by_interval = np.zeros((len(paths.times), width)), np.zeros((len(paths.stop), width))
    for candidate in range(len(offsets) - 1):
        if offsets[candidate] == offsets[candidate + 1]:
            continue
        own = [
            (v, jump)
            for v in range(paths.offsets[candidate], paths.offsets[candidate + 1])
            for jump in range(paths.first[v], last_jump[v])
        ]
        times = np.array([paths.times[jump] for _, jump in own])
        q = np.zeros((len(own) + 1, width))
        for i in range(offsets[candidate], offsets[candidate + 1]):
            fill_row(weights, rows, i, rows.first[i], weight)
            opens = closes = count_up_to(times, 0, len(own), rows.shift[i], True)
            for k in range(rows.first[i], rows.last[i]):
                closes = count_up_to(times, closes, len(own), rows.shift[i] + rows.times[k], False)
                if weight[k] < paths.cap:  # a capped weight does not move
                    surprise = weight[k] * ((died[i] and k == rows.last[i] - 1) - risk[i] * hazard[k])
                    for j in range(width):
                        q[opens, j] += surprise * (x[i, j] - mean[k, j])
                        q[closes, j] -= surprise * (x[i, j] - mean[k, j])
        for position, (v, jump) in enumerate(own):
            size = paths.cumulative[jump + paths.stratum[v] + 1, 0] - paths.cumulative[jump + paths.stratum[v], 0]
            for j in range(width):
                q[position + 1, j] += q[position, j]
                by_jump[jump, j] += paths.rate[v, 0] * q[position, j]
                by_interval[v, j] += paths.rate[v, 0] * q[position, j] * size
    return by_jump, by_interval
