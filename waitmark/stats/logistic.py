"""The logistic model of who is selected, which allows for groups whose selection is certain."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from waitmark.errors import ModelError
from waitmark.library_warnings import ignoring_warnings
from waitmark.stats.arrays import Bools, Floats, Ints, floats, ints, weighted_gram
from waitmark.stats.estimate import Estimate
from waitmark.stats.rank import require_full_rank
from waitmark.wording import counted, listing

_STEPS = 20  # enough for finite coefficients, and too few for infinite ones to make the information singular
# A row whose log odds would still move by more than this is separated: the terms predict its selection perfectly.
# Newton's method moves such a row by about 1 at every step, for ever.
_MOVING = 1e-4
_NO_CONVERGENCE = "no convergence. Transform extreme covariates, or use fewer terms."


@dataclass(frozen=True, kw_only=True)
class LogisticFit(Estimate):
    """A fitted logistic model of selection.

    The coefficients describe only the candidates whose selection is uncertain. `fit_logistic` gives the inverse
    information as `cov`.
    """

    columns: Ints  # the columns of the design that have a coefficient
    probability: Floats  # each row's fitted chance of selection
    is_certain: Bools  # the rows whose probability is exactly 1, or 0
    separating: tuple[str, ...]  # the terms that mark those rows


def fit_logistic(
    x: Floats, selected: Bools, terms: Sequence[str], *, allow_never: bool = False, weight: Floats | None = None
) -> LogisticFit:
    """Fit a logistic regression of `selected` on `x`, one of whose terms must be "Intercept".

    Rows that the terms predict perfectly are given a probability of exactly 1 or 0, and the rest are fitted. No weight
    can stand in for a group that is never selected, so such a group raises `ModelError` unless `allow_never` is set.
    `weight` gives each row a positive case weight.
    """
    if selected.all() or not selected.any():
        who = "every" if selected.any() else "no"
        raise ModelError(f"{who} candidate is selected, so selection cannot be modelled. Check who counts as selected.")
    _require_distinct(x, terms)
    is_certain, predictor = np.zeros(len(x), bool), np.zeros(len(x))
    while not is_certain.all():
        rows = np.flatnonzero(~is_certain)
        columns = _dependence(x[rows])[0]
        basis, triangle = np.linalg.qr(x[np.ix_(rows, columns)])
        own = None if weight is None else weight[rows]
        predictor[rows], step = _maximise(basis, selected[rows], predictor[rows], own)
        separated = np.where(selected[rows], step, -step) > _MOVING
        if np.abs(step[~separated]).max(initial=0) > _MOVING:
            raise ModelError(_NO_CONVERGENCE)
        if not separated.any():
            break
        is_certain[rows[separated]] = True
        if not allow_never and (is_certain & ~selected).any():
            direction = np.zeros(len(terms))
            direction[columns] = np.linalg.solve(triangle, basis.T @ step)
            raise _never_selected(x, is_certain & ~selected, direction, terms)
    else:
        raise ModelError("the terms predict every candidate's selection exactly. Use fewer terms.")
    probability = np.where(is_certain, selected, expit(predictor))
    back, variance = np.linalg.inv(triangle), probability * (1 - probability) * (1.0 if weight is None else weight)
    return LogisticFit(
        terms=tuple(terms[j] for j in columns),
        coef=back @ (basis.T @ predictor[rows]),
        cov=back @ np.linalg.solve(weighted_gram(basis, variance[rows]), back.T),
        columns=columns,
        probability=probability,
        is_certain=is_certain,
        separating=_named(_dependence(x[rows])[1], terms) if is_certain.any() else (),
    )


def _maximise(basis: Floats, selected: Bools, predictor: Floats, weight: Floats | None) -> tuple[Floats, Floats]:
    """Fit on the orthonormal columns `basis`. Returns the log odds, and what one more Newton step would add to them."""
    case = 1.0 if weight is None else weight
    with np.errstate(all="ignore"):
        try:
            fitted = floats(basis @ _newton(basis, floats(selected), basis.T @ predictor, weight))
            residual = case * np.where(selected, expit(-fitted), -expit(fitted))
            information = weighted_gram(basis, case * expit(fitted) * expit(-fitted))
            step = basis @ np.linalg.solve(information, basis.T @ residual)
        except np.linalg.LinAlgError:
            raise ModelError(_NO_CONVERGENCE) from None
    if not np.isfinite(step).all():
        raise ModelError(_NO_CONVERGENCE)
    return fitted, step


def _newton(basis: Floats, y: Floats, start: Floats, weight: Floats | None) -> Floats:
    """The coefficients after at most `_STEPS` of Newton's method. Of statsmodels' two fitters, one takes weights."""
    from statsmodels.discrete.discrete_model import Logit  # it takes a second to import
    from statsmodels.genmod.families import Binomial
    from statsmodels.genmod.generalized_linear_model import GLM

    with ignoring_warnings():  # after the import, which switches statsmodels' own warnings on
        if weight is None:
            model = Logit(y, basis, check_rank=False, hasconst=False)
            return floats(model.fit(start, maxiter=_STEPS, disp=False, callback=lambda *_: None, ridge_factor=0).params)
        model = GLM(y, basis, Binomial(), var_weights=weight, hasconst=False)
        return floats(model.fit(start, maxiter=_STEPS, tol_criterion="params").params)


def _require_distinct(x: Floats, terms: Sequence[str]) -> None:
    if "Intercept" not in terms:
        raise ModelError("it needs an intercept. Remove the 0 or -1 from its formula.")
    others = [j for j, term in enumerate(terms) if term != "Intercept"]
    centred = x[:, others] - x[:, others].mean(axis=0)
    size = np.einsum("ij,ij->j", x, x)[others]
    require_full_rank(centred.T @ centred, [terms[j] for j in others], size=size * 1e-10)


def _dependence(x: Floats) -> tuple[Ints, list[int]]:
    """Find the linear dependence among the columns of `x`.

    Returns the columns that earlier ones do not determine, and then all the columns that take part in a dependence.
    """
    triangle = np.linalg.qr(x, mode="r")
    triangle = triangle / np.maximum(np.linalg.norm(triangle, axis=0), 1e-300)
    if len(triangle) == x.shape[1] and np.abs(np.diag(triangle)).min() > 1e-9:
        return ints(np.arange(x.shape[1])), []
    kept: list[int] = []
    involved: set[int] = set()
    for j, column in enumerate(triangle.T):
        loading = np.linalg.lstsq(triangle[:, kept], column)[0]
        if np.linalg.norm(column - triangle[:, kept] @ loading) > 1e-9:
            kept.append(j)
        else:
            involved |= {j, *(k for k, load in zip(kept, loading, strict=True) if abs(load) > 1e-7)}
    return ints(kept), sorted(involved)


def _named(columns: Sequence[int], terms: Sequence[str]) -> tuple[str, ...]:
    return tuple(terms[j] for j in columns if terms[j] != "Intercept")


def _never_selected(x: Floats, never: Bools, direction: Floats, terms: Sequence[str]) -> ModelError:
    """The error for a group that is never selected, which names the terms that mark it."""
    pull = np.abs(direction) * x.std(axis=0)
    names = _named(_dependence(x[~never])[1] or np.flatnonzero(pull >= 0.2 * pull.max()).tolist(), terms)
    return ModelError(
        f"a group of {counted(int(never.sum()), 'candidate')}, marked by {listing(names)}, is never selected, so "
        "nobody selected can stand for it. Merge rare levels, remove the term, or leave the group out of the extract."
    )
