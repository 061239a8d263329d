"""(start, stop] rows with values carried forward."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from waitmark.settings.urgency import MAX_WINDOWS
from waitmark.stats.arrays import Bools, Floats, Ints, bools, floats, ints, offsets_of
from waitmark.warehouse.cohort import Cohort
from waitmark.warehouse.database import COVARIATE_PREFIX
from waitmark.warehouse.extract import Covariate, Extract


@dataclass(frozen=True)
class Intervals:
    """Sorted by candidate and time. Every candidate's rows cover their follow-up."""

    candidate: Ints
    start: Floats
    stop: Floats
    is_active: Bools
    covariates: pd.DataFrame
    made_active: int  # candidates whose event was recorded while they were inactive

    @property
    def offsets(self) -> Ints:
        return offsets_of(self.candidate, int(self.candidate[-1]) + 1)

    def at_listing(self) -> pd.DataFrame:
        return self.covariates.take(self.offsets[:-1]).reset_index(drop=True)


def covariate_columns(rows: pd.DataFrame) -> pd.DataFrame:
    """The covariates of a query's result, under the user's names."""
    names = {column: column.removeprefix(COVARIATE_PREFIX) for column in rows if column.startswith(COVARIATE_PREFIX)}
    return rows[list(names)].rename(columns=names)


def build_intervals(
    extract: Extract,
    cohort: Cohort,
    covariates: Sequence[Covariate],
    *,
    events: Sequence[str] = (),
    waited_every: float | None = None,
) -> Intervals:
    """`events` are the outcomes that only an active candidate can have; without any, the status is ignored.

    `waited_every` adds the term `waited`, which steps up at each multiple of it.
    """
    changing, fixed = ([x for x in covariates if x.in_history is wanted] for wanted in (True, False))
    with extract.open() as database:
        database.register(
            "cohort", cohort.rows[["candidate", "id", "listed_day", "end_day", "follow_up_days", "outcome"]]
        )
        rows = database.frame(
            "intervals", changing=changing, events=events, waited_every=waited_every, max_windows=MAX_WINDOWS
        )
        listed = covariate_columns(database.frame("listing_values", fixed=fixed))
    candidate, start = ints(rows["candidate"]), floats(rows["start_day"])
    stop = np.append(start[1:], 0.0)
    stop[offsets_of(candidate, len(cohort))[1:] - 1] = cohort.follow_up
    values = pd.concat([covariate_columns(rows), listed.take(candidate).reset_index(drop=True)], axis=1)
    return Intervals(candidate, start, stop, bools(rows["is_active"]), values, int(rows["is_made_active"].sum()))
