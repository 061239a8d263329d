"""A fitted score as whole points, by a table of cut-points."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from waitmark.analyses.scores.score import Score
from waitmark.settings.scores import POINTS
from waitmark.stats.arrays import Floats, floats


@dataclass(frozen=True, kw_only=True)
class PointsScore(Score):
    """Gives a row the first of `points` whose `most_days` are at least the days that `score` predicts for it.

    The table runs from the most urgent to the least. Days beyond its end get the last points.
    """

    score: Score
    points: tuple[int, ...]
    most_days: tuple[float, ...]

    @classmethod
    def of(cls, score: Score, points: Sequence[int], most_days: Sequence[float | str]) -> "PointsScore":
        """A score's points by this table. Raises `ValueError` if it is not one of cut-points."""
        days, steps = tuple(map(float, most_days)), np.diff(points)
        is_whole = len(points) == len(days) > 1 and all(type(x) is int for x in points)
        if not (is_whole and (np.diff(days) > 0).all() and ((steps < 0).all() or (steps > 0).all())):
            raise ValueError
        return cls(
            name=score.name + POINTS,
            formula=score.formula,
            horizon=math.inf,
            held=score.held,
            score=score,
            points=tuple(points),
            most_days=days,
        )

    def of_days(self, days: Floats) -> Floats:
        """The points that these predicted days earn. The days must not have been clipped to the horizon."""
        earned = floats(self.points)[np.searchsorted(self.most_days[:-1], days)]
        return floats(np.where(np.isnan(days), np.nan, earned))

    def compute(self, rows: pd.DataFrame) -> Floats:
        return self.of_days(self.score.compute(rows))

    def urgency(self, rows: pd.DataFrame) -> Floats:
        return self.direction * self.predict(rows)

    @property
    def direction(self) -> int:
        """1 if more points mean sicker, and otherwise -1."""
        return 1 if self.points[0] > self.points[-1] else -1

    def published(self) -> dict[str, Any]:
        return {"points": self.points, "most_days": self.most_days}
