"""An allocation formula on a study's own two models, as a score."""

from dataclasses import dataclass

import pandas as pd

from waitmark.analyses.allocation import Allocation
from waitmark.analyses.scores.score import Score
from waitmark.stats.arrays import Floats, floats


@dataclass(frozen=True, kw_only=True)
class AllocationScore(Score):
    """LAS or CAS, from the days that `waiting` and `after` predict."""

    allocation: Allocation
    waiting: Score
    after: Score

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((*self.waiting.columns, *self.after.columns)))

    @property
    def history_terms(self) -> list[tuple[str, str]]:
        return self.waiting.history_terms

    def compute(self, rows: pd.DataFrame) -> Floats:
        without, with_one = (floats((x.predict(rows) / x.horizon).clip(0, 1)) for x in (self.waiting, self.after))
        return self.allocation.score(without, with_one)

    def urgency(self, rows: pd.DataFrame) -> Floats:
        return self.predict(rows)
