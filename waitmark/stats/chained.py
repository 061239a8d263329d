"""Chained imputation: each censored candidate copies the completed time of a like one who was followed for longer."""

import numpy as np

from waitmark.stats.arrays import Bools, Floats, Ints, ints
from waitmark.stats.compiled import kernel
from waitmark.stats.donors import DonorSets, Likeness, choose_donors, find_donors
from waitmark.stats.imputation import Imputations, raise_survival
from waitmark.stats.streams import draw_index, open_stream


def impute_chained(
    numbers: range,
    time: Floats,
    died: Bools,
    likeness: Likeness,
    incomplete: Ints,
    *,
    seed: int,
    excess_risk: Floats | None = None,
) -> Imputations:
    """Impute censored death times by copying them along a chain of like candidates.

    The censored are completed from the latest to the earliest. Each picks one donor and copies that donor's completed
    time, so a donor who was censored too passes on a time that was itself imputed. Donor d is picked with chance

        g[d] / (sum of g over the candidate's donors),

    where g holds a standard exponential draw for each candidate, made afresh for each data set (the Bayesian
    bootstrap). A candidate with no donor is imputed as surviving.

    No censoring model or weights are needed. The method assumes that censoring says nothing about the time of death
    among candidates who are alike, by `likeness`, at the censoring time.

    Parameters
    ----------
    numbers : range
        The numbers of the data sets to draw, in steps of 1. A data set is the same whichever range it is drawn in.
    time : float array, shape (candidates,)
        Each candidate's time of death or censoring.
    died : bool array, shape (candidates,)
        Whether follow-up ended in death.
    likeness : Likeness
        The rule that chooses donors.
    incomplete : int array, shape (incomplete candidates,)
        The candidates whose windows need an imputed time. Only they are counted in the result, but everyone censored is
        completed, since anyone may be a donor.
    seed : int
        The seed of all draws.
    excess_risk : float array, shape (candidates,), optional
        The ratio of each candidate's hazard of death, once censored, to their donors'. Where it is not 1, the candidate
        draws again, from the survival of their donors' completed times raised to this power. Those stay as they were,
        so that the excess does not compound along a chain. Any other candidate copies their donor's new time.

    Returns
    -------
    Imputations
        Its `death` has shape (len(numbers), candidates).

    References
    ----------
    The method is in none of the papers; see "Beyond the papers" in docs/methods.md. It is close to the risk set
    imputation of Hsu et al. (2006), section 2.3, which copies a donor's observed time even if that is censored.

    Examples
    --------
    Candidate 0 is nearest to candidate 1, who is censored too and is nearest to candidate 2. Both take that death.

    >>> from waitmark.stats.donors import StepFunctions
    >>> time, died = np.array([1.0, 2.0, 3.0, 4.0]), np.array([False, False, True, True])
    >>> likeness = Likeness([StepFunctions.constant(np.array([0.0, 1.0, 2.0, 9.0]))], limits=[], neighbours=1)
    >>> impute_chained(range(1), time, died, likeness, ints([0, 1]), seed=1).death.tolist()
    [[3.0, 3.0, 3.0, 4.0]]
    """
    prior = np.array([np.random.default_rng([seed, m]).exponential(size=len(time)) for m in numbers])
    source, relaxed = np.full(prior.shape, -1), np.zeros(len(time), bool)
    for sets in find_donors(time, ints(np.flatnonzero(~died)), likeness):
        _choose(sets, prior, seed, numbers.start, source)
        relaxed[sets.recipient] = sets.relaxed
    death = np.tile(np.where(died, time, np.inf), (len(numbers), 1))
    latest_first = ints(np.argsort(-time, kind="stable"))
    _copy(latest_first, source, death)
    if excess_risk is not None and len(raised := ints(np.flatnonzero(~died & (excess_risk != 1)))):
        completed = death.copy()
        for sets in find_donors(time, raised, likeness):
            _draw_again(sets, prior, excess_risk, seed, numbers.start, completed, death)
        _copy(latest_first, ints(np.where(excess_risk != 1, -1, source)), death)
    return Imputations(death, incomplete, int(relaxed[incomplete].sum()), int((source[0, incomplete] < 0).sum()))


@kernel
def _choose(sets: DonorSets, prior: Floats, seed: int, first: int, source: Ints) -> None:
    """Set `source[m, i]` to the donor whom censored candidate i copies in data set m, drawn with weights `prior[m]`."""
    donors, stream = np.empty(sets.size.max(), np.int64), np.zeros(1, np.uint64)
    for r, candidate in enumerate(sets.recipient):
        for m in range(len(source) if sets.size[r] else 0):
            open_stream(stream, seed, first + m, candidate)
            size = choose_donors(sets, r, stream, donors)
            source[m, candidate] = donors[draw_index(stream, prior[m][donors[:size]], size)]


@kernel
def _draw_again(
    sets: DonorSets, prior: Floats, power: Floats, seed: int, first: int, completed: Floats, death: Floats
) -> None:
    """Set `death[m, i]` to one of the donors' `completed` times, drawn from their survival raised to `power[i]`."""
    donors, stream = np.empty(sets.size.max(), np.int64), np.zeros(1, np.uint64)
    for r, candidate in enumerate(sets.recipient):
        for m in range(len(death) if sets.size[r] else 0):
            open_stream(stream, seed, first + m, candidate)
            size = choose_donors(sets, r, stream, donors)
            time, mass = completed[m][donors[:size]], prior[m][donors[:size]]
            raise_survival(time, mass, power[candidate])
            death[m, candidate] = time[draw_index(stream, mass, size)]


@kernel
def _copy(latest_first: Ints, source: Ints, death: Floats) -> None:
    for m in range(len(death)):
        for candidate in latest_first:
            if source[m, candidate] >= 0:
                death[m, candidate] = death[m, source[m, candidate]]
