"""The list as it really stood: each candidate's record, its rank under each score, and the organs that came."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from waitmark.analyses.missing.completion import filled
from waitmark.analyses.replay.afterwards import ROWS_AT_ONCE, AfterModel, Afterwards, afterwards
from waitmark.analyses.replay.rankings import ByFold, Rankings
from waitmark.analyses.replay.records import ACTIVE, KEPT, on_the_calendar, organs_of
from waitmark.analyses.scores.fixed import ExpressionScore
from waitmark.analyses.scores.score import Score
from waitmark.analyses.validation.subgroups import subgroups
from waitmark.errors import InputError
from waitmark.formulas.design import fit_design
from waitmark.formulas.syntax import parse_formula
from waitmark.settings import ReplaySettings
from waitmark.stats.arrays import Bools, Floats, Ints, bools, count_distinct, floats, ints
from waitmark.stats.courses import Lenders, Records, find_lenders
from waitmark.stats.offers import NOT_OFFERED, Organs
from waitmark.warehouse.cohort import Cohort
from waitmark.warehouse.intervals import Intervals

# In finding like rows, every score is on the scale of a standard normal. These are the other distances on that scale.
_URGENCY_WEIGHT, _OTHER_GROUP, _TIE_BREAK = 2.0, 0.5, 1e-3


@dataclass(frozen=True)
class RealList:
    """All that a run needs. Candidates are numbered by pool, and then by listing. `ranks` opens with the score in use.

    One who had a living donor's organ keeps it in every run, and is offered no other.
    """

    records: Records
    lenders: Lenders
    organs: Organs
    ranks: dict[str, Ints]  # of each row
    urgency_days: Floats  # of each row, by the score in force
    states: Floats  # of each row: the terms of `access` that change, and so are borrowed with a course
    after: Afterwards | None
    person: Ints  # this and the rest have an entry for each candidate
    listed_day: Floats
    has_living_donor: Bools
    traits: Floats  # the terms of `access` that never change
    groups: pd.DataFrame
    facts: dict[str, Any]

    @property
    def last_day(self) -> float:
        return float(self.records.stop.max())


def build_real_list(
    cohort: Cohort,
    intervals: Intervals,
    completed: Sequence[pd.DataFrame],
    folds: Ints,
    living: Bools | None,
    rankings: Rankings,
    after: AfterModel | None,
    settings: ReplaySettings,
    by: Sequence[str],
    seed: int,
) -> RealList:
    """Lay out a cohort for replaying. `completed` has the imputed covariates, if any, and `by` the report's groups."""
    observed = intervals.at_listing()
    pool = ints(observed.groupby([0 * folds, *settings.pools], dropna=False, observed=True).ngroup())
    calendar = on_the_calendar(cohort, intervals, pool, rankings.era)
    records, chosen, owner = calendar.records, calendar.chosen, calendar.chosen[calendar.records.candidate]
    rows, person = intervals.covariates_of(calendar.interval), cohort.person[chosen]
    rows = filled(rows, completed[0], owner) if completed else rows
    has_living_donor = calendar.is_transplanted & (living is not None and living[chosen])
    organs = organs_of(records, calendar.is_transplanted & ~has_living_donor, pool[chosen])

    keep = rankings.keep.predict(rows) if rankings.keep else np.zeros(len(rows))
    is_kept = bools(np.nan_to_num(keep) != 0)
    values = _scores(rankings, rows, folds[owner], is_kept)
    days = _by_fold(rankings.guide, rows, folds[owner], lambda score, own: score.predict(own))
    is_offered = (calendar.state == ACTIVE) & ~has_living_donor[records.candidate]
    state = ints(np.where((calendar.state == ACTIVE) & is_kept, KEPT, calendar.state))
    groups = subgroups(observed[list(by)]).take(chosen).reset_index(drop=True)
    used = [name for name in by if any(name in score.columns for score in rankings.every)]
    position = _positions(days, values, groups[used], records.candidate, seed)
    lenders = find_lenders(records, person, state, position)
    access, lacks_access = _access(settings.access, rows)
    changes = (access != access[records.offsets[records.candidate]]).any(axis=0)
    traits, states = floats(access[records.offsets[:-1]][:, ~changes]), floats(access[:, changes])
    following = afterwards(after, rows) if after else None

    def candidates_with(is_marked: Bools) -> int:
        return count_distinct(records.candidate[is_marked & is_offered])

    facts = {
        "organs": len(organs.day),
        "pools": int(pool.max()) + 1,
        "living_donors": None if living is None else int(has_living_donor.sum()),
        "made_active": intervals.made_active,
        "kept": candidates_with(is_kept),
        "without_keep": candidates_with(np.isnan(keep)),
        "unscored": {name: count for name, own in values.items() if (count := candidates_with(np.isnan(own)))},
        "without_pool": int(observed[list(settings.pools)].take(chosen).isna().any(axis=1).sum()),
        "without_access": candidates_with(lacks_access),
        "without_recipient_values": candidates_with(following.is_unknown) if following else 0,
        "without_lenders": int((lenders.rows[organs.recipient] < 0).all(axis=1).sum()),
        "widened": int(lenders.widened.sum()),
    }
    ranks = {name: ints(np.where(is_offered, _ranks(own)[0], NOT_OFFERED)) for name, own in values.items()}
    clipped, of_candidates = (
        days.clip(0, rankings.guide[0].horizon),
        (person, calendar.listed_day, has_living_donor, traits, groups),
    )
    return RealList(records, lenders, organs, ranks, clipped, states, following, *of_candidates, facts)


def _by_fold(scores: ByFold, rows: pd.DataFrame, fold: Ints, of: Callable[[Score, pd.DataFrame], Floats]) -> Floats:
    """A value for each row, from the score that was fitted without the row's owner, or NaN if a column is blank.

    An expression takes all the rows at once, since it may centre or scale a column.
    """
    values, is_known = np.full(len(rows), np.nan), bools(rows[list(scores[0].columns)].notna().all(axis=1))
    most = len(rows) if isinstance(scores[0], ExpressionScore) else ROWS_AT_ONCE
    for number, score in enumerate(scores):
        chosen = np.flatnonzero(is_known & (fold % len(scores) == number))
        for part in np.split(chosen, range(most, len(chosen), most)) if len(chosen) else ():
            values[part] = of(score, rows.take(part))
    return values


def _scores(rankings: Rankings, rows: pd.DataFrame, fold: Ints, is_kept: Bools) -> dict[str, Floats]:
    """Each ranking's value for each row, with higher first. The rows that are kept have their present priority."""
    priority = rankings.priority.urgency(rows)
    values = {rankings.in_use: priority}
    for name, scores in rankings.scores.items():
        own = _by_fold(scores, rows, fold, lambda score, part: score.urgency(part))
        if is_kept.any():
            _require_same_points(name, pd.Series(own[~is_kept]), pd.Series(priority[~is_kept]))
        values[name] = floats(np.where(is_kept, priority, own))
    return values


def _require_same_points(name: str, own: pd.Series, priority: pd.Series) -> None:
    """Refuse a score whose middle half lies wholly apart from the present priority's."""
    if own.quantile(0.25) > priority.quantile(0.75) or own.quantile(0.75) < priority.quantile(0.25):
        raise InputError(
            f"replay.keep mixes the present priority with {name}, which is plainly on another scale. Replay a score in "
            'the same points, or set keep = "none".'
        )


def _ranks(values: Floats) -> tuple[Ints, Floats]:
    """Each value's rank from 0 for the highest, and its percentile as a standard normal. An unknown one comes last."""
    _, rank, counts = np.unique(np.nan_to_num(-values, nan=np.inf), return_inverse=True, return_counts=True)
    return ints(rank), floats(ndtri((np.cumsum(counts) - counts / 2) / len(values))[rank])


def _positions(days: Floats, values: dict[str, Floats], groups: pd.DataFrame, candidate: Ints, seed: int) -> Floats:
    """Where each row lies, by its predicted urgency, its scores, and its owner's groups that any score uses."""
    columns = [_URGENCY_WEIGHT * _ranks(days)[1], *(_ranks(own)[1] for own in values.values())]
    columns += [floats(_OTHER_GROUP * own.cat.codes)[candidate] for _, own in groups.items()]
    columns[0] += _TIE_BREAK * np.random.default_rng(seed).random(len(days))  # or equal rows would share their lenders
    return floats(np.column_stack(columns))


def _access(formula: str | None, rows: pd.DataFrame) -> tuple[Floats, Bools]:
    """The terms of `access` in each row, and the rows that lack one of its columns. Those are given the average."""
    if formula is None:
        return np.zeros((len(rows), 0)), np.zeros(len(rows), bool)
    rows = rows[list(parse_formula(formula).columns)]
    if (is_unknown := bools(rows.isna().any(axis=1))).all():
        raise InputError("No candidate has every column of replay.access.")
    known = fit_design(formula, rows[~is_unknown], intercept=False)[0]
    x = np.tile(known.mean(axis=0), (len(rows), 1))
    x[~is_unknown] = known
    return floats(x), is_unknown
