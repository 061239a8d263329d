"""Finds where the lung allocation score (LAS) ends in a release that goes on without it.

The composite allocation score replaced the LAS on 9 March 2023. A value is carried forward until the next, so without
this end a candidate would keep their last LAS for as long as they waited.
"""

from datetime import date

import numpy as np
import pandas as pd

from waitmark.intake.dates import day_of, month_of
from waitmark.warehouse.database import Database

SCORE = "las"
LISTED_AFTER_SCORE = "listed after the LAS ended"
TRANSPLANTED_AFTER_SCORE = "transplanted after the LAS ended"

_LAST_DAY_IN_FORCE = day_of(date(2023, 3, 8))
_QUIET_DAYS = 7  # repeats of a score are not kept, so its last change may come a few days before its last record
_MIN_LISTED = 10
_UNSCORED_SHARE = 0.9


def score_end(database: Database) -> float | None:
    """The last day of the score, or None if it lasts to the cut-off or the extract has no such score."""
    if not database.execute("SELECT 1 FROM duckdb_tables() WHERE table_name = 'score_updates'"):
        return None
    return last_scored_day(database.frame("score_days"))


def last_scored_day(days: pd.DataFrame) -> float | None:
    """Find the score's end in the result of `sql/score_days.sql`.

    The score has ended on a day if ten or more are listed before the next score is recorded, and nine in ten of all
    who are listed later never get one. So neither a gap nor a stray late value is taken for the end. It has also ended
    if the release goes on past the day of its replacement with no score since, however few were listed.
    """
    scored = np.flatnonzero(days["has_score"])
    if not len(scored):
        return None
    listed, unscored = (days[name].to_numpy().cumsum() for name in ("listed", "unscored"))
    before_next = listed[np.append(scored[1:], len(days)) - 1] - listed[scored]
    stays_away = unscored[-1] - unscored[scored] >= _UNSCORED_SHARE * (listed[-1] - listed[scored])
    ends = scored[(before_next >= _MIN_LISTED) & stays_away]
    last = float(days["day"].iloc[ends[0] if len(ends) else scored[-1]])
    if last <= _LAST_DAY_IN_FORCE < days["cutoff_day"].iloc[0] - 1:
        return _LAST_DAY_IN_FORCE if _LAST_DAY_IN_FORCE - last <= _QUIET_DAYS else last
    return last if len(ends) else None


def when_score_ends(day: float) -> str:
    """Say when the score ends. Any day but the policy's own could be one patient's date, so only its month is given."""
    return "on 8 March 2023" if day == _LAST_DAY_IN_FORCE else f"in {month_of(day)}"
