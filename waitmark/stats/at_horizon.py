"""How well a score tells who dies within the horizon: the area under the ROC curve, and the Brier score."""

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, ndtri

from waitmark.stats.arrays import Floats, Ints, floats, ints
from waitmark.stats.concordance import places
from waitmark.stats.measures import Measure, Response

PARTS = 5  # of the people. Each part's chances of death are learnt from the other parts
_GRID = np.linspace(-4, 4, 161)  # the normal scores to which percentiles are rounded, so that a fit has few rows
_LINE = np.column_stack([np.ones(len(_GRID)), _GRID, *(np.maximum(_GRID - ndtri(x), 0) for x in (0.5, 0.9))])
_RIDGE = np.array([0.01, 0.25, 1, 1])  # a few deaths' worth of information, which keeps every coefficient finite


def auc(died: Response, urgency: Floats, stratum: Ints) -> Measure:
    """Among pairs of whom one dies within the horizon and the other does not, the share that are ranked rightly.

    Equal scores count half. The influences are those of the infinitesimal jackknife, as for `concordance`.

    Parameters
    ----------
    died : Response
        Each row's stand-in for dying within the horizon, from `Lifetimes.died`.
    urgency : float array, shape (rows,)
        The score, on which higher is sicker.
    stratum : int array, shape (rows,)
        Pairs are formed within each stratum. A row whose stratum is negative is left out.

    Returns
    -------
    Measure
        Its estimate is NaN if there is no pair.

    Examples
    --------
    >>> from waitmark.stats.lifetimes import known_lifetimes
    >>> died = known_lifetimes(floats([10, 20, 400, 400]), 365).died()
    >>> auc(died, floats([4, 2, 3, 1]), ints([0, 0, 0, 0])).estimate  # 3 of 4 pairs
    0.75
    """
    order, place, opens = places(urgency, stratum)
    dead = died.values[order]
    (dead_below, dead_others), (alive_below, alive_others) = (_others(x, place, opens) for x in (dead, 1 - dead))
    if not (pairs := float(dead @ alive_others)) > 1e-9:
        return Measure(np.nan, np.zeros(len(stratum)))
    estimate = float(dead @ alive_below) / pairs
    # How far the estimate moves with a row's weight on dying, and with its weight on surviving.
    by_dying = (alive_below - estimate * alive_others) / pairs
    by_surviving = (dead_others - dead_below - estimate * dead_others) / pairs
    slope, own = np.zeros((2, len(stratum)))
    slope[order], own[order] = by_dying - by_surviving, dead * by_dying + (1 - dead) * by_surviving
    return Measure(estimate, floats(own + died.model_influence @ (died.slopes @ slope)))


def _others(weight: Floats, place: Ints, opens: Ints) -> tuple[Floats, Floats]:
    """The weight of the others in each row's stratum who rank lower, with half of the equal; and of them all."""
    at_place = np.bincount(place, weight)
    at_opens, sizes = np.append(0, np.cumsum(weight))[opens], np.diff(opens)
    below = (np.cumsum(at_place) - at_place / 2)[place] - np.repeat(at_opens[:-1], sizes)
    return below - weight / 2, np.repeat(np.diff(at_opens), sizes) - weight


def percentiles(urgency: Floats, stratum: Ints) -> Floats:
    """The share of each row's stratum that ranks lower, with half of the equal. It is NaN in a negative stratum.

    >>> percentiles(floats([7, 5, 9, 7]), ints([0, 0, 0, 0])).tolist()
    [0.5, 0.125, 0.875, 0.5]
    """
    order, place, opens = places(urgency, stratum)
    below, others = _others(np.ones(len(order)), place, opens)
    found = np.full(len(stratum), np.nan)
    found[order] = (below + 0.5) / (others + 1)
    return found


def death_chances(died: Floats, percentile: Floats, person: Ints) -> Floats:
    """Turn a score's percentiles into chances of death, none of which is learnt from that person's own outcomes.

    The log odds of death are a broken line in the percentile's normal score, with bends at the median and the 90th
    percentile. Only the order of a score enters, so scores in days, in points or in no unit are treated alike.

    Parameters
    ----------
    died : float array, shape (rows,)
        Each row's stand-in for dying within the horizon. It may lie outside 0 to 1.
    percentile : float array, shape (rows,)
        From `percentiles`. A row with NaN is left out, and its chance is NaN.
    person : int array, shape (rows,)
        Whose each row is. The remainder of this number on division by `PARTS` is the person's part.

    Examples
    --------
    >>> person = np.arange(1000)
    >>> death_chances(floats(person % 4 == 0), np.full(1000, 0.5), person)[:2].round(2).tolist()
    [0.25, 0.25]
    """
    known, chances = ~np.isnan(percentile), np.full(len(died), np.nan)
    step = np.rint(np.interp(ndtri(percentile[known]), _GRID[[0, -1]], [0, len(_GRID) - 1]))
    cell, shape = person[known] % PARTS * len(_GRID) + ints(step), (PARTS, len(_GRID))
    rows, deaths = (np.bincount(cell, x, PARTS * len(_GRID)).reshape(shape) for x in (None, died[known]))
    curves = [_curve(deaths.sum(axis=0) - deaths[part], floats(rows.sum(axis=0) - rows[part])) for part in range(PARTS)]
    chances[known] = np.concatenate(curves)[cell]
    return chances


def _curve(deaths: Floats, rows: Floats) -> Floats:
    """The chance of death at each step of the grid, by a logistic regression of the deaths among the rows there."""

    def loss(coef: Floats) -> tuple[float, Floats]:
        odds = _LINE @ coef
        value = rows @ np.logaddexp(0, odds) - deaths @ odds + _RIDGE @ coef**2 / 2
        return float(value), (rows * expit(odds) - deaths) @ _LINE + _RIDGE * coef

    def curvature(coef: Floats) -> Floats:
        chance = expit(_LINE @ coef)
        return floats((_LINE.T * rows * chance * (1 - chance)) @ _LINE + np.diag(_RIDGE))

    fit = minimize(loss, np.zeros(len(_RIDGE)), jac=True, hess=curvature, method="trust-exact")  # the loss is convex
    return floats(expit(_LINE @ fit.x))


def brier(died: Response, chance: Floats) -> Measure:
    """The mean square of the chance of death less the outcome, which is 1 for a death within the horizon and else 0.

    Parameters
    ----------
    died : Response
        Each row's stand-in for dying within the horizon, from `Lifetimes.died`.
    chance : float array, shape (rows,)
        The chances, which the influences take as given. A row with NaN is left out.

    Examples
    --------
    >>> from waitmark.stats.lifetimes import known_lifetimes
    >>> brier(known_lifetimes(floats([10, 400]), 365).died(), floats([0.5, 0])).estimate
    0.125
    """
    if not (known := ~np.isnan(chance)).any():
        return Measure(np.nan, np.zeros(len(chance)))
    chance = np.where(known, chance, 0)
    by_dying = 1 - 2 * chance  # the square is linear in an outcome of 0 or 1, so the stand-in can take its place
    return Response(chance**2 + by_dying * died.values, by_dying * died.slopes, died.model_influence).mean(known)
