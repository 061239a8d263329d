"""Checks overlap: whether like candidates are still waiting, to stand in for those who were transplanted."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice

import numpy as np
import pandas as pd

from waitmark.analyses.assumptions.bins import (
    TENTHS,
    bins_of_candidates,
    candidates_in,
    even_cuts,
    faults,
    means_in,
    places_in_list,
    urgency_of,
    urgency_range,
)
from waitmark.analyses.assumptions.transplants import why_no_model
from waitmark.analyses.findings import Check, Findings, Part, Spare, one_check
from waitmark.analyses.futures import Known, derive
from waitmark.analyses.steps import submit
from waitmark.analyses.urgency.chain import Urgency
from waitmark.analyses.urgency.models import DaysModel
from waitmark.analyses.waitlist import Waitlist
from waitmark.settings.methods import URGENCY_METHODS
from waitmark.stats.arrays import Floats, Ints, floats
from waitmark.stats.doubly_robust import other_exits
from waitmark.stats.paths import hazards_through
from waitmark.stats.skewness import skewed_inference
from waitmark.stats.weights import HazardPaths, weights_after
from waitmark.warehouse.cohort import Cohort
from waitmark.warehouse.windows import Windows

ASSUMPTION, CHECK = "Candidates like the transplanted are still waiting", "Weighted follow-up by tenth of urgency"
_not_checked = partial(one_check, ASSUMPTION, CHECK, "not checked")
MATTERS = 0.8  # overlap is poor where weighted follow-up accounts for less than this share of the window
SICKEST = 0.03  # the share of the windows that is set apart as the most urgent
_TIMES = 12  # in the window, at which the weights are summed


def overlap_findings(waitlist: Waitlist, urgency: Urgency) -> Part:
    """Submit the check of overlap, on the primary method's windows in the first completed set, and the table `overlap`.

    The weights let those who stay stand in for those who leave. Where enough stay, the weights of a group's living and
    dead add up to its size on every day of the window. The check fails if, over the window, they add up to less than
    `MATTERS` of some group, and to significantly less than all of it.

    >>> from waitmark.simulate.model_checks import check_of, open_checked, sickest_first
    >>> check_of("overlap", *open_checked(np.random.default_rng(1), sickest_first)).status
    'fails'
    """
    if reason := why_no_model(waitlist):
        return Known(_not_checked(reason))
    fit, censoring = urgency.primary, waitlist.censoring[0]
    inputs = (waitlist.cohort, fit.inputs.rows, fit.model, censoring.paths)
    table = submit("assumptions:overlap", overlap_table, *inputs, events=censoring.settings.modelled_exits)
    found = derive(_findings, table, urgency.settings.primary)
    return Spare(found, lambda error: _not_checked(f"The weights cannot be summed: {error}"))


def _findings(table: pd.DataFrame, method: str) -> Findings:
    if len(table) < 2:
        return _not_checked("The candidates are too few, or too alike, to divide by urgency.")
    return Findings(tables={"overlap": table}, checks=(_verdict(table, method),))


def overlap_table(
    cohort: Cohort, rows: Windows, model: DaysModel, paths: HazardPaths, *, events: Sequence[str]
) -> pd.DataFrame:
    """Tabulate, by urgency, the share of the window that weighted follow-up accounts for, and who is left at its end.

    The interval is by person, and takes the weights as known. `events` are the exits that `paths` covers.
    """
    x = model.encoding.matrix(rows.covariates)
    bins = bins_of_candidates(urgency_of(model, x), np.append(even_cuts(TENTHS), 1 - SICKEST), rows.candidate)
    person, sizes, days = cohort.person[rows.candidate], np.bincount(bins), model.unclipped_days(x)
    del x
    weights = known_weights(cohort, rows, paths, np.append((np.arange(_TIMES) + 0.5) / _TIMES, 1), events)
    accounted = floats(sum(islice(weights, _TIMES)) / _TIMES)
    share, last = means_in(bins, accounted), next(weights) * ~rows.deaths(cohort)
    influence, squares = _by_person(accounted - share[bins], bins, person) / sizes, _by_person(last, bins, person) ** 2
    inference = skewed_inference(share, (influence**2).sum(axis=0), (influence**2 * influence).sum(axis=0), null=1)
    return pd.DataFrame(
        {
            "bin": np.arange(len(sizes)) + 1,
            "candidates": candidates_in(bins, rows.candidate),
            **places_in_list(sizes),
            "mean_days": means_in(bins, np.clip(days, 0, rows.horizon)),
            "accounted": share,
            **inference | {"lower": np.maximum(inference["lower"], 0)},
            "at_risk": candidates_in(bins[last > 0], rows.candidate[last > 0], len(sizes)),
            "effective_size": np.bincount(bins, last) ** 2 / np.maximum(squares.sum(axis=0), 1),
        }
    )


def known_weights(
    cohort: Cohort, rows: Windows, paths: HazardPaths, shares: Floats, events: Sequence[str]
) -> Iterator[Floats]:
    """Yield the windows' weights at each of these shares of the horizon, with 0 for one that has been censored.

    The dead keep the weight that they died with. As in the doubly robust response, the exits that `paths` leaves out
    are taken as independent and get a weight of their own, and the cap applies to the product.
    """
    end, is_censored = cohort.follow_up[rows.candidate], rows.censorings(cohort)
    times, jumps = other_exits(cohort.follow_up, ~cohort.died & ~cohort.censored_by(events), cohort.entry)
    other = np.append(0, np.cumsum(jumps))
    spent = other[np.searchsorted(times, rows.start, side="right")] + hazards_through(paths, rows.candidate, rows.start)
    for share in shares:
        time = rows.end if share == 1 else rows.start + share * rows.horizon
        at = floats(np.minimum(time, end))
        weight = weights_after(paths, rows.candidate, at, spent - other[np.searchsorted(times, at)])
        yield floats(np.where(is_censored & (end < time), 0, weight))


def _by_person(values: Floats, bins: Ints, person: Ints) -> Floats:
    """The total of the values for each person (rows) in each bin (columns)."""
    count = int(bins.max()) + 1
    totals = np.bincount(person * count + bins, values, (person.max() + 1) * count)
    return floats(totals.reshape(-1, count))


def overlap_faults(table: pd.DataFrame) -> pd.DataFrame:
    """The rows of `overlap` for which the check fails."""
    return faults(table, table["accounted"] < MATTERS)


def _verdict(table: pd.DataFrame, method: str) -> Check:
    found = overlap_faults(table)
    if found.empty:
        least = min(table["accounted"].min(), 1)
        doubt = ", and the shortfall is within chance" if least < MATTERS else ""
        result = f"Weighted follow-up accounts for {least:.0%} or more of the window in each group{doubt}."
        return Check(ASSUMPTION, CHECK, "passes", result)
    worst = found.iloc[int(found["accounted"].argmin())]
    result = (
        f"{worst['accounted']:.0%} of the window is accounted for by weighted follow-up among "
        f"{urgency_range(worst)} (95% interval {worst['lower']:.0%} to {worst['upper']:.0%})."
    )
    if len(found) > 1:
        result += (
            f" It is under {MATTERS:.0%} in groups that hold {found['share_of_windows'].sum():.0%} of the windows."
        )
    kind = URGENCY_METHODS[method]
    if kind.estimator == "doubly-robust":
        rest = "For the rest, their days come from the working model: see whether another urgency.working changes them."
    elif kind.imputes:
        rest = "For the rest, their days come from donors who may be less ill: compare the result with dr-windows."
    else:
        rest = "Nothing stands in for the rest, so their days may be overstated: compare the result with dr-windows."
    return Check(ASSUMPTION, CHECK, "fails", result, f"{rest} A shorter horizon leans less on what was not observed.")
