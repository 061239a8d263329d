"""Risk-set multiple imputation of censored times in overlapping windows (Tayob & Murray 2017, section 2.6)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from waitmark.stats.arrays import Bools, Floats, Ints, ints
from waitmark.stats.compiled import kernel
from waitmark.stats.donors import DonorSets, Likeness, choose_donors, find_donors, has_ties
from waitmark.stats.pseudo import Scale
from waitmark.stats.risk_sets import count_up_to
from waitmark.stats.streams import draw_index, open_stream
from waitmark.stats.weights import HazardPaths, fill_weights


class WindowedCohort(NamedTuple):
    """Each patient's follow-up, and their fitted mean outcome as it changes, for the residual step.

    Patient i owns rows `offsets[i]:offsets[i + 1]`, and `predictor[k]` holds from `start[k]`. `last_window` gives the
    start and end of the last window that each patient entered. Without it, the rows are taken to be the windows.
    """

    follow_up: Floats
    died: Bools
    offsets: Ints
    start: Floats
    predictor: Floats
    horizon: float
    last_window: tuple[Floats, Floats] | None = None

    @property
    def last_span(self) -> tuple[Floats, Floats]:
        start = self.start[self.offsets[1:] - 1]
        return self.last_window or (start, start + self.horizon)

    @property
    def incomplete(self) -> Ints:
        """The patients censored before the end of their last window."""
        return ints(np.flatnonzero(~self.died & (self.follow_up < self.last_span[1])))


@dataclass(frozen=True)
class Imputations:
    """`death[m, i]` is patient i's death time in data set m: infinite if they outlive their last window."""

    death: Floats
    imputed: Ints
    relaxed: int  # patients for whom nobody met the match
    without_donors: int  # patients imputed as surviving, since nobody was followed for longer

    @classmethod
    def joined(cls, parts: Sequence["Imputations"]) -> "Imputations":
        return replace(parts[0], death=np.vstack([part.death for part in parts]))


def impute(
    numbers: range, cohort: WindowedCohort, likeness: Likeness, paths: HazardPaths, *, scale: Scale, seed: int
) -> Imputations:
    """Draw each censored patient's time from the weighted survival of their donors, moved by the residual step.

    Donors' deaths that move to the censoring time or before are dropped and the rest renormalised. That is the law of
    the paper's redrawing, and always ends. `numbers` says which data sets to draw.
    """
    death = np.tile(np.where(cohort.died, cohort.follow_up, np.inf), (len(numbers), 1))
    recipients, relaxed, without_donors = cohort.incomplete, 0, 0
    for sets in find_donors(cohort.follow_up, recipients, likeness):
        _draw(cohort, cohort.last_span, sets, paths, scale == "log", seed, numbers.start, death)
        relaxed += int(sets.relaxed.sum())
        without_donors += int((sets.size == 0).sum())
    return Imputations(death, recipients, relaxed, without_donors)


@kernel
def donor_masses(
    follow_up: Floats,
    died: Bools,
    donors: Ints,
    paths: HazardPaths,
    span: tuple[float, float],
    product_limit: bool,
    mass: Floats,
) -> float:
    """Set `mass[d]` to the drop in the donors' survival that donor d's death makes. Returns what is left.

    Survival is the product limit or exp(-Nelson-Aalen) over (span[0], span[1]], with weights that restart at its start.
    """
    since, until = span
    ends = follow_up[donors]
    dying = died[donors] & (ends <= until)
    times = np.unique(ends[dying])
    at_risk, deaths, weight = np.zeros(len(times)), np.zeros(len(times)), np.ones(len(times))
    lasts, is_weighted = np.searchsorted(times, ends, side="right"), len(paths.times) > 0
    for d, last in enumerate(lasts):
        mass[d] = 0.0
        if last > 0 and is_weighted:
            fill_weights(paths, donors[d], since, times, 0, last, weight)
            for k in range(last):
                at_risk[k] += weight[k]
        elif last > 0:
            at_risk[last - 1] += 1
        if dying[d]:
            mass[d] = weight[last - 1]
            deaths[last - 1] += mass[d]
    for k in range(0 if is_weighted else len(times) - 1, 0, -1):
        at_risk[k - 1] += at_risk[k]
    survival = 1.0
    for k in range(len(times)):
        drop = survival * (deaths[k] / at_risk[k] if product_limit else -np.expm1(-deaths[k] / at_risk[k]))
        weight[k] = drop / deaths[k]
        survival -= drop
    for d, last in enumerate(lasts):
        if dying[d]:
            mass[d] *= weight[last - 1]
    return survival


@kernel
def _predictor_at(offsets: Ints, starts: Floats, predictor: Floats, candidate: int, start: float) -> float:
    """From the covariates at a window's start. A donor who had been removed by then has them too, but no window."""
    return float(predictor[count_up_to(starts, offsets[candidate], offsets[candidate + 1], start, True) - 1])


@kernel
def _law(
    cohort: WindowedCohort,
    window: tuple[float, float],
    candidate: int,
    donors: Ints,
    paths: HazardPaths,
    log_scale: bool,
    time: Floats,
    mass: Floats,
) -> None:
    """The possible imputes and their unnormalised probabilities: one for each donor, then survival."""
    (start, end), censored = window, cohort.follow_up[candidate]
    own = _predictor_at(cohort.offsets, cohort.start, cohort.predictor, candidate, start)
    mass[len(donors)] = donor_masses(cohort.follow_up, cohort.died, donors, paths, (censored, end), False, mass)
    time[len(donors)] = np.inf
    for d, donor in enumerate(donors):
        time[d] = cohort.follow_up[donor]
        gap = own - _predictor_at(cohort.offsets, cohort.start, cohort.predictor, donor, start) if mass[d] > 0 else 0.0
        if time[d] < end and gap != 0:
            moved = start + (time[d] - start) * np.exp(gap) if log_scale else time[d] + gap
            time[d] = moved if moved < end else np.inf
            if moved <= censored:
                mass[d] = 0.0


@kernel
def _draw(
    cohort: WindowedCohort,
    last: tuple[Floats, Floats],
    sets: DonorSets,
    paths: HazardPaths,
    log_scale: bool,
    seed: int,
    first: int,
    death: Floats,
) -> None:
    most = sets.size.max()
    donors, time, mass = np.empty(most, np.int64), np.empty(most + 1), np.empty(most + 1)
    stream = np.zeros(1, np.uint64)
    for r, candidate in enumerate(sets.recipient):
        for m in range(len(death)):
            open_stream(stream, seed, first + m, candidate)
            size = choose_donors(sets, r, stream, donors)
            if m == 0 or has_ties(sets, r):
                _law(
                    cohort,
                    (last[0][candidate], last[1][candidate]),
                    candidate,
                    donors[:size],
                    paths,
                    log_scale,
                    time,
                    mass,
                )
            chosen = draw_index(stream, mass, size + 1)
            death[m, candidate] = time[chosen] if chosen >= 0 else np.inf
