"""Penalised smooth terms: their basis, their penalties, and the choice of those from the data.

A smooth term is a cubic P-spline (Eilers & Marx 1996), written so that each coefficient is the rise from one B-spline's
coefficient to the next. Equal coefficients give a straight line, and coefficients of one sign a monotone curve.

One penalty is on the differences between the coefficients, which bend the curve. A second is on their mean, so that a
useless term can vanish (Marra & Wood 2011).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from waitmark.stats.arrays import Floats, floats, ints
from waitmark.stats.rank import inverse_information

PIECES = 5  # of equal length, between the bounds
COLUMNS = PIECES + 2
_FIRST_PENALTIES = (1.0, 0.1)  # light ones, for the fit from which the choice begins
_ROUNDS, _UPDATES = 2, 25  # fits, and updates of the penalties after each. Fixed counts keep the result continuous
_RANGE = 1e4  # a penalty stays within this factor of the information in its term

# Turned by these directions, a term's coefficients have a diagonal penalty. The first is the straight line.
_ROUGHNESS, _DIRECTIONS = np.linalg.eigh(np.diff(np.eye(COLUMNS)) @ np.diff(np.eye(COLUMNS)).T)
_WEIGHTS = np.append(1.0, _ROUGHNESS[1:])


def basis(position: Floats) -> list[Floats]:
    """The columns of a smooth term at positions from 0 to 1. Each rises from 0 to 1 over three pieces.

    >>> np.sum(basis(floats([0, 0.1, 0.5, 1])), axis=0).round(6).tolist()  # equal coefficients give a straight line
    [1.0, 1.5, 3.5, 6.0]
    """
    columns = []
    for start in range(-2, PIECES):
        whole, later, last = (np.maximum(np.minimum(PIECES * position - start, 3) - j, 0) for j in range(3))
        columns.append(floats((whole * whole * whole - 3 * later * later * later + 3 * last * last * last) / 6))
    return columns


@dataclass(frozen=True)
class Smooth:
    """One smooth term of a design. A fit chooses the `penalties` unless they are given, and then fills in the rest."""

    name: str
    columns: tuple[int, ...]
    direction: int = 0  # 1 if a higher value must never be better, -1 if it must never be worse
    penalties: tuple[float, float] | None = None  # on the bends, and on the straight line
    allowances: tuple[float, float] = (1.0, 1.0)  # the multiples of those that allow for their bias in a variance
    freedom: float = float("nan")  # the effective number of coefficients: 0 for nothing, 1 for a straight line


def penalty_matrix(smooths: Sequence[Smooth], size: int) -> Floats:
    """The matrix S with which a fit maximises its likelihood less b'Sb / 2."""
    matrix = np.zeros((size, size))
    for smooth in smooths:
        diagonal = _diagonal(*smooth.penalties or _FIRST_PENALTIES)
        matrix[np.ix_(smooth.columns, smooth.columns)] = _DIRECTIONS * diagonal @ _DIRECTIONS.T
    return matrix


def _diagonal(bend: float, line: float) -> Floats:
    return floats(_WEIGHTS * np.append(line, np.full(COLUMNS - 1, bend)))


def bias_variance(smooths: Sequence[Smooth], inverse_bread: Floats) -> Floats:
    """What the penalties add to a sandwich variance. They stand for a prior, to allow for their bias (Nychka 1988).

    The prior is kept diagonal. As a full matrix, a line that is shrunk to nothing would round away that of the bends.
    """
    variance = np.zeros_like(inverse_bread)
    for smooth in smooths:
        turned = inverse_bread[:, list(smooth.columns)] @ _DIRECTIONS
        variance += turned * _diagonal(*np.multiply(smooth.penalties or _FIRST_PENALTIES, smooth.allowances)) @ turned.T
    return variance


def signs(smooths: Sequence[Smooth], size: int) -> Floats:
    """The sign that each coefficient must keep in a model of a hazard, or 0 if it is free. Negate it for days."""
    found = np.zeros(size)
    for smooth in smooths:
        found[list(smooth.columns)] = smooth.direction
    return found


def with_signs(coef: Floats, signs: Floats) -> Floats:
    """The coefficients, with 0 in place of any that has the wrong sign."""
    return floats(np.where(coef * signs < 0, 0.0, coef))


def newton_step(curvature: Floats, score: Floats, coef: Floats, signs: Floats) -> Floats:
    """The step from `coef` that maximises the quadratic with this score and curvature, and keeps these signs."""
    if not signs.any():
        return floats(np.linalg.solve(curvature, score))
    from scipy.optimize import lsq_linear  # slow to import, and seldom needed

    unit = np.sqrt(np.diag(curvature))
    root = np.linalg.cholesky(curvature / np.outer(unit, unit))
    bounds = np.where(signs > 0, -coef * unit, -np.inf), np.where(signs < 0, -coef * unit, np.inf)
    return floats(lsq_linear(root.T, np.linalg.solve(root, score / unit), bounds, method="bvls", tol=1e-14).x / unit)


class Trial(NamedTuple):
    """A fit at some penalties: its coefficients, and its sandwich's bread and meat without those penalties."""

    coef: Floats
    bread: Floats
    meat: Floats


def choose_penalties(
    smooths: Sequence[Smooth], fit: Callable[[Sequence[Smooth]], Trial], worse: int
) -> tuple[Smooth, ...]:
    """Choose the terms' penalties from the data, unless they have them already. `fit` fits the model at given ones.

    It is the Fellner-Schall update (Wood & Fasiolo 2017): with b a term's penalised coefficients,

        penalty = dispersion x effective number of coefficients / b'Sb.

    A person's rows are correlated, and a response that allows for censoring has no known variance. So the dispersion is
    that of the sandwich, tr(S V meat V) / tr(S V bread V), where V is the inverse of the penalised bread.

    The fits on the way leave every sign free, and b has 0 in place of a wrong one. `worse` is the sign of a coefficient
    that shortens life: 1 for a hazard, and -1 for days.
    """
    if all(smooth.penalties for smooth in smooths):
        return tuple(smooths)
    chosen = [replace(smooth, direction=0, penalties=_FIRST_PENALTIES) for smooth in smooths]
    for _ in range(_ROUNDS):
        trial = fit(chosen)
        chosen = _updated(chosen, trial, worse * signs(smooths, len(trial.coef)))
    return tuple(replace(new, direction=old.direction) for new, old in zip(chosen, smooths, strict=True))


def _updated(smooths: Sequence[Smooth], trial: Trial, kept: Floats) -> list[Smooth]:
    """Update the penalties on the quadratic approximation to one fit, which needs no further pass over the data."""
    size, own = len(trial.coef), ints([j for smooth in smooths for j in smooth.columns])
    turn = np.eye(size)
    for smooth in smooths:
        turn[np.ix_(smooth.columns, smooth.columns)] = _DIRECTIONS
    target = turn.T @ (trial.bread + penalty_matrix(smooths, size)) @ trial.coef
    bread, meat = turn.T @ trial.bread @ turn, turn.T @ trial.meat @ turn
    # Penalty 2k is on the bends of term k, and penalty 2k + 1 on its line.
    part = 2 * np.repeat(np.arange(len(smooths)), COLUMNS) + np.tile(np.arange(COLUMNS) == 0, len(smooths))
    weight, penalties = np.tile(_WEIGHTS, len(smooths)), np.ravel([smooth.penalties or () for smooth in smooths])
    information = np.repeat(np.diag(bread)[own].reshape(-1, COLUMNS).sum(axis=1), 2) + 1e-9

    def summed(values: Floats) -> Floats:
        return floats(np.maximum(np.bincount(part, values), 1e-100))

    for update in range(_UPDATES + 1):
        ridge = np.bincount(own, weight * penalties[part], size)
        inverse = inverse_information(bread + np.diag(ridge))[own]
        freedom = summed((inverse * bread[own]).sum(axis=1))
        dispersions = summed(weight * (inverse @ meat * inverse).sum(axis=1))
        dispersions /= summed(weight * (inverse @ bread * inverse).sum(axis=1))
        if update < _UPDATES:
            coef = with_signs((inverse @ target).reshape(-1, COLUMNS) @ _DIRECTIONS.T, kept[own].reshape(-1, COLUMNS))
            wanted = dispersions * freedom / summed(weight * (coef @ _DIRECTIONS).ravel() ** 2)
            penalties = np.clip(wanted, information / _RANGE**2, information * _RANGE)
    # A line or a bend that is no larger than its own noise may be shrunk to nothing, and would then seem known exactly.
    # So the prior's variance is widened by that noise: of the line, and of the simplest bend.
    precision = ((1 / inverse[np.arange(len(own)), own] - ridge[own]) / weight).reshape(-1, COLUMNS)[:, [1, 0]].ravel()
    allowances = dispersions * (1 + penalties / np.maximum(precision, information / 1000))
    pairs = (map(tuple, values.reshape(-1, 2).tolist()) for values in (penalties, allowances, freedom))
    return [
        replace(smooth, penalties=chosen, allowances=allowed, freedom=sum(free))
        for smooth, chosen, allowed, free in zip(smooths, *pairs, strict=True)
    ]


def averaged(fits: Sequence[Sequence[Smooth]]) -> tuple[Smooth, ...]:
    """The smooth terms of a pooled fit: the first data set's, with the mean effective number of coefficients."""
    return tuple(replace(own[0], freedom=float(np.mean([x.freedom for x in own]))) for own in zip(*fits, strict=True))


def as_one_column(x: Floats, coef: Floats | None = None) -> Floats:
    """A smooth term's columns as one: its curve at these coefficients or, if that is nearly flat, its straight line."""
    return floats(x @ (np.ones(COLUMNS) if coef is None or np.abs(coef).max() < 1e-4 else coef))
