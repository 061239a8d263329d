"""Checks the urgency model's shape, by its mean residuals in bins of each number, the prediction and the wait."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pandas as pd

from waitmark.analyses.assumptions.added_terms import curve_terms, new_terms, numbers_in, with_terms
from waitmark.analyses.assumptions.bins import (
    TENTHS,
    bins_of_candidates,
    candidates_in,
    even_cuts,
    faults,
    means_in,
    merged,
)
from waitmark.analyses.findings import Check, Findings, Part, Spare, one_check
from waitmark.analyses.futures import Known
from waitmark.analyses.steps import submit
from waitmark.analyses.urgency.chain import Urgency
from waitmark.analyses.urgency.regression import Regressions, same_regression
from waitmark.analyses.waitlist import Waitlist
from waitmark.settings import UrgencySettings
from waitmark.settings.methods import URGENCY_METHODS
from waitmark.stats.arrays import Floats, Ints, count_distinct, floats, group_sums, narrow
from waitmark.stats.skewness import skewed_inference
from waitmark.warehouse.cohort import Cohort
from waitmark.warehouse.extract import WAITED
from waitmark.warehouse.windows import Windows
from waitmark.wording import listing

ASSUMPTION, CHECK = "The urgency model has the right shape", "Mean residuals by each number, prediction and time waited"
_not_checked = partial(one_check, ASSUMPTION, CHECK, "not checked")
PREDICTION, TIME_WAITED = "(prediction)", "(time waited)"
MATTERS = 0.02  # a mean residual matters from this share of the horizon
MATTERS_ON_LOG = 0.05  # and on the log scale from this, which is about 5% of the days
DEATHS_PER_BIN, FEWEST_BINS = 15, 3


def shape_findings(waitlist: Waitlist, urgency: Urgency) -> Part:
    """Submit the check of the urgency model's shape on the first completed set, and the table `residuals`.

    The primary method is checked or, if that is a Cox model, another. The check fails if a bin's mean residual is
    significant among all the bins, and is at least `MATTERS` of the horizon. Its action then gives the formula with a
    curve in each number at fault.

    >>> from waitmark.simulate.model_checks import check_of, curved, open_checked
    >>> check_of("shape", *open_checked(np.random.default_rng(1), curved)).status
    'fails'
    """
    if (method := checked_method(urgency.settings)) is None:
        return Known(_not_checked("A Cox model has no response from which to take residuals."))
    fit, supplies_waited = urgency.fits[method][0], waitlist.extract.supplies(WAITED)
    fitted = (waitlist.cohort, fit.inputs.rows, fit.regressions)
    table = submit("assumptions:residuals", binned_residuals, *fitted, fit.responses, supplies_waited=supplies_waited)
    found = submit("assumptions:curves", judge_shape, table, *fitted, urgency.settings, supplies_waited=supplies_waited)
    return Spare(found, lambda error: _not_checked(f"The residuals cannot be computed: {error}"))


def judge_shape(
    table: pd.DataFrame,
    cohort: Cohort,
    rows: Windows,
    regressions: Regressions,
    settings: UrgencySettings,
    *,
    supplies_waited: bool,
) -> Findings:
    """Judge the table of `binned_residuals` and, if it fails, find the curves that the formula lacks."""
    if _bin_count(cohort, rows) < FEWEST_BINS:
        return _not_checked("There are too few deaths to divide among bins.")
    if table.empty:
        return _not_checked("No number, prediction or time waited divides the candidates into bins.")
    table = table.assign(method=checked_method(settings))[["method", *table.columns]]
    check = _verdict(settings, table, partial(_action, settings, rows, regressions, supplies_waited))
    return Findings(tables={"residuals": table}, checks=(check,))


def _bin_count(cohort: Cohort, rows: Windows) -> int:
    return min(count_distinct(rows.candidate[rows.deaths(cohort)]) // DEATHS_PER_BIN, TENTHS)


def checked_method(settings: UrgencySettings) -> str | None:
    """The primary method or, if that has no response, the doubly robust one, or else the first that has."""
    choices = (settings.primary, "dr-windows", *settings.methods)
    return next((x for x in choices if x in settings.methods and not URGENCY_METHODS[x].is_cox), None)


def binned_residuals(
    cohort: Cohort,
    rows: Windows,
    regressions: Regressions,
    responses: Sequence[Floats],
    *,
    supplies_waited: bool,
) -> pd.DataFrame:
    """Tabulate the mean residual, with its 95% interval, in up to ten bins of each thing that it is set against.

    A residual is the response less the fitted mean: in days, or on the log scale in log days. There is one response
    and one fit for each completed data set of an imputation, and their results are pooled by Rubin's rules.
    """
    if (bins := _bin_count(cohort, rows)) < FEWEST_BINS:
        return pd.DataFrame()
    x = regressions.encoding.matrix(rows.covariates)
    predictor = floats(x @ np.mean([fit.coef for fit in regressions.fits], axis=0))
    against = numbers_in(regressions.encoding.formula, rows.covariates)
    if supplies_waited:
        against.pop(WAITED, None)
    against |= {PREDICTION: regressions.model().days_at(predictor), TIME_WAITED: rows.start}
    binned = {name: bins_of_candidates(own, even_cuts(bins), rows.candidate) for name, own in against.items()}
    binned = {name: merged(own, np.bincount, len(rows) / bins / 3) for name, own in binned.items()}
    binned = {name: narrow(own) for name, own in binned.items() if own.any()}
    if not binned:
        return pd.DataFrame()
    table = pd.concat([_described(name, own, against[name], rows) for name, own in binned.items()], ignore_index=True)
    means, variances, thirds = _moments(cohort, rows, regressions, responses, x, list(binned.values()))
    between = (1 + 1 / len(means)) * means.var(axis=0, ddof=1) if len(means) > 1 else 0.0
    mean, variance = means.mean(axis=0), variances.mean(axis=0) + between
    unit = "log days" if regressions.scale == "log" else "days"
    table = table.assign(unit=unit, residual=mean, **skewed_inference(mean, variance, thirds.mean(axis=0), null=0))
    # A bin that has a term to itself is fitted exactly, and says nothing.
    is_free = pd.Series(variance > 1e-12 * responses[0].var())
    table["p"] = table["p"].where(is_free, 1)
    return table[is_free.groupby(table["against"]).transform("any")].reset_index(drop=True)


def _described(name: str, bins: Ints, values: Floats, rows: Windows) -> pd.DataFrame:
    counts, means = candidates_in(bins, rows.candidate), means_in(bins, values)
    return pd.DataFrame({"against": name, "bin": np.arange(len(counts)) + 1, "candidates": counts, "mean": means})


def _moments(
    cohort: Cohort,
    rows: Windows,
    regressions: Regressions,
    responses: Sequence[Floats],
    x: Floats,
    binnings: Sequence[Ints],
) -> tuple[Floats, Floats, Floats]:
    """Each response's mean residual in each bin, with its sandwich variance and third moment by person.

    Each of `binnings` gives every row a bin. A person moves a bin's mean by their own residuals, and by what
    they do to the coefficients. The error that doubly robust responses share through the working model is left
    out: it lies nearly all along the formula's own terms, where the coefficients absorb it.
    """
    person, horizon = cohort.person[rows.candidate], rows.horizon
    regression, scale = same_regression(regressions, cohort, rows), regressions.scale
    people, counts = int(person.max()) + 1, [np.bincount(bins) for bins in binnings]
    moments, by_coefficient = [], list[Floats]()
    for fit, response in zip(regressions.fits, responses, strict=True):
        fitted, slope = floats(x @ fit.coef), None
        if scale == "logit":
            fitted = regressions.model().days_at(fitted)
            slope = fitted * (1 - fitted / horizon)
        if slope is not None or not by_coefficient:
            by_coefficient = [group_sums(x, bins, weight=slope).T for bins in binnings]
        residual, on_coefficients, own = response - fitted, regression.influence(response), []
        for bins, count, moved in zip(binnings, counts, by_coefficient, strict=True):
            mean, cell = np.bincount(bins, residual) / count, person * len(count) + bins
            influence = floats(np.bincount(cell, residual - mean[bins], people * len(count))).reshape(people, -1)
            influence -= on_coefficients @ moved
            squares = influence * influence
            own.append([mean, squares.sum(axis=0) / count**2, np.einsum("ij,ij->j", squares, influence) / count**3])
        moments.append(np.hstack(own))
    means, variances, thirds = np.transpose(moments, (1, 0, 2))
    return floats(means), floats(variances), floats(thirds)


def size_that_matters(unit: str, horizon: float) -> float:
    """The least mean residual for which the check can fail, in the table's `unit`."""
    return MATTERS * horizon if unit == "days" else MATTERS_ON_LOG


def shape_faults(table: pd.DataFrame, horizon: float) -> pd.DataFrame:
    """The rows of `residuals` for which the check fails."""
    return faults(table, table["residual"].abs() >= size_that_matters(table["unit"].iloc[0], horizon))


def _verdict(settings: UrgencySettings, table: pd.DataFrame, action: Callable[[list[str]], str]) -> Check:
    method, size, is_log = checked_method(settings), table["residual"].abs(), settings.scale == "log"
    whose = "" if method == settings.primary else f" These are the residuals of {method}, since a Cox model has none."
    found = shape_faults(table, settings.horizon)
    if found.empty:
        largest = _amount(table["residual"].iloc[int(size.argmax())], is_log)[1:] + ("" if is_log else " days")
        is_small = size.max() < size_that_matters(table["unit"].iloc[0], settings.horizon)
        why = "too small to matter" if is_small else "within chance"
        return Check(ASSUMPTION, CHECK, "passes", f"The largest mean residual, {largest}, is {why}.{whose}")
    found = found.loc[found["residual"].abs().sort_values(ascending=False).index].drop_duplicates("against")
    worst, names = found.iloc[0], list(found["against"])
    amount, lower, upper = (_amount(worst[column], is_log) for column in ("residual", "lower", "upper"))
    result = (
        f"{amount[1:]} {'more' if worst['residual'] > 0 else 'fewer'} days are lived than predicted where "
        f"{_spoken(names[0])} averages {float(format(worst['mean'], '.3g')):g} (95% interval {lower} to {upper})."
    )
    others = f" The residuals also depend on {listing(map(_spoken, names[1:]))}." if names[1:] else ""
    return Check(ASSUMPTION, CHECK, "fails", result + others + whose, action(names))


def _amount(residual: float, is_log: bool) -> str:
    """A residual with its sign, to two digits: in days, or from the log scale as a percentage."""
    value = 100 * np.expm1(residual) if is_log else residual
    return f"{float(f'{value:.2g}'):+g}{'%' if is_log else ''}"


def _spoken(name: str) -> str:
    return {PREDICTION: "the prediction", TIME_WAITED: "the time waited"}.get(name, name)


def _action(
    settings: UrgencySettings, rows: Windows, regressions: Regressions, supplies_waited: bool, names: list[str]
) -> str:
    """What to advise. A wrong correlation or scale bends the residuals everywhere, so it is named before any curve."""
    formula, steps = regressions.encoding.formula, []
    if regressions.correlation != "independence":
        steps.append('Set correlation = "independence" in [urgency], since any other biases a fit on windows.')
    if PREDICTION in names and settings.scale != "logit":
        steps.append('Try scale = "logit" in [urgency] first, which keeps predictions within the horizon.')
    no_curve = (PREDICTION,) if supplies_waited else (PREDICTION, TIME_WAITED)
    curved = [name for name in names if name not in no_curve]
    terms = curves_for(rows, formula, curved) if curved else {}
    if terms:
        added = [term for own in terms.values() for term in own]
        steps.append(f"Add a curve in {listing(map(_spoken, terms))}. In [urgency], set {with_terms(formula, added)}")
        if TIME_WAITED in terms and (first := settings.first_window_methods):
            steps[-1] += f" and take {listing(first)} out of methods, since nobody has waited at listing."
    return " ".join(steps) or "No curve in one number is called for. Look for a missing interaction or column."


def curves_for(rows: Windows, formula: str, names: Sequence[str]) -> dict[str, list[str]]:
    """The terms that would add a curve in each of these numbers. One to which nothing can be added is left out."""
    frame = rows.covariates.assign(**{WAITED: rows.start}) if TIME_WAITED in names else rows.covariates
    offered = {}
    for name in names:
        column = WAITED if name == TIME_WAITED else name
        offered[name] = curve_terms(formula, column, floats(frame[column]), rows.candidate)
    kept = new_terms(formula, [term for own in offered.values() for term in own], frame)
    return {name: new for name, own in offered.items() if (new := [term for term in own if term in kept])}
