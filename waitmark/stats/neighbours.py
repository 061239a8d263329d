"""Imputes censored times from like candidates, without a model for the time itself (Hsu et al. 2006, section 2.3)."""

from dataclasses import dataclass

import numpy as np

from waitmark.stats.arrays import Bools, Floats, Ints
from waitmark.stats.compiled import kernel
from waitmark.stats.donors import DonorSets, choose_donors, has_ties
from waitmark.stats.imputation import donor_masses
from waitmark.stats.streams import draw_index, open_stream
from waitmark.stats.weights import HazardPaths, unit_weights


@dataclass(frozen=True)
class Completed:
    """The times and statuses after imputation, with a row for each data set and a column for each candidate.

    A candidate without donors keeps their own censored time.
    """

    time: Floats
    died: Bools

    @classmethod
    def starting_from(cls, time: Floats, died: Bools, imputations: int) -> "Completed":
        """Copy the observed data once for each data set, ready for `draw_from_donors` to fill in."""
        return cls(np.tile(time, (imputations, 1)), np.tile(died, (imputations, 1)))


def draw_from_donors(
    time: Floats, died: Bools, sets: DonorSets, into: Completed, numbers: range, *, by_curve: bool, seed: int
) -> None:
    """Replace each censored candidate's time and status with a draw from their donors, in place.

    There are two ways to draw:

    - Kaplan-Meier imputation (KMI) draws a death time, with a chance equal to the drop in the donors' Kaplan-Meier
      curve at it. Whatever is left of the curve goes to the donors' longest time, still censored.
    - Risk set imputation (RSI) copies one donor's time and status, each with chance 1 / (number of donors). It often
      copies a censored time, so it removes less of the bias.

    Both assume that censoring is independent of death among a candidate and their donors. No weights are used.

    Parameters
    ----------
    time : float array, shape (candidates,)
        Each candidate's observed time of death or censoring.
    died : bool array, shape (candidates,)
        Whether follow-up ended in death.
    sets : DonorSets
        A batch of censored candidates with their donors, from `find_donors`.
    into : Completed
        The output, whose arrays have shape (data sets, candidates). A candidate without donors is left as they are.
    numbers : range
        The data sets to fill in, which are rows of `into`, in steps of 1.
    by_curve : bool
        True for KMI, and False for RSI.
    seed : int
        The seed of all draws.

    Returns
    -------
    None
        The draws are written to `into`.

    References
    ----------
    Hsu et al. (2006), section 2.3.

    Examples
    --------
    Candidate 0 has two donors, one censored on day 2 and one who dies on day 3. Their curve falls to 0 on day 3, so KMI
    always draws that death. RSI copies either donor.

    >>> from waitmark.stats.donors import Likeness, find_donors
    >>> time, died = np.array([1.0, 2.0, 3.0]), np.array([False, False, True])
    >>> (sets,) = find_donors(time, np.array([0]), Likeness(scores=[], limits=[], neighbours=2))
    >>> completed = Completed.starting_from(time, died, 20)
    >>> for by_curve in (True, False):
    ...     draw_from_donors(time, died, sets, completed, range(20), by_curve=by_curve, seed=1)
    ...     print(np.unique(completed.time[:, 0]).tolist())
    [3.0]
    [2.0, 3.0]
    """
    _draw(time, died, sets, unit_weights(1), by_curve, seed, numbers.start, numbers.stop, into.time, into.died)


@kernel
def curve_law(time: Floats, died: Bools, donors: Ints, unit: HazardPaths, mass: Floats) -> None:
    """Set `mass` to the chances under the donors' Kaplan-Meier curve. `unit` is any result of `unit_weights`.

    There is one entry for each donor's death, and then one for staying censored at the longest time.
    """
    left = donor_masses(time, died, donors, unit, (0.0, np.inf), True, mass)
    mass[len(donors)] = left if left > 1e-12 else 0.0


@kernel
def _draw(
    time: Floats,
    died: Bools,
    sets: DonorSets,
    unit: HazardPaths,
    by_curve: bool,
    seed: int,
    first: int,
    last: int,
    new_time: Floats,
    new_died: Bools,
) -> None:
    most, stream = sets.size.max(), np.zeros(1, np.uint64)
    donors, mass = np.empty(most, np.int64), np.ones(most + 1)
    for r, candidate in enumerate(sets.recipient):
        for m in range(first, last if sets.size[r] else first):
            open_stream(stream, seed, m, candidate)
            size = choose_donors(sets, r, stream, donors)
            if by_curve and (m == first or has_ties(sets, r)):
                curve_law(time, died, donors[:size], unit, mass)
            chosen = draw_index(stream, mass, size + by_curve)
            new_time[m, candidate] = time[donors[chosen]] if chosen < size else time[donors[:size]].max()
            new_died[m, candidate] = chosen < size and died[donors[chosen]]
