"""Multiple imputation of missing covariates by chained equations, with predictive mean matching.

Every imputed value is copied from a donor who has it observed. So a draw is a row number, and numbers, indicators and
factors all stay possible values.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.spatial import KDTree

from waitmark.stats.arrays import Bools, Floats, Ints, floats, ints, weighted_gram
from waitmark.stats.risk_sets import number_at_risk

ROUNDS = 10
DONORS = 5
_DIRECTIONS = 3  # a variable with several columns is matched on this many principal directions of their predictions
_RIDGE = 1e-5  # keeps the regression defined when a bootstrap sample makes two predictors alike
_ROWS_PER_PREDICTOR = 5  # with fewer donors than this for each predictor, a regression is taken to be short of rows


@dataclass(frozen=True)
class Variable:
    """One covariate as the regressions see it, with a row for each candidate.

    `coded` has a column for a number and for each of its curves, or for each level of a factor. `later` is its next
    measurement. A row is NaN where the value is unknown. `may_lend` marks the rows that can be donors, if not all can.
    """

    coded: Floats
    later: Floats | None = None
    may_lend: Bools | None = None

    @property
    def is_missing(self) -> Bools:
        return np.isnan(self.coded[:, 0])

    @property
    def is_donor(self) -> Bools:
        return ~self.is_missing if self.may_lend is None else ~self.is_missing & self.may_lend


def outcome_predictors(time: Floats, events: Sequence[Bools], entry: Floats | None = None) -> Floats:
    """Two columns for each kind of event: who had it, and its Nelson-Aalen cumulative hazard at each one's exit.

    These are the forms in which a survival outcome should enter an imputation model (White & Royston 2009). With
    `entry`, each one's hazard is summed from just after that time.
    """
    times, slot = np.unique(time, return_inverse=True)
    at_risk, missed = number_at_risk(times, time, entry), 0 if entry is None else np.searchsorted(times, entry, "right")
    totals = (np.append(0, np.cumsum(np.bincount(slot, event, len(times)) / at_risk)) for event in events)
    hazards = [total[slot + 1] - total[missed] for total in totals]
    return floats(np.column_stack([*events, *hazards]))


def draw_donors(variables: Sequence[Variable], predictors: Floats, rng: np.random.Generator) -> list[Ints]:
    """Draw one completed data set. For each variable, return the row whose value each row takes.

    An observed row takes its own. The missing ones start from random donors. Then, for each incomplete variable in
    turn and for `ROUNDS` rounds:

    1. Its observed rows are resampled with replacement, which draws the regression's parameters and the donors.
    2. It is regressed, in that sample, on the other variables as they now stand and on `predictors`.
    3. Each missing row takes one of the `DONORS` rows of the sample whose predictions are nearest to its own.

    The first round leaves out of a regression each variable that is blank in some of the same rows and has yet to be
    drawn. Otherwise two near copies of one quantity would keep confirming each other's random start.

    Rows with a later measurement get a regression of their own, which includes it. The draws are valid if, given all
    that the regressions hold, being missing says nothing more about the value (van Buuren 2018, chapters 3 and 4).
    """
    blocks = [each.coded for each in variables] + [each.later for each in variables if each.later is not None]
    x = np.hstack([np.ones((len(predictors), 1)), *map(_standardised, (predictors, *blocks))])
    edges = np.cumsum([1 + predictors.shape[1], *(block.shape[1] for block in blocks)])
    columns = [ints(np.arange(*pair)) for pair in pairwise(edges)]
    later_columns = iter(columns[len(variables) :])
    later = [None if each.later is None else next(later_columns) for each in variables]
    donors, missing = [ints(np.arange(len(x))) for _ in variables], [each.is_missing for each in variables]
    incomplete = [j for j, blank in enumerate(missing) if blank.any()]
    for j in incomplete:
        donors[j][missing[j]] = rng.choice(np.flatnonzero(variables[j].is_donor), missing[j].sum())
        x[:, columns[j]] = x[np.ix_(donors[j], columns[j])]
    for number in range(ROUNDS if len(incomplete) > 1 else 1):
        for j in incomplete:
            undrawn = [k for k in incomplete if number == 0 and k > j and (missing[j] & missing[k]).any()]
            left_out = np.concatenate([columns[k] for k in (j, *undrawn)])
            others = ints(np.setdiff1d(np.arange(edges[len(variables)]), left_out))
            for observed, blank, used in _groups(variables[j], others, later[j]):
                donors[j][blank] = _matched(x, columns[j], used, observed, blank, rng)
                x[np.ix_(blank, columns[j])] = x[np.ix_(donors[j][blank], columns[j])]
    return donors


def _standardised(block: Floats) -> Floats:
    """Each column with mean 0 and variance 1 where it is known, and 0 where it is unknown or constant."""
    known = ~np.isnan(block)
    count = np.maximum(known.sum(axis=0), 1)
    centred = np.where(known, block - np.nansum(block, axis=0) / count, 0.0)
    spread = np.sqrt((centred**2).sum(axis=0) / count)
    return floats(centred / np.where(spread > 1e-12, spread, np.inf))


def _groups(variable: Variable, others: Ints, later: Ints | None) -> list[tuple[Ints, Ints, Ints]]:
    """The observed rows, the missing rows and the predictors' columns of each regression for one variable.

    Those with and without a later measurement are taken apart. A group with too few observed rows falls back on the
    regression of everyone, which leaves the later measurement out.
    """
    missing, is_donor = variable.is_missing, variable.is_donor
    everyone = ints(np.flatnonzero(is_donor))
    if variable.later is None or later is None:
        return [(everyone, ints(np.flatnonzero(missing)), others)]
    has_later, groups = ~np.isnan(variable.later[:, 0]), []
    for in_group, used in ((has_later, np.concatenate([others, later])), (~has_later, others)):
        observed, blank = ints(np.flatnonzero(in_group & is_donor)), ints(np.flatnonzero(in_group & missing))
        if len(blank):
            is_enough = len(observed) >= _ROWS_PER_PREDICTOR * len(used)
            groups.append((observed, blank, used) if is_enough else (everyone, blank, others))
    return groups


def _matched(x: Floats, own: Ints, used: Ints, observed: Ints, blank: Ints, rng: np.random.Generator) -> Ints:
    """A donor among the rows `observed` for each row in `blank`, from a regression of the columns `own` on `used`."""
    sample = rng.choice(observed, len(observed))
    gram = weighted_gram(x, floats(np.bincount(sample, minlength=len(x)))) / len(sample)
    coef = np.zeros((x.shape[1], len(own)))
    ridge = _RIDGE if len(sample) >= _ROWS_PER_PREDICTOR * len(used) else len(used) / len(sample)  # or it overfits
    coef[used] = np.linalg.solve(gram[np.ix_(used, used)] + ridge * np.eye(len(used)), gram[np.ix_(used, own)])
    if len(own) > 1:
        covariance = gram - np.outer(gram[0], gram[0])
        coef = coef @ np.linalg.eigh(coef.T @ covariance @ coef)[1][:, ::-1][:, :_DIRECTIONS]
    predicted = (x @ coef).round(9)
    return ints(sample[nearest(predicted[sample], predicted[blank], rng)])


def nearest(donors: Floats, wanted: Floats, rng: np.random.Generator) -> Ints:
    """For each row of `wanted`, the position of a row of `donors` drawn at random from its `DONORS` nearest.

    Donors that tie with the last of those have the same chance as it. Otherwise, where all predictors are categories,
    the same few donors would serve everyone in a cell.
    """
    order = np.argsort(donors[:, 0], kind="stable")
    _, first, ties = np.unique(donors[order, 0], return_index=True, return_counts=True)
    near = KDTree(donors[order[first]]).query(wanted, k=list(range(1, min(DONORS, len(first)) + 1)))[1]
    reached, rows = np.cumsum(ties[near], axis=1), np.arange(len(wanted))
    rank = rng.integers(np.minimum(reached[:, -1], DONORS))
    tie = near[rows, (reached <= rank[:, None]).sum(axis=1)]
    return ints(order[first[tie] + rng.integers(ties[tie])])
