"""The new score beside the score in use: how each group ranks at listing, and who enters and leaves the top."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from waitmark.analyses.scores.score import Score, averaged
from waitmark.analyses.validation.judge import completed_rows
from waitmark.analyses.views.summaries import banded, members, profile
from waitmark.intake.dates import day_of
from waitmark.stats.arrays import Bools, Floats, floats
from waitmark.warehouse.cohort import Cohort
from waitmark.warehouse.cross_sections import CrossSections

TOP = 100
SHORTEST_LIST = 50
MOVES = ("stay", "enter", "leave")


@dataclass(frozen=True)
class TwoScores:
    """The published score and the one in use, with the completed sets that fill the first one's missing covariates."""

    new: Score
    in_use: Score
    completed: Sequence[pd.DataFrame]

    def of(self, starts: CrossSections) -> pd.DataFrame:
        """Both scores for each row that has a recorded score in use, indexed by row. That one is never imputed or held.

        `in_use` and `days` are for showing. The two priorities are for ranking, and are higher for the sicker.
        """
        rows = completed_rows(starts, self.completed, self.new.history_terms)
        days = averaged(self.new.predict(rows), rows)
        scores = {
            "in_use": self.in_use.predict(starts.covariates),
            "days": days.clip(0, self.new.horizon),
            "in_use_priority": self.in_use.urgency(starts.covariates),
            "new_priority": -days.round(6),
            "waited": starts.waited,
        }
        return pd.DataFrame(scores).dropna(subset="in_use")


def fullest_month(cohort: Cohort, start: date | None = None, stop: date | None = None) -> Floats:
    """The first day of a month on which the most were waiting, and the latest of several, as an array of one day.

    A day from `start` and before `stop` comes before any other.
    """
    entered, ended = np.sort(cohort.rows["entered_day"]), np.sort(cohort.rows["end_day"])
    first, last = np.array([entered[0], ended[-1]]).astype("int64").astype("datetime64[D]").astype("datetime64[M]")
    days = floats(np.arange(first, last + 1).astype("datetime64[D]").astype("int64"))[::-1]
    waiting = np.searchsorted(entered, days, side="right") - np.searchsorted(ended, days, side="right")
    is_inside = (days >= day_of(start or date.min)) & (days < day_of(stop or date.max))
    return floats([days[np.where(is_inside, waiting, -1).argmax()]])


def score_tables(scores: pd.DataFrame, groups: pd.Series) -> dict[str, pd.DataFrame]:
    """The tables `score_groups` and `score_bands`, from the result of `TwoScores.of` and each of its rows' group.

    The two scores have different units, so each becomes a percentile of priority among all the rows. Ties share one.
    """
    ranks = scores[["in_use_priority", "new_priority"]].rank()
    percentiles = (100 * (ranks - 0.5) / len(ranks)).set_axis(["in_use_percentile", "new_percentile"], axis=1)
    rows = []
    for group, who in members(groups):
        means = {**scores[["in_use", "days"]][who].mean(), **percentiles[who].mean()}
        correlation = percentiles[who].corr("spearman").to_numpy()[0, 1]
        rows.append({"group": group, "candidates": int(who.sum()), **means, "rank_correlation": correlation})
    bands = banded(percentiles, groups, along="in_use_percentile", spread="new_percentile")
    return {"score_groups": pd.DataFrame(rows), "score_bands": bands}


def top_size(ranked: int) -> int:
    """How many make the top of a list: `TOP`, or on a shorter list a fifth of it, rounded down to whole tens.

    >>> top_size(4000), top_size(499), top_size(50)
    (100, 90, 10)
    """
    return min(TOP, ranked // 50 * 10)


def in_top(priority: Floats, waited: Floats, size: int) -> Bools:
    """Mark the `size` with the highest priority. A tie goes to the longer wait, and then to the cohort's order."""
    top = np.zeros(len(priority), bool)
    top[np.lexsort((-waited, -priority))[:size]] = True
    return top


def top_tables(
    scores: pd.DataFrame, groups: pd.Series, frame: pd.DataFrame, counted: Collection[str]
) -> tuple[dict[str, pd.DataFrame], dict[str, Any]]:
    """Count and describe those who stay in, enter and leave the top when the new score replaces the one in use.

    `scores` is the result of `TwoScores.of`. `groups` and `frame` have the same rows, and `counted` is as in `profile`.
    The characteristics come in order of how much they set those who enter apart from those who leave.
    """
    size, priorities = top_size(len(scores)), [floats(scores[name]) for name in ("in_use_priority", "new_priority")]
    before, after = (in_top(priority, floats(scores["waited"]), size) for priority in priorities)
    moves = dict(zip(MOVES, (before & after, ~before & after, before & ~after), strict=True))
    totals = [{"move": m, "candidates": int(x.sum()), **scores[["in_use", "days"]][x].mean()} for m, x in moves.items()]
    counts = [(group, m, int((who & x).sum())) for group, who in members(groups) for m, x in moves.items()]
    move = pd.Series(pd.Categorical.from_codes(np.select(list(moves.values()), [0, 1, 2], -1), pd.Index(MOVES)))
    described = profile(frame, counted, move)
    tables = {
        "top_moves": pd.DataFrame(totals),
        "top_groups": pd.DataFrame(counts, columns=["group", "move", "candidates"]),
        "top_characteristics": _by_contrast(described).rename(columns={"group": "move"}),
    }
    has_ties = any(x[top].min() == x[~top].max() for x, top in zip(priorities, (before, after), strict=True))
    entering = int((after & ~before).sum())
    return tables, {"size": size, "candidates": len(scores), "entering": entering, "has_ties": bool(has_ties)}


def _by_contrast(described: pd.DataFrame) -> pd.DataFrame:
    """Order the columns by their largest standardised difference between those who enter and those who leave."""
    rows = described.set_index(["column", "level"])
    centre = rows["mean"].fillna(rows["share"])
    variance = (rows["sd"] ** 2).fillna(rows["share"] * (1 - rows["share"]))
    enter, leave = (rows["group"] == move for move in MOVES[1:])
    gap = (centre[enter] - centre[leave]).abs() / ((variance[enter] + variance[leave]) / 2) ** 0.5
    largest = described["column"].map(gap.groupby("column").max()).astype(float).fillna(0)
    return described.take(np.argsort(-largest.to_numpy(), kind="stable")).reset_index(drop=True)
