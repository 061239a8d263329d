"""Inverse probability of censoring weights that change with time (Robins 1993).

With L(a, b) a candidate's fitted censoring hazard summed over times strictly between a and b, the weight at u for
follow-up that starts at s is min(exp(L(s, u)), cap). Weights are computed where they are needed, since a
large list has too many to store.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from waitmark.errors import ModelError
from waitmark.stats.arrays import Floats, Ints, floats
from waitmark.stats.compiled import kernel
from waitmark.stats.paths import HazardPaths as HazardPaths
from waitmark.stats.paths import add_hazards as add_hazards
from waitmark.stats.paths import fill_hazard, hazard_through, hazards_through
from waitmark.stats.paths import hazard_paths as hazard_paths
from waitmark.stats.paths import unit_weights as unit_weights
from waitmark.stats.risk_sets import EventGrid
from waitmark.stats.weight_blocks import WeightBlocks
from waitmark.stats.weight_blocks import WeightedRows as WeightedRows


@kernel
def fill_weights(
    paths: HazardPaths, patient: int, since: float, times: Floats, low: int, high: int, out: Floats
) -> None:
    """Compute one candidate's censoring weights at several times, in place.

    A weight is one over the candidate's fitted chance of staying uncensored from `since` until just before the time:

        weight at u = min(exp(L(since, u)), cap),

    where L(a, b) is their fitted censoring hazard summed over times strictly between a and b. The weights correct for
    censoring if the censoring model is right and holds everything that drives both censoring and death. A cap gives up
    some of that correction for a smaller variance.

    Parameters
    ----------
    paths : HazardPaths
        The candidates' fitted censoring hazards, and the cap.
    patient : int
        The candidate's number in `paths`.
    since : float
        When the weight restarts from 1, such as 0 for listing or the start of a window.
    times : float array, shape (times,)
        Times since listing. Those that are used must ascend, and lie beyond `since`.
    low, high : int
        Only `times[low:high]` are used.
    out : float array, shape (high,) or longer
        The output. `out[k]` is set to the weight at `times[k]` for k in low:high, and the rest is left alone.

    Returns
    -------
    None
        The weights are written to `out`. `weights_at` returns an array instead.

    References
    ----------
    Xiang (2012), section 2.2.3. Tayob & Murray (2017), section 2.6.1, which misprints the exponent as negative, and
    section 2.6.4 for the restart.

    Examples
    --------
    The chance of staying uncensored is 1/2 on day 1 and 1/3 on day 3. Each counts only after its own day.

    >>> from waitmark.stats.arrays import ints
    >>> from waitmark.stats.cox_fit import Baseline
    >>> baseline = Baseline(times=floats([1, 3]), hazard=np.log([2, 3]), offsets=ints([0, 2]), center=floats([]))
    >>> paths = hazard_paths(ints([0, 1]), floats([0]), floats([4]), floats([1]), ints([0]), baseline, cap=np.inf)
    >>> out = np.empty(4)
    >>> fill_weights(paths, 0, 0.0, floats([1, 2, 3, 4]), 0, 4, out)
    >>> out.round(4).tolist()
    [1.0, 2.0, 2.0, 6.0]
    """
    fill_hazard(paths, patient, 0.0, times, low, high, out)
    spent = hazard_through(paths, patient, since)
    for k in range(low, high):
        out[k] = min(np.exp(out[k] - spent), paths.cap)


def weights_at(paths: HazardPaths, candidate: Ints, at: Floats, since: Floats | float = 0.0) -> Floats:
    """The weight of `candidate[i]` at time `at[i]`, for each i, for follow-up that starts at `since`."""
    spent = hazards_through(paths, candidate, floats(np.broadcast_to(since, at.shape)))
    return weights_after(paths, candidate, at, spent)


def weights_after(paths: HazardPaths, candidate: Ints, at: Floats, spent: Floats | float) -> Floats:
    """The weights at these times since listing, after `spent` is taken from the hazard that came strictly before."""
    with np.errstate(over="ignore"):
        weights = np.exp(hazards_through(paths, candidate, np.nextafter(at, -np.inf)) - spent)
    return require_finite(np.minimum(weights, paths.cap))


def require_finite(weights: Floats) -> Floats:
    """Return the weights unchanged, or raise `ModelError` if any is NaN or too large to square."""
    if not (weights < 1e150).all():  # their squares must be finite too
        raise ModelError("a censoring weight overflows. Set a weight_cap, or simplify the censoring formula.")
    return weights


@kernel
def fill_row(paths: HazardPaths, rows: WeightedRows, i: int, low: int, out: Floats) -> None:
    """Set `out[k]` to row i's weight at each of its event times from `low` on."""
    fill_hazard(paths, rows.candidate[i], rows.shift[i], rows.times, low, rows.last[i], out)
    spent, ratio, stabiliser = rows.spent[i], rows.ratio[i], rows.stabiliser
    for k in range(low, rows.last[i]):
        out[k] = min(np.exp(out[k] - spent - ratio * stabiliser[k]), paths.cap)


@dataclass(frozen=True)
class ChangingWeights:
    """Risk sets in which each row carries a censoring weight that changes with time.

    Passing them to `fit_cox` gives the inverse probability of censoring weighted Cox model. A row whose follow-up
    starts at s, and which is at risk at the event time u, weighs

        min(exp(L(s, u)), cap),

    where L is its candidate's fitted censoring hazard summed strictly between the two. The assumptions about censoring
    are those of `fill_weights`. A large list's weights are computed afresh for each sum.

    Make one with `ChangingWeights.restarting`, or with `landmark_weights`. Its methods are those of `RiskSets`.

    Parameters
    ----------
    grid : EventGrid
        The event times, and those at which each row is at risk.
    paths : HazardPaths
        The candidates' fitted censoring hazards, and the cap.
    rows : WeightedRows
        Each row's candidate, and where its weight restarts.

    References
    ----------
    Xiang (2012), section 3.4.1; Gong & Schaubel (2013), equation (5).

    Examples
    --------
    Two candidates die on days 1 and 3. The second had a chance of 1/2 of a transplant on day 2, so weighs 2 after it.

    >>> from waitmark.stats.arrays import ints
    >>> from waitmark.stats.cox_fit import Baseline
    >>> from waitmark.stats.risk_sets import event_grid
    >>> zeros, time = np.zeros(2), floats([1, 3])
    >>> baseline = Baseline(times=floats([2]), hazard=np.log([2]), offsets=ints([0, 1]), center=floats([]))
    >>> paths = hazard_paths(ints([0, 1, 2]), zeros, time, np.ones(2), ints(zeros), baseline, cap=np.inf)
    >>> sets = ChangingWeights.restarting(event_grid(zeros, time, np.ones(2, bool)), paths, ints([0, 1]), since=zeros)
    >>> sets.by_row(np.eye(2)).round(4).tolist()  # a row for each candidate, and a column for each death time
    [[1.0, 0.0], [1.0, 2.0]]
    """

    grid: EventGrid
    paths: HazardPaths
    rows: WeightedRows

    @classmethod
    def restarting(
        cls,
        grid: EventGrid,
        paths: HazardPaths,
        patient: Ints,
        since: Floats,
        *,
        shifted: bool = False,
        tolerance: float = 0.0,
    ) -> "ChangingWeights":
        """Make risk sets in which each row's weight restarts from 1 at its own time.

        Parameters
        ----------
        grid : EventGrid
            The event times, and those at which each row is at risk.
        paths : HazardPaths
            The candidates' fitted censoring hazards, and the cap.
        patient : int array, shape (rows,)
            Each row's candidate in `paths`.
        since : float array, shape (rows,)
            The time since listing at which each row's weight restarts.
        shifted : bool
            Whether the times of `grid` count from each row's `since`. Otherwise they count from listing.
        tolerance : float
            How much earlier than each event time its weight is taken. A weight holds the hazard strictly before its
            time. A shifted time is a sum, so rounding could otherwise carry it past a censoring at the same moment.
        """
        zeros, spent, times = np.zeros(len(patient)), hazards_through(paths, patient, since), grid.times - tolerance
        rows = WeightedRows(patient, since if shifted else zeros, spent, zeros, 0 * times, times, grid.first, grid.last)
        return cls(grid, paths, rows)

    @cached_property
    def blocks(self) -> WeightBlocks:
        """The matrix of weights, to be iterated over."""
        return WeightBlocks(self.paths, self.rows)

    @property
    def event_weight(self) -> Floats:
        rows, i = self.rows, self.grid.events
        k = rows.last[i] - 1
        spent = rows.spent[i] + rows.ratio[i] * rows.stabiliser[k]
        return weights_after(self.paths, rows.candidate[i], rows.shift[i] + rows.times[k], spent)

    def by_time(self, risk: Floats, x: Floats) -> Floats:
        with np.errstate(over="ignore", invalid="ignore"):  # callers refuse a sum that is not finite
            return self.blocks.by_time(risk, x)

    def by_row(self, values: Floats) -> Floats:
        with np.errstate(over="ignore", invalid="ignore"):
            return self.blocks.by_row(values)

    def by_cluster(self, values: Floats, cluster: Ints, risk: Floats) -> Floats:
        return self.blocks.by_cluster(values, cluster, risk)
