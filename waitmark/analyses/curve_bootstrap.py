"""The weighted survival curve's bootstrap by person, which refits the censoring models (Tayob & Murray 2017, 4)."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from waitmark.analyses.findings import Findings, Notice
from waitmark.analyses.futures import Future
from waitmark.analyses.missing.pooling import pool_survival
from waitmark.analyses.steps import batches, each_set, submit_parts, submit_uncached
from waitmark.analyses.urgency.bootstrap import BATCH, MAX_FAILED_SHARE, MIN_SAMPLES, resample
from waitmark.analyses.waitlist import Waitlist, draws_per_set
from waitmark.analyses.weighting import CensoringTables, fit_weights
from waitmark.errors import WaitmarkError
from waitmark.messages import Message
from waitmark.stats.arrays import Floats
from waitmark.stats.curves import Curve, ipcw_survival


class Spread(NamedTuple):
    """How the curves of the resamples that were `fitted` differ from the cohort's, as sums at each of its times."""

    fitted: int
    differences: Floats
    squares: Floats


def bootstrapped_curve(waitlist: Waitlist, curves: Sequence[Future[Curve]], resamples: int) -> Future[Findings]:
    """Submit the resamples of each completed set's weighted curve, and the step that gives the curve their errors."""
    each = draws_per_set(resamples, len(curves), at_least=MIN_SAMPLES)

    def of_set(number: int) -> list[Future[Spread]]:
        given = (waitlist.censoring[number].tables, curves[number], waitlist.seed(number))
        return submit_parts("bootstrap:survival", refit_curve, batches(each, BATCH), *given)

    spreads = each_set(of_set, range(len(curves)))
    return submit_uncached("findings:survival-bootstrap", gather_bootstrap, list(curves), spreads, each)


def refit_curve(numbers: range, tables: CensoringTables, curve: Curve, seed: int) -> Spread:
    """Fit the censoring models and the weighted curve to each of the numbered resamples."""
    person, found = tables.cohort.result().person, []
    for number in numbers:
        own = tables.take(*resample(person, np.random.default_rng([seed, number])))
        with suppress(WaitmarkError):  # `gather_bootstrap` counts the failures
            cohort, paths = own.cohort.result(), fit_weights(own).paths.result()
            found.append(ipcw_survival(cohort.follow_up, cohort.died, paths, cohort.entry).at(curve.times).survival)
    differences = np.reshape(found, (len(found), len(curve.times))) - curve.survival
    return Spread(len(found), differences.sum(axis=0), (differences**2).sum(axis=0))


def gather_bootstrap(curves: Sequence[Curve], spreads: Sequence[Sequence[Spread]], each: int) -> Findings:
    """The weighted curve with the standard deviation of its resamples as its error, pooled over the completed sets.

    `each` resamples were tried in each set. If too many failed, the curve keeps the errors that it has.
    """
    totals = [Spread._make(map(sum, zip(*parts, strict=True))) for parts in spreads]
    tried, fitted = each * len(curves), sum(own.fitted for own in totals)
    failure = f"The bootstrap of the weighted curve failed in {tried - fitted} of {tried} resamples."
    if min(own.fitted for own in totals) < (1 - MAX_FAILED_SHARE) * each:
        message = Message(f"{failure} So its interval is not the bootstrap's, and treats the weights as known.")
        return Findings(warnings=(Notice("failed-resamples", message),))
    message = Message(f"{failure} Its interval comes from the rest, and may be too short.")
    return Findings(
        curves={"ipcw": pool_survival([_with_spread(*pair) for pair in zip(curves, totals, strict=True)])},
        facts={"curve_resamples": fitted},
        warnings=(Notice("failed-resamples", message),) * (fitted < tried),
    )


def _with_spread(curve: Curve, spread: Spread) -> Curve:
    variance = (spread.squares - spread.differences**2 / spread.fitted) / (spread.fitted - 1)
    return replace(curve, se=np.sqrt(np.maximum(variance, 0)), df=float(spread.fitted - 1))
