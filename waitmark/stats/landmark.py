"""Weights and influences of the landmark Cox model (Gong & Schaubel 2013)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from waitmark.stats.arrays import Bools, Floats, Ints, floats, group_sums, ints, offsets_of
from waitmark.stats.compiled import kernel
from waitmark.stats.cox import CoxFit, PartialLikelihood
from waitmark.stats.risk_sets import EventGrid, count_up_to, event_grid
from waitmark.stats.weights import ChangingWeights, HazardPaths, WeightedRows, fill_row


@dataclass(frozen=True)
class LandmarkRows:
    """One row for each patient and cross-section, sorted by patient. `time` runs from the cross-section."""

    patient: Ints  # the row's candidate
    waited: Floats
    time: Floats
    stratum: Ints
    tolerance: float = 0.0  # within which `waited + time` is tied with a time since listing

    def grid(self, event: Bools) -> EventGrid:
        return event_grid(np.zeros(len(self.time)), self.time, event, self.stratum)


def landmark_weights(
    rows: LandmarkRows,
    deaths: EventGrid,
    paths: HazardPaths,
    kind: Literal["a", "b", "c"],
    stabiliser: tuple[CoxFit, Floats] | None = None,
) -> ChangingWeights:
    """Weight A is the inverse chance of no transplant since the cross-section, and C since listing.

    B is A times the same chance as `stabiliser` predicts it: a Cox fit of transplant on these rows, with its design.
    Hazards are left limits, and the cap of `paths` applies to the final weight.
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
    """A Cox model behind the weights: its likelihood on the paths' intervals, its fit, and its own hazard."""

    likelihood: PartialLikelihood
    fit: CoxFit
    paths: HazardPaths


def weight_a_influence(
    fit: CoxFit, x: Floats, sets: ChangingWeights, treatment: PartialLikelihood, treatment_fit: CoxFit
) -> Floats:
    """Each patient's influence on the coefficients under weight A, the fitting of the treatment model included.

    This is Theorem 1, with H free of t and its last integral over all follow-up. Patients in no cross-section have an
    influence too. `treatment` is the likelihood of the model behind `sets.paths`, on the same intervals.
    """
    return influence_with_treatments(fit, x, sets, [Treatment(treatment, treatment_fit, sets.paths)])


def influence_with_treatments(fit: CoxFit, x: Floats, sets: ChangingWeights, treatments: Sequence[Treatment]) -> Floats:
    """The same for weights from any number of models, such as one for transplant and one for removal."""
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
    """How the score moves with each jump of the treatment baseline, and with each interval's log hazard ratio.

    q(u) sums a patient's score terms whose weight spans u. It is built for one patient at a time, at their own jumps.
    `weights` holds every cause of censoring, and `paths` this treatment's alone.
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
