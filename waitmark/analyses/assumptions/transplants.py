"""Checks the transplant model, by observed against expected transplants in groups that it was not fitted to."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc, ndtr

from waitmark.analyses.assumptions.added_terms import curve_terms, numbers_in, with_terms
from waitmark.analyses.assumptions.bins import (
    LEVEL,
    TENTHS,
    bins_of_candidates,
    even_cuts,
    faults,
    merged,
    places_in_list,
    urgency_of,
    urgency_range,
)
from waitmark.analyses.censoring import CensoringModel, censoring_sets, in_era
from waitmark.analyses.findings import Check, Findings, Part, Spare, one_check
from waitmark.analyses.futures import Known, results
from waitmark.analyses.steps import submit
from waitmark.analyses.urgency.chain import Urgency
from waitmark.analyses.urgency.models import DaysModel
from waitmark.analyses.waitlist import Waitlist
from waitmark.formulas.design import fit_design
from waitmark.formulas.syntax import parse_formula, smoothed, term_spellings
from waitmark.intake.dates import EPOCH
from waitmark.stats.arrays import Floats, Ints, floats, ints
from waitmark.stats.cox import PartialLikelihood
from waitmark.stats.estimate import critical_value
from waitmark.stats.risk_sets import FixedWeights
from waitmark.stats.smoothing import Smooth
from waitmark.warehouse.cohort import Cohort
from waitmark.warehouse.extract import WAITED
from waitmark.warehouse.intervals import Intervals
from waitmark.warehouse.windows import Windows
from waitmark.wording import listing

ASSUMPTION, CHECK = "The transplant model fits", "Observed against expected transplants, by urgency and period"
_not_checked = partial(one_check, ASSUMPTION, CHECK, "not checked")
URGENCY, PERIOD = "urgency", "period"
MATTERS = 1.25  # a ratio of observed to expected matters from this, or from its reciprocal
PERIODS = 6
FEWEST_EXPECTED = 10  # in a bin
_MOST_ADDED = 3  # the terms that an action names


@dataclass(frozen=True)
class Pieces:
    """Follow-up, cut so that neither model's covariates change within a piece, and no piece spans two periods.

    The censoring models of several eras are taken as one, in which each era has its own columns and baselines.
    """

    sets: FixedWeights  # the censoring model's risk sets
    x: Floats  # the censoring model's design, with a row for each of its intervals
    row: Ints  # each piece's row in that
    coef: Floats
    smooths: tuple[Smooth, ...]
    expected: Floats  # the transplants that the model expects in each piece
    urgency_row: Ints  # each piece's row in the urgency model's intervals
    period: Ints
    day: Floats  # the middle of each piece, on the extract's calendar

    def score(self, added: Floats, row: Ints) -> tuple[Floats, Floats]:
        """The score for adding these columns to the model, and its variance given the fitted coefficients and baseline.

        `row` is each piece's row in `added`. For a column that marks a group, the score is its observed less its
        expected transplants.
        """
        own = len(self.coef)
        x = np.empty((len(row), own + added.shape[1]))
        for part in np.array_split(np.arange(len(row)), len(row) // 2**16 + 1):  # so that no part is held twice
            x[part] = np.hstack([self.x[self.row[part]], added[row[part]]])
        likelihood = PartialLikelihood(x, self.sets, overwrite=True, smooths=self.smooths)
        state = likelihood.at(np.append(self.coef, np.zeros(added.shape[1])))
        information = state.information
        explained = information[own:, :own] @ np.linalg.solve(information[:own, :own], information[:own, own:])
        return state.score[own:], floats(information[own:, own:] - explained)


def transplant_findings(waitlist: Waitlist, urgency: Urgency) -> Part:
    """Submit the check of the censoring model on the first completed set, and the table `transplant_fit`.

    The check fails if a group's ratio of observed to expected is significant among all the groups, and lies beyond
    `MATTERS` or its reciprocal. Its action then names what to add to `[censoring]`.

    >>> from waitmark.simulate.model_checks import check_of, open_checked, older_first
    >>> check_of("transplants", *open_checked(np.random.default_rng(1), older_first)).status
    'fails'
    """
    if reason := why_no_model(waitlist):
        return Known(_not_checked(reason))
    fit, censoring, is_dated = urgency.primary, waitlist.censoring[0], waitlist.extract.is_dated
    fits = [(model, model.part("fit").result()) for model in censoring.by_era]
    if any(own and own.penalised for _, own in fits):
        return Known(_not_checked("The model needed a penalty, and the test holds only for a fit without one."))
    tables = (waitlist.cohort, censoring.tables.intervals, [model for model, own in fits if own])
    inputs = (*tables, urgency.tables.intervals, fit.inputs.rows, fit.model)
    table = submit("assumptions:transplants", transplant_fit, *inputs, is_dated=is_dated)
    found = submit("assumptions:terms", judge_transplants, table, *inputs, is_dated=is_dated)
    return Spare(found, lambda error: _not_checked(f"The expected transplants cannot be computed: {error}"))


def judge_transplants(
    table: pd.DataFrame,
    cohort: Cohort,
    intervals: Intervals,
    censoring: Sequence[CensoringModel],
    urgency: Intervals,
    rows: Windows,
    model: DaysModel,
    *,
    is_dated: bool,
) -> Findings:
    """Judge the table of `transplant_fit` and, if it fails by urgency, find the terms that the model lacks."""
    if table.empty:
        return _not_checked("There are too few transplants, or too few kinds of candidate, to divide into groups.")
    found = transplant_faults(table)
    terms = (
        missing_terms(cohort, intervals, censoring, urgency, rows, model) if URGENCY in set(found["against"]) else []
    )
    return Findings(tables={"transplant_fit": table}, checks=(_verdict(cohort, censoring[-1], table, terms, is_dated),))


def why_no_model(waitlist: Waitlist) -> str | None:
    """The reason why the list has no fitted censoring model, if it has none."""
    if not waitlist.censoring:
        return "The study has no [censoring] section."
    models = results(waitlist.censoring[0].by_era)
    return None if any(x.fit for x in models) else f"No follow-up ended in {' or '.join(models[0].events)}."


def _why_no_periods(cohort: Cohort, model: CensoringModel) -> str | None:
    if cohort.rows["listed_day"].nunique() < 2:
        return "the extract has no calendar"
    return "the model counts the end of the study as an exit" if "waiting" in model.events else None


def cut_follow_up(cohort: Cohort, intervals: Intervals, models: Sequence[CensoringModel], urgency: Intervals) -> Pieces:
    """Cut the censoring model's `intervals` wherever one of `urgency` starts, and at `PERIODS` equal spans of time."""
    listed, follow_up = floats(cohort.rows["listed_day"]), cohort.follow_up
    periods = 1 if _why_no_periods(cohort, models[0]) else PERIODS
    edges = np.linspace(listed.min(), (listed + follow_up).max(), periods + 1)[1:-1]
    since = edges - listed[:, None]
    who, edge = np.nonzero((since > cohort.entry[:, None]) & (since < follow_up[:, None]))
    candidate = np.concatenate([intervals.candidate, urgency.candidate, who])
    start = np.concatenate([intervals.start, urgency.start, since[who, edge]])
    order = np.lexsort((start, candidate))
    candidate, start, own, others = candidate[order], start[order], len(intervals.start), len(urgency.start)
    is_last = np.append((np.diff(candidate) != 0) | (np.diff(start) != 0), True)  # of the cuts at one moment
    row = (np.cumsum(order < own) - 1)[is_last]
    urgency_row = (np.cumsum((order >= own) & (order < own + others)) - 1)[is_last]
    candidate, start = ints(candidate[is_last]), floats(start[is_last])
    stop = np.where(np.append(np.diff(candidate) != 0, True), follow_up[candidate], np.roll(start, -1))
    cut = Intervals(candidate, start, floats(stop), intervals.is_active[row], pd.DataFrame(), pd.DataFrame())
    day = listed[candidate] + (start + stop) / 2
    expected, stratum, coef, smooths = np.zeros(len(row)), np.full(len(row), -1), floats([]), list[Smooth]()
    for model in models:
        assert model.fit
        is_inside = in_era(intervals, model.era)[row]
        sets = censoring_sets(cohort, cut, model.events, model.stratum[row], is_inside)
        expected += model.rate[row] * sets.by_row(floats(model.fit.baseline.hazard[:, None]))[:, 0]
        stratum = np.where(is_inside, stratum.max() + 1 + model.stratum[row], stratum)
        smooths += [replace(x, columns=tuple(len(coef) + j for j in x.columns)) for x in model.fit.smooths]
        coef = np.append(coef, model.fit.coef)
    sets = censoring_sets(cohort, cut, models[0].events, ints(np.maximum(stratum, 0)), stratum >= 0)
    x, period = np.hstack([model.design(intervals) for model in models]), ints(np.searchsorted(edges, day))
    return Pieces(sets, x, ints(row), coef, tuple(smooths), expected, ints(urgency_row), period, day)


def transplant_fit(
    cohort: Cohort,
    intervals: Intervals,
    censoring: Sequence[CensoringModel],
    urgency: Intervals,
    rows: Windows,
    model: DaysModel,
    *,
    is_dated: bool,
) -> pd.DataFrame:
    """Tabulate observed and expected transplants by tenth of urgency and by period, with the ratio's 95% interval.

    The tenths are those of the windows in `rows`, and a candidate moves between them as their covariates change. The
    variance is that of the score test for adding a group to the model. The interval is symmetric in the ratio's root.
    """
    pieces = cut_follow_up(cohort, intervals, censoring, urgency)
    by_urgency, described = _by_urgency(pieces, urgency, rows, model)
    by_period = merged(pieces.period, _summing(pieces.expected), FEWEST_EXPECTED)
    day = np.bincount(by_period, pieces.expected * pieces.day) / np.bincount(by_period, pieces.expected)
    when = EPOCH.year + day / 365.2425 if is_dated else day
    parts: dict[str, tuple[Ints, dict[str, Any]]] = {
        URGENCY: (by_urgency, described),
        PERIOD: (by_period, dict.fromkeys(("percentile", "share_of_windows"), np.nan) | {"mean": when}),
    }
    parts = {name: part for name, part in parts.items() if part[0].any()}
    if not parts:
        return pd.DataFrame()
    table = pd.concat([_counted(name, *part, pieces) for name, part in parts.items()], ignore_index=True)
    variance = np.concatenate([np.diag(pieces.score(np.eye(x.max() + 1), x)[1]) for x, _ in parts.values()])
    root, is_free = np.sqrt(table["candidates"] / table["expected"]), variance > 1e-8 * table["expected"]
    se = np.sqrt(np.maximum(variance, 0)) / (2 * table["expected"])
    half, p = critical_value(np.inf) * se, np.where(is_free, 2 * ndtr(-np.abs(root - 1) / se.where(is_free, 1)), 1)
    return table.assign(ratio=root**2, lower=np.maximum(root - half, 0) ** 2, upper=(root + half) ** 2, p=p)


def _by_urgency(pieces: Pieces, urgency: Intervals, rows: Windows, model: DaysModel) -> tuple[Ints, dict[str, Any]]:
    """Each piece's bin of urgency, and the columns that describe the windows in each bin."""
    x = model.encoding.matrix(rows.covariates)
    at_start, days = urgency_of(model, x), np.clip(model.unclipped_days(x), 0, rows.horizon)
    del x
    tenth = pd.Series(at_start).groupby(bins_of_candidates(at_start, even_cuts(TENTHS), rows.candidate))
    edges = (floats(tenth.max())[:-1] + floats(tenth.min())[1:]) / 2
    now = urgency_of(model, model.encoding.matrix(urgency.covariates, allow_unseen=True))[pieces.urgency_row]
    # The windows are binned together with the pieces, with 0 expected transplants, so that both get the same bins.
    expected = np.append(pieces.expected, np.zeros(len(rows)))
    both = merged(ints(np.searchsorted(edges, np.append(now, at_start))), _summing(expected), FEWEST_EXPECTED)
    of_windows = pd.Series(days).groupby(both[len(now) :])
    return both[: len(now)].copy(), places_in_list(ints(of_windows.size())) | {"mean": floats(of_windows.mean())}


def _summing(expected: Floats) -> Callable[[Ints], Floats]:
    return lambda bins: floats(np.bincount(bins, expected))


def _counted(against: str, bins: Ints, described: dict[str, Any], pieces: Pieces) -> pd.DataFrame:
    """Each bin's counts. Its `candidates` are those who were transplanted, so that a row with few is hidden."""
    expected = np.bincount(bins, pieces.expected)
    observed = np.bincount(bins[pieces.sets.grid.events], minlength=len(expected))
    numbered = {"against": against, "bin": np.arange(len(expected)) + 1}
    return pd.DataFrame(numbered | described | {"candidates": observed, "expected": expected})


def missing_terms(
    cohort: Cohort,
    intervals: Intervals,
    censoring: Sequence[CensoringModel],
    urgency: Intervals,
    rows: Windows,
    model: DaysModel,
) -> list[str]:
    """The terms that the censoring model most lacks, among the urgency model's and curves in the numbers of both.

    They are chosen one at a time by the score test, each given those before it, for as long as one is significant.
    """
    pieces, offers = cut_follow_up(cohort, intervals, censoring, urgency), _offers(censoring[-1], urgency, rows, model)
    if not offers:
        return []
    added = np.hstack(list(offers.values()))
    score, variance = pieces.score(floats(added / np.where((sd := added.std(axis=0)) > 0, sd, 1)), pieces.urgency_row)
    ends = np.cumsum([columns.shape[1] for columns in offers.values()])
    places, chosen = dict(zip(offers, np.split(np.arange(ends[-1]), ends[:-1]), strict=True)), list[str]()
    for _ in range(_MOST_ADDED):
        roots = {term: _inverse_root(variance, own, 1e-6 * pieces.expected.sum()) for term, own in places.items()}
        # A term that the model holds even in part would make its columns collinear.
        tests = {term: ((score @ r) ** 2).sum() for term, r in roots.items() if r.shape[1] == len(places[term])}
        best = max(tests, key=lambda term: tests[term] - 2 * len(places[term]), default=None)
        if best is None or chdtrc(len(places[best]), tests[best]) > LEVEL / len(offers):
            break
        swept = variance @ roots[best]
        score, variance = score - swept @ (score @ roots[best]), variance - swept @ swept.T
        chosen.append(best)
    return chosen


def _offers(censoring: CensoringModel, urgency: Intervals, rows: Windows, model: DaysModel) -> dict[str, Floats]:
    """The terms that could be added, each with its columns on the urgency model's intervals."""
    assert censoring.encoding
    formula, parsed, offers = censoring.encoding.formula, parse_formula(model.encoding.formula), {}
    x = model.encoding.matrix(urgency.covariates, allow_unseen=True)
    spellings = term_spellings(parsed.text)
    for term, columns in model.encoding.plain_groups.items():
        # The baseline already holds `waited`, and `active` in the formula would change who is at risk.
        if not {WAITED, "active"} & set(parse_formula(spellings[term]).columns):
            offers[spellings[term]] = x[:, columns]
    for name, values in numbers_in(parsed.text, rows.covariates).items():
        if name in parse_formula(formula).columns or (name != WAITED and name in map(smoothed, parsed.smooths)):
            terms = curve_terms(formula, name, values, rows.candidate)
            offers |= {term: fit_design(term, urgency.covariates, intercept=False)[0] for term in terms}
    return offers


def _inverse_root(variance: Floats, own: Ints, least: float) -> Floats:
    """A matrix R for which R'score is uncorrelated with variance 1, over the columns `own` that the model lacks."""
    values, vectors = np.linalg.eigh(variance[np.ix_(own, own)])
    root = np.zeros((len(variance), int((values > least).sum())))
    root[own] = vectors[:, values > least] / np.sqrt(values[values > least])
    return root


def transplant_faults(table: pd.DataFrame) -> pd.DataFrame:
    """The rows of `transplant_fit` for which the check fails."""
    return faults(table, (table["ratio"] >= MATTERS) | (table["ratio"] <= 1 / MATTERS))


def _verdict(cohort: Cohort, model: CensoringModel, table: pd.DataFrame, terms: list[str], is_dated: bool) -> Check:
    found, looks = transplant_faults(table), set(table["against"])
    assert model.encoding
    why = _why_no_periods(cohort, model) or "there are too few transplants"
    note = "" if PERIOD in looks else f" Periods are not compared, since {why}."
    note += "" if URGENCY in looks else " Urgency does not divide the transplants into groups."
    noun = "transplants" if model.events == ("transplant",) else "exits"
    if found.empty:
        low, high = table["ratio"].min(), table["ratio"].max()
        doubt = "" if low > 1 / MATTERS and high < MATTERS else ", which is within chance"
        return Check(
            ASSUMPTION, CHECK, "passes", f"Observed {noun} are {low:.2f} to {high:.2f} times expected{doubt}.{note}"
        )
    size = np.abs(np.log(found["ratio"].clip(lower=1e-9)))
    worst = found.loc[size.sort_values(ascending=False).index].drop_duplicates("against")
    sentences = [
        f"{row['ratio']:.2f} times the expected {noun} occur {_where(row, is_dated)} "
        f"(95% interval {row['lower']:.2f} to {row['upper']:.2f})"
        for _, row in worst.iterrows()
    ]
    actions = {
        URGENCY: _adding(model.encoding.formula, terms, model.era.section),
        PERIOD: "If the rules of allocation changed, state the dates under [censoring.eras]. Or give the history a "
        "column that marks the period, and add it to the formula or the strata of [censoring].",
    }
    action = " ".join(actions[name] for name in (PERIOD, URGENCY) if name in set(found["against"]))
    return Check(ASSUMPTION, CHECK, "fails", f"{', and '.join(sentences)}.{note}", action)


def _adding(formula: str, terms: list[str], section: str) -> str:
    """The advice to add these terms to the censoring formula, which cannot take a history term as it is."""
    if not terms:
        return "No one term of the urgency model explains it. Add to [censoring] the score on which organs are offered."
    history = list(dict.fromkeys(name for term in terms for name in parse_formula(term).history_names))
    plain, steps = [term for term in terms if not parse_formula(term).history_terms], []
    if history:
        steps.append(
            f"Transplant follows {listing(history)}, which [censoring] cannot take. Give the history a column that "
            "records what is known of the course at each visit, and add that."
        )
    if plain:
        steps.append(f"Add {listing(plain)}. In [{section}], set {with_terms(formula, plain)}")
    return " ".join(steps)


def _where(row: pd.Series, is_dated: bool) -> str:
    if row["against"] == PERIOD:
        return (
            f"in the period around {int(row['mean'])}" if is_dated else f"in the period around time {row['mean']:.3g}"
        )
    return f"among {urgency_range(row)}"
