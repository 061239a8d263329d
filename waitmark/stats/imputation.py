"""Risk-set multiple imputation of censored times in overlapping windows (Tayob & Murray 2017, section 2.6)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from waitmark.stats.arrays import Bools, Floats, Ints, ints
from waitmark.stats.compiled import kernel
from waitmark.stats.donors import DonorSets, Likeness, choose_donors, find_donors, has_ties
from waitmark.stats.estimate import Scale
from waitmark.stats.risk_sets import count_up_to
from waitmark.stats.streams import draw_index, open_stream
from waitmark.stats.weights import HazardPaths, fill_weights


class WindowedCohort(NamedTuple):
    """What `impute` needs to know of the cohort: each candidate's follow-up, last window and fitted mean outcome.

    The fitted mean outcome, `predictor`, changes with the covariates and serves to move a donor's death. Candidate i
    owns rows `offsets[i]:offsets[i + 1]`, and `predictor[k]` holds from `start[k]`. `last_window` gives the start and
    end of the last window that each candidate entered. Without it, the rows are taken to be the windows.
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
        """The start and end of each candidate's last window."""
        start = self.start[self.offsets[1:] - 1]
        return self.last_window or (start, start + self.horizon)

    @property
    def incomplete(self) -> Ints:
        """The candidates censored before the end of their last window."""
        return ints(np.flatnonzero(~self.died & (self.follow_up < self.last_span[1])))


@dataclass(frozen=True)
class Imputations:
    """The completed data sets: `death[m, i]` is candidate i's observed or imputed death time in data set m.

    An infinite time means that the candidate outlives their last window.
    """

    death: Floats
    imputed: Ints  # the candidates who were censored before the end of their last window
    relaxed: int  # how many of them had the limits on their donors dropped, since nobody met those
    without_donors: int  # how many of them were imputed as surviving, since nobody was followed for longer

    @classmethod
    def joined(cls, parts: Sequence["Imputations"]) -> "Imputations":
        """Stack batches of data sets that were drawn separately for the same cohort."""
        return parts[0] if len(parts) == 1 else replace(parts[0], death=np.vstack([part.death for part in parts]))


def impute(
    numbers: range,
    cohort: WindowedCohort,
    likeness: Likeness,
    paths: HazardPaths,
    *,
    scale: Scale,
    seed: int,
    excess_risk: Floats | None = None,
) -> Imputations:
    """Impute each censored candidate's death time from the weighted survival of like candidates.

    For a candidate i censored at C, in a last window that starts at t:

    1. The donors are found by `find_donors`.
    2. `donor_masses` gives each donor's death a chance, from exp(-weighted Nelson-Aalen) with weights that restart at
       C. What is left at the window's end is the chance of surviving it.
    3. The residual step moves the death of donor d, at T, by the gap g = predictor[i] - predictor[d], taken at t. It
       becomes t + (T - t) exp(g) on the log scale, and T + g otherwise. A death moved to the window's end or beyond
       counts as survival. One moved to C or before is dropped, and the other chances are rescaled.
    4. One time is drawn for each data set.

    The paper draws again until the time is beyond C. Dropping the invalid times first gives the same distribution, and
    always ends. A candidate with no donor is imputed as surviving.

    The method assumes that censoring at C says nothing about the time of death among candidates who are alike then, and
    that the censoring model is right for the donors afterwards.

    Parameters
    ----------
    numbers : range
        The numbers of the data sets to draw, in steps of 1. A data set is the same whichever range it is drawn in.
    cohort : WindowedCohort
        Each candidate's follow-up, last window and fitted mean outcome.
    likeness : Likeness
        The rule that chooses donors.
    paths : HazardPaths
        The candidates' fitted censoring hazards, and the cap on the weights.
    scale : {"log", "days", "logit"}
        With "log", `cohort.predictor` is a mean of log days. With either of the others, it must be in days.
    seed : int
        The seed of all draws.
    excess_risk : float array, shape (candidates,), optional
        The ratio of each candidate's hazard of death, once censored, to their donors'. The survival of step 2 is raised
        to this power.

    Returns
    -------
    Imputations
        Its `death` has shape (len(numbers), candidates).

    References
    ----------
    Tayob & Murray (2017), sections 2.6.3 to 2.6.5; for a single window, Xiang (2012), section 3.2.4.

    Examples
    --------
    Candidate 0 is censored on day 2. The only donor dies on day 4, and is expected to live one day less. So the draw is
    day 5, with chance 1 - exp(-1) = 0.63, or else survival.

    >>> from waitmark.stats.weights import unit_weights
    >>> time, died, predictor = np.array([2.0, 4.0]), np.array([False, True]), np.array([7.0, 6.0])
    >>> cohort = WindowedCohort(time, died, ints([0, 1, 2]), np.zeros(2), predictor, horizon=10.0)
    >>> likeness = Likeness(scores=[], limits=[], neighbours=1)
    >>> drawn = impute(range(1000), cohort, likeness, unit_weights(2), scale="days", seed=1).death[:, 0]
    >>> np.unique(drawn).tolist(), round(float(np.mean(drawn == 5)), 1)
    ([5.0, inf], 0.6)
    """
    death = np.tile(np.where(cohort.died, cohort.follow_up, np.inf), (len(numbers), 1))
    recipients, relaxed, without_donors = cohort.incomplete, 0, 0
    # With None, numba leaves out the code for an excess risk, which takes seconds to compile.
    power, last = excess_risk if excess_risk is not None and (excess_risk != 1).any() else None, cohort.last_span
    for sets in find_donors(cohort.follow_up, recipients, likeness):
        _draw(cohort, last, sets, paths, scale == "log", power, seed, numbers.start, death)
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
    """Estimate survival among one candidate's donors, as the chance that each donor's death is the one drawn.

    At each death time in (since, until], the hazard h is the weight of the donors who die then, over the weight of
    those at risk. The weights restart at `since`. Survival S falls by

        S (1 - exp(-h)),    or by S h for the product limit,

    and donors who die at the same time share that drop in proportion to their weights. The donors' own censoring must
    be independent of death, apart from what the weights allow for.

    Parameters
    ----------
    follow_up : float array, shape (candidates,)
        Each candidate's time of death or censoring.
    died : bool array, shape (candidates,)
        Whether follow-up ended in death.
    donors : int array, shape (donors,)
        The candidates who are donors. All must be followed beyond `since`.
    paths : HazardPaths
        The candidates' fitted censoring hazards, or `unit_weights` for no weighting.
    span : (float, float)
        The times `since` and `until`, usually the censoring time and the end of the window.
    product_limit : bool
        Whether survival is the product limit. Otherwise it is exp(-Nelson-Aalen).
    mass : float array, shape (donors,) or longer
        The output. `mass[d]` is set to the drop made by the death of `donors[d]`, or to 0 if that donor did not die by
        `until`.

    Returns
    -------
    float
        The survival that is left at `until`.

    References
    ----------
    Tayob & Murray (2017), section 2.6.4; for the unweighted product limit, Hsu et al. (2006), section 2.3.

    Examples
    --------
    One of four donors dies on day 2, and takes 1/4. One of the two still at risk dies on day 4, and takes half the
    rest.

    >>> from waitmark.stats.weights import unit_weights
    >>> time, died, mass = np.array([2.0, 3.0, 4.0, 9.0]), np.array([True, False, True, False]), np.empty(4)
    >>> left = donor_masses(time, died, ints([0, 1, 2, 3]), unit_weights(4), (1.0, 5.0), True, mass)
    >>> mass.tolist(), float(left)
    ([0.25, 0.0, 0.375, 0.0], 0.375)
    """
    (since, until), size = span, len(donors)
    times, at_risk, deaths, weight = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    first = count = size - size  # for a literal 0, numba would compile each kernel that is called a second time
    for d in range(size - 1, -1, -1):  # donors mostly come longest followed first, which makes the insertions short
        time = follow_up[donors[d]]
        if died[donors[d]] and time <= until:
            place = count_up_to(times, first, count, time, True)
            if place == 0 or times[place - 1] < time:
                for k in range(count, place, -1):
                    times[k] = times[k - 1]
                times[place], at_risk[count], deaths[count], weight[count] = time, 0.0, 0.0, 1.0
                count += 1
    is_weighted = len(paths.times) > 0
    for d in range(size):
        last, mass[d] = count_up_to(times, first, count, follow_up[donors[d]], True), 0.0
        if last > 0 and is_weighted:
            fill_weights(paths, donors[d], since, times, first, last, weight)
            for k in range(last):
                at_risk[k] += weight[k]
        elif last > 0:
            at_risk[last - 1] += 1
        if died[donors[d]] and follow_up[donors[d]] <= until:
            mass[d] = weight[last - 1]
            deaths[last - 1] += mass[d]
    for k in range(0 if is_weighted else count - 1, 0, -1):
        at_risk[k - 1] += at_risk[k]
    survival = 1.0
    for k in range(count):
        drop = survival * (deaths[k] / at_risk[k] if product_limit else -np.expm1(-deaths[k] / at_risk[k]))
        weight[k] = drop / deaths[k]
        survival -= drop
    for d in range(size):
        if mass[d] > 0:
            mass[d] *= weight[count_up_to(times, first, count, follow_up[donors[d]], True) - 1]
    return survival


@kernel
def raise_survival(time: Floats, mass: Floats, power: float) -> None:
    """Turn `mass`, the relative chance of dying at each `time`, into the chance when survival is raised to `power`.

    It multiplies the chance that someone who reaches a time dies at it. In a large sample that is the same. Among a few
    donors it is nearly unbiased, where the power of their noisy curve would make too little of the change.
    """
    order, left, alive = np.argsort(time), mass.sum(), 1.0
    for k in order:
        dying = mass[k]
        if dying > 0:
            mass[k] = alive if dying >= left * (1 - 1e-9) else alive * min(power * dying / left, 1.0)
            left, alive = left - dying, alive - mass[k]


@kernel
def _predictor_at(offsets: Ints, starts: Floats, predictor: Floats, candidate: int, start: float) -> float:
    """A candidate's fitted mean outcome, from their covariates at a window's start.

    A donor who had been removed by then did not enter the window, but still has covariates at that time.
    """
    return float(predictor[count_up_to(starts, offsets[candidate], offsets[candidate + 1], start, True) - 1])


@kernel
def _law(
    cohort: WindowedCohort,
    window: tuple[float, float],
    candidate: int,
    donors: Ints,
    paths: HazardPaths,
    log_scale: bool,
    power: Floats | None,
    time: Floats,
    mass: Floats,
) -> None:
    """Set `time` to the times that can be imputed for one candidate, and `mass` to their chances.

    There is one entry for each donor, and then one for survival. The chances need not sum to 1.
    """
    (start, end), censored = window, cohort.follow_up[candidate]
    own = _predictor_at(cohort.offsets, cohort.start, cohort.predictor, candidate, start)
    mass[len(donors)] = donor_masses(cohort.follow_up, cohort.died, donors, paths, (censored, end), False, mass)
    time[len(donors)] = np.inf
    for d, donor in enumerate(donors):
        time[d] = cohort.follow_up[donor]
    if power is not None and power[candidate] != 1:
        raise_survival(time[: len(donors) + 1], mass[: len(donors) + 1], power[candidate])
    for d, donor in enumerate(donors):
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
    power: Floats | None,
    seed: int,
    first: int,
    death: Floats,
) -> None:
    """Draw a time for each censored candidate of `sets` into each row of `death`, whose row 0 is data set `first`."""
    most = sets.size.max()
    donors, time, mass = np.empty(most, np.int64), np.empty(most + 1), np.empty(most + 1)
    stream = np.zeros(1, np.uint64)
    for r, candidate in enumerate(sets.recipient):
        for m in range(len(death)):
            open_stream(stream, seed, first + m, candidate)
            size = choose_donors(sets, r, stream, donors)
            if m == 0 or has_ties(sets, r):
                window = (last[0][candidate], last[1][candidate])
                _law(cohort, window, candidate, donors[:size], paths, log_scale, power, time, mass)
            chosen = draw_index(stream, mass, size + 1)
            death[m, candidate] = time[chosen] if chosen >= 0 else np.inf
